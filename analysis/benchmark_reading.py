"""Time and memory to read meter data, and the wait for a short run.

    python analysis/benchmark_reading.py [--meters 2000] [--order time]
    python analysis/benchmark_reading.py --parquet
    python analysis/benchmark_reading.py --layouts

The first reads a year of 15-minute data in long CSV, at a tenth and at full size. The second takes
a clean, hourly Parquet feeder of 1,937 meters. It sets `read_feeder` against a bare pyarrow read,
and `abm run --realizations 2` against one realization of `baseline.py`, in alternating runs.
The third sets the same loads, as wide CSV and as long Parquet, against bare reads of those files.

Ratios are of CPU time, user and system, and each side is a median of runs after an untimed first.
Both sides read on one thread. A bare read makes an Arrow table of the loads and does nothing else;
`read_feeder` also reads the other five tables, checks everything, and hashes the files.

The files are synthetic and temporary. 2,000 meters are 70 million rows and need 4 GB of disk.
Each read runs in a new process. Its peak memory is an upper bound, since Linux may count the
writer's too. For Linux and macOS.
"""

import argparse
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from baseline import Baseline, draw_future

import abm

STAMPS = pd.date_range("2023-01-01", "2024-01-01", freq="15min", inclusive="left")


def write_folder(folder: Path, meters: int, order: str) -> float:
    """Write a feeder, and return its energy in kWh."""
    ids = [f"M{i:06}" for i in range(meters)]
    on = pd.Series([f"T{i // 4}" for i in range(meters)], name="transformer_id")
    on.to_frame().assign(meter_id=ids).to_csv(folder / "meters.csv", index=False)
    on.drop_duplicates().to_frame().assign(kva=25).to_csv(folder / "transformers.csv", index=False)
    weather = pd.DataFrame({"date": STAMPS[::96], "tmin_c": 0, "tmax_c": 10})
    weather.to_csv(folder / "weather.csv", index=False)

    rng, total_kwh, rows = np.random.default_rng(1), 0.0, meters * len(STAMPS)
    names, stamps = pa.array(ids), pa.array(STAMPS.strftime("%Y-%m-%d %H:%M"))
    with (folder / "loads.csv").open("wb") as file:
        file.write(b"meter_id,timestamp,kwh\n")
        for first in range(0, rows, 1_000_000):
            row = np.arange(first, min(first + 1_000_000, rows))
            meter, stamp = (
                divmod(row, len(STAMPS)) if order == "meter" else divmod(row, meters)[::-1]
            )
            kwh = rng.gamma(2, 0.15, len(row)).round(3)
            total_kwh += kwh.sum()
            table = pa.table([names.take(meter), stamps.take(stamp), kwh], list("abc"))
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(table, file, options)
    return total_kwh


def read(folder: Path) -> tuple[float, float, float]:
    """Return CPU seconds, peak memory in GB, and the energy that was read."""
    read_feeder = abm.read_feeder
    started = time.process_time()
    feeder = read_feeder(folder)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else 1024 * peak
    return seconds, peak_bytes / 1e9, feeder.load_kw.sum(dtype=float)


def write_parquet_folder(folder: Path, meters: int = 1937) -> None:
    """Write the example feeder with fewer meters, though at least one on each transformer."""
    feeder = abm.example_feeder()
    rows = np.sort(np.argsort(feeder.meters["transformer_id"].duplicated(), kind="stable")[:meters])
    kept = feeder.meters.iloc[rows]
    kept.to_csv(folder / "meters.csv", index=False)
    for name in ("transformers", "lines", "buses"):
        getattr(feeder, name).to_csv(folder / f"{name}.csv", index=False)
    feeder.weather.assign(date=feeder.timestamps[::24]).to_csv(folder / "weather.csv", index=False)
    stamps = feeder.timestamps.rename("timestamp")
    loads = pd.DataFrame(feeder.load_kw[rows].T, stamps, kept["meter_id"].tolist())
    loads.reset_index().to_parquet(folder / "loads.parquet")


def cpu_s(job: Callable[[], object]) -> float:
    """CPU seconds of this process and of any that the job starts."""

    def so_far() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started = so_far()
    job()
    return so_far() - started


def compare(
    label: str, ours: Callable[[], object], theirs: Callable[[], object], runs: int = 3
) -> None:
    cpu_s(ours), cpu_s(theirs)  # which import, and compile
    pairs = [(cpu_s(ours), cpu_s(theirs)) for _ in range(runs)]
    ours_s, theirs_s = map(statistics.median, zip(*pairs, strict=True))
    print(f"{label}: {ours_s:.2f} s / {theirs_s:.2f} s = {ours_s / theirs_s:.1f} times the CPU")


def parquet() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_parquet_folder(folder)
        bare = partial(pyarrow.parquet.read_table, folder / "loads.parquet", use_threads=False)
        compare("read_feeder / pyarrow", partial(abm.read_feeder, folder), bare, runs=9)

        def run() -> None:
            command = [sys.executable, "-m", "abm", "run", "--feeder", name, "--workers", "1"]
            command += ["--realizations", "2", "--out", tempfile.mkdtemp(dir=out)]
            subprocess.run(command, check=True, capture_output=True)

        feeder, scenario = abm.read_feeder(folder), abm.Scenario.load("medium")
        future = draw_future(feeder, scenario, 1, 0)
        with tempfile.TemporaryDirectory() as out:
            compare("abm run / baseline", run, partial(Baseline(feeder, scenario).failure, future))


def layouts() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_parquet_folder(folder)
        path, text = folder / "loads.parquet", folder / "loads.csv"
        loads, ours = pd.read_parquet(path), partial(abm.read_feeder, folder, progress=False)
        loads.melt("timestamp", var_name="meter_id", value_name="kw").to_parquet(path)
        compare("long Parquet", ours, partial(pyarrow.parquet.read_table, path, use_threads=False))
        path.unlink()
        pyarrow.csv.write_csv(pa.table(loads.astype({"timestamp": "M8[s]"})), text)
        # Of blocks from 1 to 64 MB, these made the bare read quickest.
        options = pyarrow.csv.ReadOptions(use_threads=False, block_size=2**22)
        compare("wide CSV", ours, partial(pyarrow.csv.read_csv, text, options))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--meters", type=int, default=2000)
    parser.add_argument("--order", choices=["meter", "time"], default="time", help="of the rows")
    parser.add_argument("--parquet", action="store_true", help="the two ratios instead")
    parser.add_argument("--layouts", action="store_true", help="ratios for two other layouts")
    args = parser.parse_args()
    if args.parquet or args.layouts:
        (parquet if args.parquet else layouts)()
        return
    times = []
    print("meters        rows  file GB  CPU s  peak GB  energy read / written")
    for meters in (args.meters // 10, args.meters):
        context = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, context) as pool:
            written_kwh = write_folder(Path(name), meters, args.order)
            size_gb = (Path(name) / "loads.csv").stat().st_size / 1e9
            seconds, peak_gb, read_kwh = pool.submit(read, Path(name)).result()
        times.append(seconds)
        print(
            f"{meters:6,} {meters * len(STAMPS):11,} {size_gb:8.2f} {seconds:6.1f} {peak_gb:8.2f}"
            f"  {read_kwh / written_kwh:.7f}"
        )
    print(f"Ten times the rows took {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    main()

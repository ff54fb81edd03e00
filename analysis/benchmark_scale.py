"""Workers, scaling and territories. Every speed is a ratio of two things measured in the same run.

    python analysis/benchmark_scale.py workers scaling      # on an otherwise idle machine
    python analysis/benchmark_scale.py territory --feeders 73 --folder big --against OLD
    python analysis/benchmark_scale.py advice --feeders 15 --folder big

`OLD` is another checkout, which is then measured too. The processes that are measured import `abm`
as this one does, so PYTHONPATH also chooses the code. It needs Linux.
"""

import argparse
import dataclasses
import io
import json
import multiprocessing
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import abm

DISTINCT_FEEDERS = 4


def workers() -> None:
    """From the start of the processes to their end, on the example feeder."""
    apart("simulate", 2, 1)  # fills the kernels' cache
    for count in (100, 400):
        rounds = []
        for _ in range(3 if count == 100 else 1):
            together = apart("simulate", count, 2)
            started = time.perf_counter()
            for half in [start("simulate", count // 2, 1) for _ in range(2)]:
                finish(half)
            rounds.append((together["clock_s"], time.perf_counter() - started))
        ratios = ", ".join(f"{ours / halves:.2f}" for ours, halves in rounds)
        print(
            f"{count} realizations: two workers {rounds[-1][0]:.1f} s, two processes that each do "
            f"half {rounds[-1][1]:.1f} s: {ratios} times as long; memory "
            f"{together['worker_mb']} MB a worker, {together['main_mb']} MB main"
        )
    help_s = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "abm", "--help"], check=True, capture_output=True)
        help_s.append(time.perf_counter() - started)
    print(f"abm --help: {statistics.median(help_s):.2f} s")


def scaling() -> None:
    """Each case is (transformers a feeder, feeders, realizations, years)."""
    usual = (1386, 1, 20, 20)
    pairs = {
        "transformers in one feeder, 1,386 to 13,860": (usual, (13860, 1, 20, 20)),
        "transformers in one feeder, 139 to 1,386": ((139, 1, 20, 20), usual),
        "feeders, 2 to 20": ((1386, 2, 10, 20), (1386, 20, 10, 20)),
        "realizations, 20 to 200": (usual, (1386, 1, 200, 20)),
        "years, 2 to 20": ((1386, 1, 20, 2), usual),
        "years, 20 to 200": ((1386, 1, 5, 20), (1386, 1, 5, 200)),
        "years, 20 to 200, with all homes early": ((1386, 1, 5, 20, 2026), (1386, 1, 5, 200, 2026)),
    }
    for name, cases in pairs.items():
        small, large = (apart("job", *case) for case in cases)
        print(f"{name}: {large['job_cpu_s'] / small['job_cpu_s']:.1f} times the CPU")


def advice(feeders: int, folder: Path | None) -> None:
    """The default advice on Parquet files, on two local workers and then on two of Dask's."""
    from distributed import LocalCluster

    with tempfile.TemporaryDirectory() as scratch:
        files = territory_files(folder or Path(scratch), feeders)
        flags = ["advise", "--feeder", str(files), "--set", f"plan.max_per_year={2 * feeders}"]
        apart("simulate", 2, 1)  # fills the kernels' cache

        def measure(name: str, *more: str) -> dict:
            out = Path(scratch, name)
            run = apart("command", *flags, *more, "--out", str(out))
            size_mb = sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 1e6
            print(f"{name}: {describe(run)}; {size_mb:.0f} MB kept", flush=True)
            return json.loads((out / "summary.json").read_bytes())

        local = measure("local", "--workers", "2")
        cost, margin = local["advice"]["expected"]["cost"], local["advice"]["cost_margin"]
        print(f"{local['realizations']} futures; cost ${cost:,.0f} ± {margin:,.0f}", flush=True)
        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            same = measure("Dask", "--scheduler", cluster.scheduler_address) == local
            peak = max(peak_mb(nanny.pid) for nanny in cluster.workers.values())
        print(f"A Dask worker peaked at {peak} MB. The advice is {'' if same else 'not '}the same.")


def territory(
    feeders: int, folder: Path | None, realizations: int, commands: Sequence[str], against: Path
) -> None:
    """Whole commands on Parquet files, with two workers and one crew limit for all feeders."""
    with tempfile.TemporaryDirectory() as scratch:
        files = territory_files(folder or Path(scratch), feeders)
        flags = ["--feeder", str(files), "--realizations", str(realizations), "--workers", "2"]
        flags += ["--set", f"plan.max_per_year={2 * feeders}"]
        for name in commands:
            clocks_s = []
            for code in (None, against) if against else (None,):
                apart("simulate", 2, 1, code=code)  # fills the kernels' cache
                out = tempfile.mkdtemp(dir=scratch)
                run = apart("command", *name.split(), *flags, "--out", out, code=code)
                clocks_s.append(run["clock_s"])
                print(f"abm {name}, {feeders} feeders, {run['code']}: {describe(run)}", flush=True)
            if against:
                print(f"abm {name}: {clocks_s[0] / clocks_s[1]:.2f} of the other's time")


def describe(run: dict) -> str:
    main_s, workers_s = run["main_cpu_s"], run["workers_cpu_s"]
    return (
        f"clock {run['clock_s']:.0f} s; CPU {main_s:.0f} s main and {workers_s:.0f} s local "
        f"workers; peak memory {run['main_mb']} MB main and {run['worker_mb']} MB a local worker"
    )


def territory_files(folder: Path, feeders: int) -> Path:
    files = folder.absolute() / f"{feeders}-feeders"
    if not files.exists():
        write_territory(files, feeders)
    return files


def write_territory(folder: Path, feeders: int) -> None:
    """A few distinct feeders of the paper's size. The others link to their loads."""
    import pandas as pd

    from abm.reading.export import write_feeder

    draft = folder.with_name(f"{folder.name}.part")
    shutil.rmtree(draft, ignore_errors=True)
    for number in range(feeders):
        own, model = (draft / f"F{n:03}" for n in (number, number % DISTINCT_FEEDERS))
        if own == model:
            feeder = synthetic_feeder(number, 1386)
            write_feeder(feeder, own)
            (own / "loads.csv").unlink()
            loads = pd.DataFrame(feeder.load_kw.T, feeder.timestamps, feeder.meters["meter_id"])
            loads.rename_axis("timestamp").reset_index().to_parquet(own / "loads.parquet")
            continue
        shutil.copytree(model, own, copy_function=os.link)
        for name in ("transformers.csv", "meters.csv"):
            table = pd.read_csv(model / name, dtype=str)
            table["transformer_id"] = table["transformer_id"].str.replace(model.name, own.name)
            (own / name).unlink()
            table.to_csv(own / name, index=False)
    draft.rename(folder)


def synthetic_feeder(number: int, transformers: int) -> "abm.Feeder":
    feeder = abm.example_feeder(seed=number, transformers=transformers)
    units, meters, prefix = feeder.transformers, feeder.meters, f"F{number:03}-"
    return dataclasses.replace(
        feeder,
        transformers=units.assign(transformer_id=prefix + units["transformer_id"]),
        meters=meters.assign(**{c: prefix + meters[c] for c in ("meter_id", "transformer_id")}),
    )


def simulate(count: int, processes: int) -> dict:
    abm.simulate(abm.example_feeder(), realizations=count, workers=processes)
    return usage()


def command(*arguments: str) -> dict:
    from abm.cli import main

    with redirect_stdout(io.StringIO()):
        if status := main(list(arguments)):
            sys.exit(status)
    return usage()


def job(transformers: int, feeders: int, count: int, years: int, t50: int = 0) -> dict:
    changes = {"ev.midpoint_year": t50, "heat_pump.midpoint_year": t50} if t50 else {}
    scenario = abm.Scenario.load("medium", changes=changes | {"years": years})
    abm.simulate(abm.example_feeder(transformers=50), realizations=1)  # loads the kernels
    made = {f"F{n:03}": partial(synthetic_feeder, n, transformers) for n in range(feeders)}
    given = abm.Territory(made) if feeders > 1 else abm.example_feeder(transformers=transformers)
    started = time.process_time()
    abm.simulate(given, scenario, realizations=count, workers=1)
    return {"job_cpu_s": time.process_time() - started}


def peak_mb(pid: object) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 // 10**6


def usage() -> dict:
    """CPU and peak resident memory. A worker's memory includes pages that it shares."""

    def cpu_s(pid: object) -> float:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:13])) / os.sysconf("SC_CLK_TCK")

    living, times = [child.pid for child in multiprocessing.active_children()], os.times()
    ended_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 // 10**6
    return {
        "code": str(Path(abm.__file__).parents[1]),
        "main_cpu_s": times.user + times.system,
        "workers_cpu_s": times.children_user + times.children_system + sum(map(cpu_s, living)),
        "main_mb": peak_mb("self"),
        "worker_mb": max([*map(peak_mb, living), ended_mb]),
    }


def start(function: str, *arguments: object, code: Path | None = None) -> subprocess.Popen:
    """Run in a new process, so that memory and start-up are its own."""
    call = f"import json, benchmark_scale as b; print(json.dumps(b.{function}(*{arguments})))"
    path = (code or Path(abm.__file__).parents[1]).absolute()
    return subprocess.Popen(
        [sys.executable, "-c", call],
        cwd=Path(__file__).parent,
        env=os.environ | {"PYTHONPATH": str(path)},
        stdout=subprocess.PIPE,
    )


def finish(process: subprocess.Popen) -> dict:
    output, _ = process.communicate()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return json.loads(output)


def apart(function: str, *arguments: object, code: Path | None = None) -> dict:
    started = time.perf_counter()
    found = finish(start(function, *arguments, code=code))
    return found | {"clock_s": time.perf_counter() - started}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="workers, scaling, advice, territory")
    parser.add_argument("--feeders", type=int, default=8, help="of 1,386 transformers each")
    parser.add_argument("--folder", type=Path, help="where to keep the territory's files")
    parser.add_argument("--realizations", type=int, default=10)
    parser.add_argument("--commands", nargs="+", default=["run"])
    parser.add_argument("--against", type=Path, help="another checkout to measure")
    options = vars(parser.parse_args())
    parts = {"workers": workers, "scaling": scaling}
    parts["advice"] = partial(advice, options["feeders"], options["folder"])
    chosen = options.pop("parts") or ["workers", "scaling", "territory"]
    parts["territory"] = partial(territory, **options)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part named {unknown.pop()}")
    for name in chosen:
        print(f"\n{name}", flush=True)
        parts[name]()

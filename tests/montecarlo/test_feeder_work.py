"""Feeders are read, checked and simulated on workers, and the numbers do not depend on where."""

import dataclasses
import os
import pickle
import shutil
from concurrent.futures import Future
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from small import fast_growth, small_feeder

import abm
from abm.engine.prepared import prepare
from abm.montecarlo import cluster, feeder_cache, local
from abm.montecarlo.dispatch import batch_bounds
from abm.montecarlo.pickling import Payload, pack
from abm.montecarlo.runner import Runner
from abm.reading.export import write_feeder
from abm.results.store import Store

TABLES = ("failure", "limits", "adoption", "events", "reported", "line_peaks", "transformers")


def assert_same(one, other):
    for name in TABLES:
        assert getattr(one, name) is None or getattr(one, name).equals(getattr(other, name)), name
    assert (one.realizations, one.standard_error) == (other.realizations, other.standard_error)
    assert (one.realization(1).age_years == other.realization(1).age_years).all()


def logged(log, transformers):
    with log.open("a") as file:
        print(os.getpid(), file=file)
    if not transformers:
        raise abm.InputError("it is empty.")
    return small_feeder(transformers, seed=transformers)


def territory(log, *sizes):
    return abm.Territory({f"f{i}": partial(logged, log, n) for i, n in enumerate(sizes)})


@pytest.mark.slow
def test_workers_read_each_feeder_once_and_give_the_numbers_of_one_process(tmp_path):
    scenario = fast_growth(
        changes={"utility.policy": "peak", "plan.max_per_year": 3, "limits.lines": True}
    )
    run = partial(abm.simulate, scenario=scenario, reporters={"homes": lambda m: len(m.meters)})
    far, near = (territory(tmp_path / name, 2, 6, 3) for name in ("far", "near"))
    run(near, realizations=3, workers=1, out=tmp_path / "out")
    goal = {"realizations": 32, "standard_error": 1e-9}  # two rounds
    there = run(far, workers=2, out=tmp_path / "out", resume=True, **goal)
    assert_same(there, run(near, workers=1, **goal))
    readers = (tmp_path / "far").read_text().split()
    assert (len(readers), str(os.getpid()) in readers) == (3, False)

    with pytest.raises(abm.InputError, match="feeder 'f1': it is empty"):
        run(territory(tmp_path / "bad", 2, 0, 0), workers=2, out=tmp_path / "none")
    assert not (tmp_path / "none").exists()


class OtherMachine(Runner):
    """It sees neither our scratch files nor our results. `files` is what it has at `path`."""

    workers = 2

    def __init__(self, path, files):
        super().__init__()
        self.path, self.files, self.given = path, files, []

    def _submit(self, *call):
        function, *arguments = pickle.loads(pickle.dumps(call))
        self.given += [type(argument) for argument in arguments[2:3]]
        future, ours = Future(), self.path.with_name("ours")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(feeder_cache.FeederSource, "on_main_machine", False)
            patch.setattr(feeder_cache.CacheFile, "read", lambda file: None)
            patch.setattr(Store, "stamp", lambda store: ())
            if self.files != self.path:
                self.path.rename(ours)
                self.path.symlink_to(self.files)
            future.set_result(function(*arguments))
            if self.files != self.path:
                self.path.unlink()
                ours.rename(self.path)
        return future

    def _deliver(self, payload):
        return dataclasses.replace(payload)

    def _finished(self, futures, *, wait):
        return futures[::-1]

    def _result(self, future):
        return future.result()

    def _abandon(self, futures):
        pass


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links")
def test_another_machine_reads_our_files_or_else_is_sent_the_feeders(tmp_path, monkeypatch):
    for seed, name in enumerate("ab"):
        write_feeder(small_feeder(2, homes=2, seed=seed), tmp_path / "files" / name)
    shutil.copytree(tmp_path / "files", tmp_path / "old")
    for table in (tmp_path / "old").glob("*/transformers.csv"):
        table.write_text(table.read_text().replace(",10.0,", ",100.0,"))
    feeders = abm.read_territory(tmp_path / "files")
    run = partial(abm.simulate, feeders, fast_growth(), realizations=6)
    here = run(workers=1)
    for seen in ("files", "old", "nothing"):
        machine = OtherMachine(tmp_path / "files", tmp_path / seen)
        monkeypatch.setattr(cluster, "connect", lambda _, machine=machine: nullcontext(machine))
        assert_same(run(scheduler="there"), here)
        assert (Payload in machine.given) == (seen != "files")


def test_with_no_room_on_disk_a_feeder_is_made_again_and_must_not_have_changed(
    tmp_path, monkeypatch
):
    run = partial(abm.simulate, scenario=fast_growth(), realizations=2, workers=1)
    roomy = run(territory(tmp_path / "once", 2, 3))
    monkeypatch.setattr(feeder_cache, "_MOST_OF_FREE_DISK", -1)
    assert_same(run(territory(tmp_path / "twice", 2, 3)), roomy)
    assert [len((tmp_path / log).read_text().split()) for log in ("once", "twice")] == [2, 4]
    seeds = iter(range(9))
    with pytest.raises(abm.InputError, match="feeder 'a': it changed during the run"):
        run(abm.Territory(dict.fromkeys("ab", lambda: small_feeder(2, seed=next(seeds)))))


def test_scratch_files_go_with_the_run(tmp_path, monkeypatch):
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temp"))
    feeders = territory(tmp_path / "log", 2, 3)
    abm.simulate(feeders, fast_growth(), realizations=1, workers=1, out=tmp_path / "out")
    assert not [*Path(tmp_path / "temp").iterdir()]


def test_two_realizations_start_no_workers_however_long_they_take(monkeypatch):
    monkeypatch.setattr(local, "_WORTH_WORKERS_S", 0)
    monkeypatch.setattr(local.LocalRunner, "_started", lambda _: pytest.fail("it started workers"))
    assert abm.simulate(small_feeder(), fast_growth(), realizations=2).realizations == 2


@pytest.mark.parametrize("seed", range(20))
def test_batches_cover_every_realization_once_and_none_is_more_than_a_workers_share(seed):
    rng = np.random.default_rng(seed)
    counts, sizes = rng.integers([0, 1], [100, 5000], (rng.integers(1, 30), 2)).T
    workers = int(rng.integers(2, 70))
    covered = [[] for _ in counts]
    for number, start, end in batch_bounds(counts, sizes, workers):
        covered[number] += range(start, end)
        assert (end - start - 1) * sizes[number] <= counts @ sizes / workers
    assert covered == [[*range(count)] for count in counts]


def test_a_prepared_feeder_travels_with_one_copy_of_its_loads():
    prepared = prepare(small_feeder(20, homes=3), "medium")
    loads_bytes = prepared.load_kw.nbytes + prepared.base_kw.nbytes
    assert loads_bytes < sum(map(len, pack(prepared).buffers)) < 1.3 * loads_bytes

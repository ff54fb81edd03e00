"""A run that is killed or interrupted leaves no process, no temporary folder and no traceback."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from command import wait_until

from abm.results.output import OutputFolder
from abm.results.scratch import ScratchFolder

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")

# The `abm` command, with a job that only starts workers and gives them tasks that never end.
COMMAND = """
import sys, time
from contextlib import closing
from abm import cli
from abm.cli import check

class Sleep:
    weight = 1
    def worker_call(self, send, refused):
        return time.sleep, 600

def run(args):
    from abm.montecarlo.local import LocalRunner
    from abm.results.store import Store

    store = Store.temporary()
    store.write(0, 0, b"a future")
    with closing(LocalRunner(2)) as runner:
        runner.start()
        list(runner.run([Sleep() for _ in range(20)]))

check.run, sys.argv = run, ["abm", "check", "feeder"]
sys.exit(cli.main())
"""
# Every Python runs this first. It holds a worker at one moment of its start, until a file goes.
HOLD = """
import os, pathlib, sys, time

def hold():
    gate = pathlib.Path(os.environ["GATES"], str(os.getpid()))
    gate.touch()
    while gate.exists():
        time.sleep(0.02)

if "--process-name" in sys.orig_argv:
    if (moment := os.environ["MOMENT"]) == "launch":
        hold()
    sys.addaudithook(lambda event, what: event == "import" and what[0] == moment and hold())
"""
HOLDER = """
import time
from abm.results.scratch import ScratchFolder
print((folder := ScratchFolder()).path, flush=True)
time.sleep(600)
"""


@pytest.fixture
def temp(tmp_path, monkeypatch):
    (temp := tmp_path / "temp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temp))
    monkeypatch.setattr("tempfile.tempdir", str(temp))
    return temp


@contextmanager
def python(code, **env):
    process = subprocess.Popen(
        [sys.executable, "-c", code],
        env=os.environ | env,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextmanager
def workers_held_at(moment, tmp_path):
    (gates := tmp_path / "gates").mkdir()
    (tmp_path / "sitecustomize.py").write_text(HOLD)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with python(COMMAND, PYTHONPATH=path, GATES=str(gates), MOMENT=moment) as run:
        wait_until(lambda: len([*gates.iterdir()]) == 2, run)
        yield run, [*gates.iterdir()]


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["launch", "numba"])
def test_ctrl_c_while_workers_start_prints_one_line(tmp_path, temp, moment):
    with workers_held_at(moment, tmp_path) as (run, _):
        os.killpg(run.pid, signal.SIGINT)
        assert run.communicate(timeout=30) == ("", "abm: interrupted.\n")
    assert (run.returncode, [*temp.iterdir()]) == (130, [])


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["launch", "numba"])
def test_workers_that_are_starting_leave_with_a_killed_run_and_tidy_up(tmp_path, temp, moment):
    with workers_held_at(moment, tmp_path) as (run, gates):
        assert [*temp.rglob("*.npz")]
        run.kill()
        run.wait()
        for gate in gates if moment == "launch" else ():
            gate.unlink()
        run.communicate(timeout=20)  # the pipes close only when every worker has gone
    assert not [*temp.iterdir()]


@pytest.mark.slow
def test_ctrl_c_that_lands_in_a_finalizer_still_stops_the_command():
    lost = """
import signal, weakref
def run(args):
    weakref.finalize(Sleep(), signal.raise_signal, signal.SIGINT)
    for _ in range(1000):
        time.sleep(0.01)
"""
    with python(COMMAND.replace("\ncheck.run,", f"{lost}\ncheck.run,")) as run:
        assert run.communicate(timeout=60) == ("", "abm: interrupted.\n")


@pytest.mark.slow
def test_the_next_run_removes_only_what_dead_runs_left(tmp_path, temp):
    (temp / "abm-scratch-mine").mkdir()
    (temp / "abm-scratch-mine.lock").touch()
    with python(HOLDER) as first, python(HOLDER) as second:
        folders = [process.stdout.readline().strip() for process in (first, second)]
        first.kill()
        first.wait()
        assert [*map(os.path.isdir, folders)] == [True, True]
        own = ScratchFolder()
        assert [*map(os.path.isdir, folders)] == [False, True]
    with OutputFolder(tmp_path / "out"):
        assert [*map(os.path.isdir, [*folders, own.path])] == [False, False, True]
    del own
    assert {path.name for path in temp.iterdir()} == {"abm-scratch-mine", "abm-scratch-mine.lock"}


def test_many_folders_share_one_lock_and_go_one_by_one(temp):
    folders = [ScratchFolder() for _ in range(3)]
    paths = [folder.path for folder in folders]
    del folders[0]
    assert [path.is_dir() for path in paths] == [False, True, True]
    assert len([*temp.glob("*.lock")]) == 1

"""The engine's own process: its crash is one error, and any program can start it."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from small_opendss import KVA, MODEL, ratings, write

from abm.errors import InputError
from abm.reading.opendss import process
from abm.reading.opendss.reader import read_opendss
from abm.studies.power_flow import solving
from abm.studies.power_flow.case import OpenDssCase

pytest.importorskip("opendssdirect")


@pytest.fixture
def master(tmp_path):
    return write(tmp_path, {"Master.dss": MODEL})


def child():
    return process._own_child().process


def test_threads_share_one_process_and_an_error_does_not_end_it(master, tmp_path):
    read_opendss(master)
    first = child().pid
    with pytest.raises(InputError, match="OpenDSS says"):
        read_opendss(write(tmp_path, {"bad.dss": MODEL + "New Load.x kw=lots"}))
    with ThreadPoolExecutor(3) as pool:
        assert [ratings(n) for n in pool.map(read_opendss, [master] * 3)] == [KVA] * 3
    assert child().pid == first != os.getpid()


@pytest.mark.slow
def test_a_crash_is_one_error_and_the_next_model_is_read(master, tmp_path, monkeypatch):
    """The child is killed as soon as it reports progress, with thousands of lines to go."""
    many = [f"New Line.l{i} bus1=c bus2=n{i}" for i in range(5000)]
    load = process.pickle.load

    def load_and_kill(pipe):
        reply = load(pipe)
        child().kill()
        return reply

    with monkeypatch.context() as patch:
        patch.setattr(process.pickle, "load", load_and_kill)
        with pytest.raises(InputError, match=r"^m\.dss, line \d+: the OpenDSS engine crashed"):
            read_opendss(write(tmp_path, {"m.dss": MODEL + "\n".join(many)}))
        with pytest.raises(solving.Unsolved, match=r"At the command .*engine crashed"):
            solving.solve(OpenDssCase(["new circuit.c", *many], []))
    assert ratings(read_opendss(master)) == KVA
    child().kill()  # while idle, which no model is blamed for
    assert ratings(read_opendss(master)) == KVA


UNGUARDED = """\
import multiprocessing, sys
from abm.reading.opendss.reader import read_opendss

def count(_):
    return len(read_opendss(sys.argv[1]).meters)

print(count(0), flush=True)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map(count, [0]), count(0))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
def test_a_script_with_no_main_guard_and_its_daemon_worker(master, tmp_path):
    script = write(tmp_path, {"script.py": UNGUARDED})
    done = subprocess.run([sys.executable, script, master], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("3\n3 3\n", "")

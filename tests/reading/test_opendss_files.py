"""Finding and opening a model's files, and leaving everything else alone."""

import subprocess
import sys

import pytest
from small_opendss import HEAD, KVA, MODEL, SERVICES, ratings, write

from abm.errors import InputError
from abm.reading.opendss.reader import find_master, read_opendss

pytest.importorskip("opendssdirect")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "redirect",
    [
        r"Redirect .\PARTS\services.dss",
        r'redir "C:\Users\Zoë\My model\parts\Services.DSS" ! moved since',
        "Compile (parts/services)",
        "CD parts\r\nRedirect services.dss",
        "Set DataPath=PARTS\r\nRedirect services.dss",
        "var @part=parts\\services.dss\r\nRedirect @part",
    ],
)
def test_a_model_from_windows(tmp_path, encoding, redirect):
    files = {
        "Master.dss": HEAD.replace("\n", "\r\n") + redirect,
        "Parts/Services.DSS": r"Redirect ..\Parts\inner.dss",
        "Parts/Inner.dss": SERVICES.replace("\n", "\r\n"),
    }
    assert ratings(read_opendss(write(tmp_path / "modèle 1", files, encoding))) == KVA


SIDE_EFFECTS = """\
New LoadShape.day npts=2 interval=1 mult=[1 2] action=dblsave
~ action=sngsave
New Loadshape.absent csvfile=absent.csv
Load.Shop.yearly=day
Select LoadShape.day
action=dblsave
New EnergyMeter.m Line.ab action=zonedump
New Monitor.v Line.ab
New Relay.r Line.ab debugtrace=yes
New Generator.g bus1=s2 debugtrace=yes usermodel=absent.so
BatchEdit LoadShape..* action=dblsave
Edit RegControl.RegA debugtrace=yes
Set Editor="{editor}" Recorder=yes Log=yes QueryLog=yes TraceControl=yes DemandInterval=yes
Set DataPath="{out}"
set datap="{out}/new"
CD "{out}"
Solve mode=daily number=2 datapath="{out}/solved"
Show voltages
sh currents
"Export" voltages "{out}/v.csv"
exp powers
Plot circuit
Save circuit dir="{out}/saved"
sa circuit
Dump
DOScmd touch "{out}/ran"
dos touch "{out}/ran"
FileEdit "{out}/../model/Master.dss"
var @verb=Export
@verb currents
CloseDI
"""


@pytest.mark.slow
def test_reading_starts_no_program_and_writes_nothing(tmp_path):
    """In a process of its own, since OpenDSS remembers the folder in which it was imported."""
    out, work, editor = tmp_path / "out", tmp_path / "work", tmp_path / "editor.sh"
    for folder in (out, work):
        folder.mkdir()
    editor.write_text(f'#!/bin/sh\ntouch "{out}/edited"\n', encoding="utf-8")
    editor.chmod(0o755)
    effects = SIDE_EFFECTS.format(out=out, editor=editor)
    files = {"Master.dss": f"{MODEL}Compile more/run.dss\nShow losses", "more/run.dss": effects}
    master = write(tmp_path / "model", files)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = contents()
    program = (
        "import os, sys, opendssdirect; from abm.reading.opendss.reader import read_opendss;"
        "opendssdirect.Basic.AllowDOScmd(True); os.chdir(sys.argv[2]);"
        "print(len(read_opendss(sys.argv[1]).meters), os.getcwd())"
    )
    command = [sys.executable, "-c", program, master, work]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, check=True)
    assert done.stdout.split(maxsplit=1) == ["3", f"{work.resolve()}\n"]
    assert contents() == before


@pytest.mark.parametrize(
    ("files", "master"),
    [
        ({"notes.txt": ""}, None),
        ({"MASTER.DSS": "", "Master-unbal.dss": "", "._Master.dss": ""}, "MASTER.DSS"),
        ({"Lines.dss": "", "IEEE123Master.dss": ""}, "IEEE123Master.dss"),
        ({"lines.dss": "! New Circuit.x", "town.dss": "new object=circuit.x"}, "town.dss"),
        ({"opendss/Master.dss": "", "opendss/Lines.dss": ""}, "opendss/Master.dss"),
    ],
)
def test_finding_the_master(tmp_path, files, master):
    write(tmp_path, files)
    assert find_master(tmp_path) == (master and tmp_path / master)


def test_two_likely_masters_name_the_setting(tmp_path):
    write(tmp_path, {"summer.dss": MODEL, "winter.dss": MODEL})
    with pytest.raises(InputError, match=r"summer\.dss, winter\.dss.*opendss\.master"):
        find_master(tmp_path)

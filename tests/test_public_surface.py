"""Every released name, argument, flag and setting is still there. Add lines; never remove one.

In `released.txt`, `f(x=)` is a keyword of `abm.f`, and `f(#0 x)` its place.
"""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import abm
import abm.planning.policies
from abm.cli import main
from abm.scenario.section import fields

LINES = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()
FLAGS = [line.split()[1:] for line in LINES if line.startswith("abm ")]
SETTINGS = [line.split()[1] for line in LINES if line.startswith("setting ")]
PYTHON = [line for line in LINES if not line.startswith(("abm ", "setting "))]


def is_there(line):
    path, place, argument = re.fullmatch(r"([\w.]+)(?:\((?:#(\d+) )?(\w+)=?\))?", line).groups()
    *owners, name = path.split(".")
    owner = abm
    for part in owners:
        owner = getattr(owner, part)
    if argument is None:
        declared = (inspect.get_annotations(cls) for cls in getattr(owner, "__mro__", ()))
        return hasattr(owner, name) or any(name in names for names in declared)
    parameters = inspect.signature(getattr(owner, name)).parameters
    found = parameters.get(argument)
    if found is None or place is None:
        return found is not None and found.kind != found.POSITIONAL_ONLY
    return found.kind == found.POSITIONAL_OR_KEYWORD and [*parameters][int(place)] == argument


def test_names_and_arguments():
    assert [line for line in PYTHON if not is_there(line)] == []


@pytest.mark.parametrize("line", ["Meter.gone", "simulate(gone=)", "simulate(#0 scenario)"])
def test_a_loss_would_be_noticed(line):
    assert not is_there(line)


@pytest.mark.parametrize("command", sorted({command for command, _ in FLAGS}))
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    offered = set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out))
    assert {flag for name, flag in FLAGS if name == command} <= offered


def test_settings():
    assert set(SETTINGS) <= set(dict(fields(abm.Scenario)))


def test_submodules_need_no_import_of_their_own():
    code = "import abm; abm.planning.cost_curve, abm.rules.TimeOfUse"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_public_member_has_a_docstring():
    public = [getattr(abm, name) for name in abm.__all__]
    members = [
        member
        for cls in filter(inspect.isclass, public)
        for parent in cls.__mro__
        if parent.__module__.startswith("abm.")
        for name, member in inspect.getmembers(parent, inspect.isfunction)
        if name in vars(parent) and not name.startswith(("_", "model_"))
    ]
    assert [item for item in public + members if not inspect.getdoc(item)] == []

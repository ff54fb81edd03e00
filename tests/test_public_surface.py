"""Every released name, argument, flag and setting is still there. Add lines; never remove one.

In `released.txt`, `f(x=)` is a keyword of `abm.f`, and `f(#0 x)` its place. A type that is only
ever returned, such as `Comparison`, is looked for wherever the API pages find it.
"""

import ast
import inspect
import pkgutil
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest

import abm
import abm.planning.policies
from abm.cli import main
from abm.scenario.section import fields

ROOT = Path(__file__).resolve().parents[1]
LINES = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()
FLAGS = [line.split()[1:] for line in LINES if line.startswith("abm ")]
SETTINGS = [line.split()[1] for line in LINES if line.startswith("setting ")]
PYTHON = [line for line in LINES if not line.startswith(("abm ", "setting "))]
DOCUMENTED = {
    path.rpartition(".")[2]: path
    for page in (ROOT / "docs/reference/api").glob("*.md")
    for path in re.findall(r"(?m)^::: (\S+)", page.read_text(encoding="utf-8"))
}


def member(owner, name):
    if owner is abm and not hasattr(abm, name) and name in DOCUMENTED:
        return pkgutil.resolve_name(DOCUMENTED[name])
    return getattr(owner, name)


@cache
def attributes_of_instances(cls):
    """Those that a class annotates, or assigns to `self`."""
    names = set(inspect.get_annotations(cls))
    if cls.__module__.startswith(("abm.", "mesa.")):
        for node in ast.walk(ast.parse(inspect.getsource(cls))):
            assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if assigned and ast.unparse(node.value) == "self":
                names.add(node.attr)
    return names


def is_there(line):
    path, place, argument = re.fullmatch(r"([\w.]+)(?:\((?:#(\d+) )?(\w+)=?\))?", line).groups()
    *owners, name = path.split(".")
    owner = abm
    for part in owners:
        owner = member(owner, part)
    if argument is None:
        with suppress(AttributeError):
            member(owner, name)
            return True
        return any(name in attributes_of_instances(cls) for cls in getattr(owner, "__mro__", ()))
    parameters = inspect.signature(member(owner, name)).parameters
    found = parameters.get(argument)
    if found is None or place is None:
        return found is not None and found.kind != found.POSITIONAL_ONLY
    return found.kind == found.POSITIONAL_OR_KEYWORD and [*parameters][int(place)] == argument


def test_names_and_arguments():
    assert [line for line in PYTHON if not is_there(line)] == []


def test_the_list_holds_all_that_was_released():
    released = ROOT.parent / "shared" / "released.txt"
    if not released.is_file():
        pytest.skip("../shared/released.txt is absent")
    assert set(released.read_text(encoding="utf-8").splitlines()) - set(LINES) == set()


@pytest.mark.parametrize(
    "line", ["Gone", "Meter.gone", "Comparison.gone", "simulate(gone=)", "simulate(#0 scenario)"]
)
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

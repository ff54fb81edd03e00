import ast
import re
from pathlib import Path

import pytest

import abm

ROOT = Path(__file__).parents[1]
# A room imports only from those before it.
ROOMS = [
    "physics",
    "scenario",
    "feeder",
    "agents",
    "rules",
    "model",
    "montecarlo",
    "planning",
    "report",
]
STRANGERS = {"physics": "mesa", "scenario": "mesa", "feeder": "mesa", "planning": "mesa"}
STRANGERS |= dict.fromkeys(["agents", "model", "montecarlo"], "matplotlib")


def imports(node):
    """What is imported when the code runs, so not under `if TYPE_CHECKING`."""
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_run_one_way(room):
    later = [f"abm.{name}" for name in [*ROOMS[ROOMS.index(room) + 1 :], "dashboard", "cli"]]
    barred = tuple(f"{name}." for name in [*later, STRANGERS.get(room, "-")])
    for path in (ROOT / "abm" / room).rglob("*.py"):
        names = imports(ast.parse(path.read_bytes()))
        assert not [name for name in names if f"{name}.".startswith(barred)], path


def test_every_public_name_resolves_and_is_documented():
    page = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    for name in abm.__all__:
        assert not callable(getattr(abm, name)) or f"`{name}`" in page


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"

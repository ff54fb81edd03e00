"""A pytest plugin that leaves out the tests which passed in earlier runs.

Everything else runs, so a test that those skipped, or could not collect, is never lost.
"""

from pathlib import Path
from xml.etree import ElementTree

import pytest

_NOT_PASSED = {"skipped", "failure", "error"}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--passed-in", type=Path, action="append", help="a run's --junitxml file")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    runs = map(ElementTree.parse, config.getoption("--passed-in"))
    cases = (case for run in runs for case in run.iter("testcase"))
    passed = {
        f"{case.get('classname')}.{case.get('name')}"
        for case in cases
        if not any(child.tag in _NOT_PASSED for child in case)
    }
    config.hook.pytest_deselected(items=[item for item in items if _junit_name(item) in passed])
    items[:] = [item for item in items if _junit_name(item) not in passed]


def _junit_name(item: pytest.Item) -> str:
    path, _, name = item.nodeid.partition("::")
    return f"{path.removesuffix('.py').replace('/', '.')}.{name}"

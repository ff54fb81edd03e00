from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# CI runs these on every Python, slow or not.
VERSIONS = ("agents/", "dashboard/", "rules/", "results/", "test_model", "planning/test_p")
VERSIONS += ("planning/test_sized", "montecarlo/test_user_code", "montecarlo/test_reporters")
# Of these long ones, only a test that is marked so.
LONG = ("planning/test_policies_as_agents", "agents/test_overrides", "dashboard/test_page")


def pytest_itemcollected(item):
    path = item.path.relative_to(Path(__file__).parent).as_posix()
    if path.startswith(VERSIONS) and not path.startswith(LONG):
        item.add_marker("versions")


@pytest.fixture(scope="session")
def shared():
    """The folder of real public files and published figures, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real files in ../shared/data are absent")
    return folder


def pytest_make_parametrize_id(val, argname):
    """Packed files hold the time, so their bytes would name a test differently in each worker."""
    return argname if isinstance(val, bytes) else None

import json

import pytest
from pinned import FILE, STUDIES

PINNED = json.loads(FILE.read_bytes())


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(inner, f"{path}/{key}")


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_gives_its_pinned_numbers(name):
    # The kernels work in float32, and processors differ in which sums they fuse.
    expected = {
        path: pytest.approx(value, rel=1e-4, abs=1e-5) if isinstance(value, float) else value
        for path, value in leaves(PINNED[name])
    }
    assert dict(leaves(STUDIES[name]())) == expected


def test_the_pins_cover_a_learned_policy():
    assert PINNED["advice on the planner scenarios"]["learned"]

import re

import pytest
from matplotlib.figure import Figure

from abm.report import canvas, page, terminal
from abm.results.totals import failing_most

ASSUMES_A_PLAN = r"no upgrade|nothing is done|[Tt]he plan|schedule\.csv|abm explain|\b(nan|None)\b"


@pytest.mark.slow
@pytest.mark.parametrize(("realizations", "scale"), [(3, 0.4), (1, 9)])
def test_nothing_assumes_a_plan(study, odd_feeder, monkeypatch, realizations, scale):
    changes = {"utility__policy": "run_to_failure", "transformer__capacity_scale": scale}
    results = study(odd_feeder, realizations=realizations, **changes)
    monkeypatch.setattr(canvas, "axes_png", lambda draw, *_: draw(Figure().add_subplot()) and b"")
    source = page.build_report(results, None)[0]
    for text in (source, results._repr_html_(), terminal.run_summary(results, None)):
        assert "run to failure" in text and not re.search(ASSUMES_A_PLAN, text)
    assert "<b>x" not in source and ("80%" in source) == (realizations > 1)
    assert ("No transformer failed" in source) == results.events.empty == (scale == 9)
    places = failing_most(results, 6)["failures"]
    assert places.sum() == pytest.approx(results.expected_failures)
    assert places.is_monotonic_decreasing


@pytest.mark.slow
def test_shared_axes_do_not_claim_that_there_were_no_upgrades(study, results):
    ax = study(realizations=1, utility__policy="peak").plot(ax=Figure().add_subplot())
    assert "no upgrades" not in results.plot(ax=ax).get_title("left")

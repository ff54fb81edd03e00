"""Limits beside failure, and no number from beyond the model's range."""

import dataclasses
import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import abm
from abm.report import canvas, limits_text, model_range, page, terminal
from abm.results.store import Store


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(canvas, "axes_png", lambda *_: b"")


@pytest.fixture(scope="module")
def swamped(study, feeder):
    return study(feeder, realizations=2, years=3, transformer__capacity_scale=0.05)


def views(results):
    """The words of the report and of the terminal's summary."""
    plan = None if results.utility else abm.plan_upgrades(results)
    source = page.build_report(results, plan)[0]
    bare = html.unescape(re.sub(r"<(style|script)>.*?</\1>|<[^>]+>", " ", source, flags=re.DOTALL))
    return [" ".join(text.split()) for text in (bare, terminal.run_summary(results, plan))]


def test_the_opening_counts_the_units_past_each_limit(results):
    first, last = results.matrix("overload_probability").sum(axis=0)[[0, -1]]
    assert last > first
    for text in views(results):
        assert f"Load over 150% of rating {first:.0f} {last:.0f} " in text
        assert "Hourly means" in text and "1 pu at the primary" in text and "melts" not in text
        assert "The plan weighs failures only" in text


def test_a_limit_is_first_likely_when_its_chance_reaches_a_half(results):
    rows = results.limits[results.limits["overheat_probability"] >= 0.5]
    years = limits_text.unit_columns(results)["overheat_year"].dropna().to_dict()
    assert years and years == rows.groupby("transformer_id")["year"].min().to_dict()


@pytest.mark.slow
def test_a_utility_a_fuse_and_a_winter_limit_are_shown(study):
    changes = {"limits__fuse_pu": 2, "limits__winter_load_pu": 1.8, "utility__policy": "peak"}
    for text in views(study(realizations=2, years=3, **changes)):
        assert "(180% in winter)" in text and "melts the fuse" in text and "weighs" not in text


@pytest.mark.slow
def test_nothing_beyond_the_range_is_given_as_a_number(swamped, feeder):
    assert swamped.failure["peak_hot_spot_c"].max() > 1000
    story = abm.explain(swamped, swamped.riskiest(1)["transformer_id"][0], feeder=feeder)
    report, screen = views(swamped)
    for text in (report, screen, " ".join(story.describe().split())):
        assert model_range.NOTE in text
        assert max(int(n) for n in re.findall(r"(\d+) °C", text)) == 200
        assert max(float(n) for n in re.findall(r"([\d.]+)%", text)) == 300
    assert ">300%† >200† <0.85†" in report and "our choice" in report
    assert all("Nearly all of the failures" in text for text in (report, screen))
    assert ">300%†" in html.unescape(swamped._repr_html_())
    assert story.plot("hot_spot", ax=Figure().subplots()).get_yticks().max() <= 200
    assert story.plot("voltage", ax=Figure().subplots()).get_ylim()[0] > 0.8


def test_failures_within_the_range_get_no_warning(results, swamped, monkeypatch, tmp_path):
    no_futures = dataclasses.replace(swamped, store=Store(tmp_path))
    assert model_range.share_of_failures_beyond(no_futures) > 0.95
    monkeypatch.setattr(model_range, "TOP_C", np.inf)
    assert model_range.failures_warning(results) == ""


@pytest.mark.slow
def test_results_saved_without_limits_still_report_and_explain(results, feeder):
    units = results.transformers.drop(columns=["worst_month", "worst_hour"])
    old = dataclasses.replace(results, limits=None, transformers=units)
    report, screen = views(old)
    assert limits_text.NONE_STORED in report and "past a limit" not in report + screen
    story = abm.explain(old, "T00", feeder=feeder, replays=1)
    assert "Limits." not in story.describe()
    with pytest.raises(abm.InputError, match="saved without limits"):
        story.plot("voltage")


@pytest.mark.slow
def test_a_plan_that_heeds_limits_says_what_drove_it_and_what_is_left(results):
    changes = {"plan.max_breach_probability": 0.2, "plan.breach_cost": 900, "plan.max_per_year": 1}
    plan = abm.plan_upgrades(results, changes=changes)
    source = page.build_report(results, plan)[0]
    assert "weighs failures only" not in source + terminal.run_summary(results, plan)
    assert all(f"({reason})" in source for reason in plan.schedule["reason"])
    assert "unit-years past a limit" in source and "failures and breaches" in source
    assert ("over the allowed 20% chance" in source) == bool(len(plan.over_limit))


@pytest.mark.slow
def test_trends_and_the_feeder_head_are_shown(study):
    changes = {"base_load__growth_per_year": 0.01, "weather_years__warming_k_per_decade": 0.5}
    results = study(realizations=1, years=2, limits__lines=True, **changes)
    report, screen = views(results)
    assert "grows by 1% a year" in report and "warming by 0.5 K" in report
    assert "does not grow" not in report and "hotter summer" not in report
    assert f" {results.head_peaks['peak_kw'].iloc[-1] / 0.9:,.0f} " in screen

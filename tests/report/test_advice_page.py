"""The advice's page in a real browser. Every visit must end with no error and no request."""

import shlex
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import new_page, open_browser
from command import abm_here
from small_advice import CREWS, DIGITS, FORMULA, MARKUP, OWN_COLUMN, small_advice, tiled, with_fleet

import abm
from abm.report import advice_text
from abm.report.advice_page import advice_page
from abm.report.formats import dollars

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def chromium():
    with open_browser() as browser:
        yield browser


@pytest.fixture
def advice():
    return small_advice()


@pytest.fixture
def opened(chromium, tmp_path):
    @contextmanager
    def visiting(advice, **options):
        path = tmp_path / "page.html"
        path.write_bytes(advice_page(advice).encode())
        with new_page(chromium, **options) as visit:
            visit.page.goto(path.as_uri())
            yield visit.page
            assert visit.errors == [] and visit.requests == [path.as_uri()]

    return visiting


def listed(page, rows=".unit"):
    return page.locator(f"{rows} th").all_text_contents()


def ordered(advice):
    return advice.work_order.query("status == 'order'")


def above_the_line(page):
    return page.locator(".unit:has(+ #funding-line) th").all_text_contents()


def with_list(advice, **columns):
    """Return the advice with a work order of its first rows, changed as given."""
    rows = len(next(iter(columns.values())))
    return replace(
        advice, work_order=advice.work_order.dropna(subset="cost")[:rows].assign(**columns)
    )


@pytest.mark.parametrize("scripts", [True, False])
def test_it_opens_on_the_advice_itself_with_or_without_scripts(opened, advice, scripts):
    with opened(advice, java_script_enabled=scripts) as page:
        assert page.inner_text("#answer h2") == advice_text.decision(advice)
        defaults = dict(advice_text.defaults(advice))
        assert defaults["plan.failure_cost"] in page.inner_text("#answer")
        assert page.locator("#default-keys code").all_text_contents() == [*defaults]
        assert listed(page) == advice.work_order["transformer_id"].tolist()
        assert listed(page, ".unit.order") == ordered(advice)["transformer_id"].tolist()
        assert above_the_line(page) == [ordered(advice)["transformer_id"].iloc[-1]]
        spend = dollars(ordered(advice)["cost"].sum())
        assert page.inner_text("#funding-line").strip() == f"Funding line: {CREWS} orders, {spend}"
        assert page.locator("#budget-slider").is_visible() == page.is_visible("#map") == scripts
        assert page.locator(".trial:visible").count() == 0


def test_a_budget_funds_whatever_fits_in_rank_order(opened, advice):
    advice = with_list(
        advice,
        cost=[5000, np.nan, 9000, 3000, 4000, 2000.5],
        saving=[900, np.nan, 800, 300, 200, 100],
        # The third waits for stock, which no budget knows of.
        status=["order", "waiting", "waiting", "order", "order", "order"],
    )
    ids = advice.work_order["transformer_id"].to_numpy()
    with opened(advice) as page:
        for budget, funded, said in [
            (0, [], "$0 for 0 transformers. Against the advice, it gives up about $1,500"),
            (8000, [0, 3], f"gives up about $300 in savings.\n\nDropped: {ids[4]}, {ids[5]}."),
            (14_001, [0, 3, 4, 5], "The advice spends"),
            (17_000, [0, 2, 3], f"gains about $500 in savings.\n\nAdded: {ids[2]}."),
            (10**9, [0, 2, 3, 4, 5], f"crews are free for {CREWS} upgrades. This is 1 more"),
        ]:
            page.get_by_label("Budget, $").fill(str(budget))
            assert listed(page, ".unit.order") == ids[funded].tolist()
            assert above_the_line(page) == ids[funded[-1:]].tolist()
            effect = page.inner_text("#budget-effect")
            assert said in effect and ("crews" in effect) == (len(funded) > CREWS)
            assert (f"Order: {len(funded)}" in page.inner_text("#map-key")) == bool(funded)


def test_the_line_moves_by_keyboard_and_a_printout_says_so(opened, advice, tmp_path, capsys):
    with opened(advice) as page:
        start = page.inner_text("main")
        page.get_by_label("Funding line").press("ArrowLeft")
        fewer = listed(page, ".unit.order")
        assert fewer == ordered(advice)["transformer_id"].tolist()[:-1]
        command = page.inner_text("#budget-exact code")
        page.emulate_media(media="print")
        for place in ("#first-sheet", "#work-order thead", "#where"):
            assert "a trial budget" in page.inner_text(place)
        page.emulate_media(media="screen")
        page.get_by_role("button", name="Back to the advice").press("Enter")
        assert page.inner_text("main") == start

    advice.save(tmp_path / "advice")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path / "advice")
        assert abm_here(capsys, *shlex.split(command)[1:], "--workers", 1)[0] == 0
    (folder,) = tmp_path.glob("budget-*")
    assert ordered(abm.Advice.load(folder))["transformer_id"].tolist() == fewer


def test_no_budget_funds_an_excluded_unit(opened, advice):
    excluded = advice.with_changes({"plan.exclude": [FORMULA]}, workers=1)
    with opened(excluded) as page:
        page.get_by_label("Funding line").press("End")
        assert {FORMULA, DIGITS}.isdisjoint(listed(page, ".unit.order"))
        assert MARKUP in listed(page, ".unit.order")


def test_each_unit_shows_its_own_evidence_and_users_text_stays_text(opened, advice):
    ids = advice.fleet["transformer_id"].tolist()
    assert {MARKUP, FORMULA, DIGITS} < {*advice.work_order["transformer_id"]}
    with opened(advice, width=340) as page:
        for row in advice.work_order.to_dict("records"):
            name = row["transformer_id"]
            measured, sizes = advice.survey.evidence(ids.index(name)), advice.sizes
            button = page.get_by_role("button", name=name, exact=True)
            button.press("Enter")
            shown = " ".join(page.inner_text("#evidence").split())
            assert page.inner_text("#evidence-title") == name
            assert f"{OWN_COLUMN}: {row[OWN_COLUMN]}" in shown and row["reason"] in shown
            assert f"peaking at {row['peak_kw']:,.1f} kW" in shown
            assert f"Load limit, {measured.limits_kw['load limit']:,.1f} kW" in shown
            assert " ".join(advice_text.why_not_next_year(advice, name)) in shown
            assert listed(page, "#evidence-customers tbody") == [*measured.customers["meter_id"]]
            offered = listed(page, "#evidence-sizes tbody")
            assert len(offered) == (sizes["transformer_id"] == name).sum()
            size = f"{row['new_kva']:g} kVA" + " spare" * (row["source"] == "spare")
            chosen = [] if pd.isna(row["new_kva"]) else [f"{size}, chosen"]
            assert listed(page, "#evidence-sizes .chosen") == chosen
            assert page.locator("em, i, u, s, img:not([alt])").count() == 0
            assert page.locator("#evidence").evaluate("e => e.scrollWidth == e.clientWidth")
            page.keyboard.press("Escape")
            assert button.evaluate("e => e == document.activeElement")
        assert "<em>odd</em>" in page.inner_text("h1")
        assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_it_prints_the_page_or_the_evidence_that_is_open(opened, advice):
    with opened(tiled(advice, 4, 4), width=680) as page:  # A4 inside its margins
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 680
        assert page.locator("#list").evaluate("e => e.scrollHeight == e.clientHeight")
        assert page.locator("#signatures").evaluate("e => e.getBoundingClientRect().bottom") < 940
        assert not page.is_visible("#budget")
        page.emulate_media(media="screen")
        page.locator(".unit button").first.click()
        page.emulate_media(media="print")
        assert page.is_visible("#evidence-week svg.chart") and not page.is_visible("main")


def click_on_the_map(page, advice, name):
    unit = advice.fleet["transformer_id"].tolist().index(name)
    x, y = page.evaluate("unit => onScreen(unit)", unit)
    page.locator("#map").click(position={"x": x, "y": y})


def test_the_map_shows_every_unit_and_opens_an_order(opened, advice):
    with opened(advice) as page:
        for colours in ("loading", "status"):
            page.get_by_label("Colour by").select_option(colours)
            key = page.locator("#map-key li").all_text_contents()
            assert sum(int(entry.rpartition(" ")[2]) for entry in key) == 20
        assert key[0] == f"Order: {CREWS}"
        click_on_the_map(page, advice, "T19")
        assert page.inner_text("#map-caption").startswith("T19 peaks at")
        assert not page.is_visible("#evidence")
        page.get_by_role("button", name="Zoom in").press("Enter")
        for _ in range(5):
            page.locator("#map").press("ArrowLeft")
        click_on_the_map(page, advice, FORMULA)
        assert page.inner_text("#evidence-title") == FORMULA


@pytest.mark.parametrize(
    ("placed", "said"), [(0, "There is no map"), (1, "leaves out 19 transformers")]
)
def test_units_with_no_place_are_accounted_for(opened, advice, placed, said):
    x = advice.fleet["x"].where(advice.fleet.index < placed)
    with opened(with_fleet(advice, x=x)) as page:
        assert said in page.inner_text("#where") and page.is_visible("#map") == bool(placed)


def test_a_list_with_nothing_to_fund_has_no_control(opened, advice):
    for rows in (advice.work_order[:0], advice.work_order.query("cost.isna()")):
        with opened(replace(advice, work_order=rows, buy_list=advice.buy_list[:0])) as page:
            assert listed(page) == [*rows["transformer_id"]] and not page.is_visible("#budget")


def test_advice_from_an_earlier_release_still_reads(opened):
    advice = abm.Advice.load(Path(__file__).parents[1] / "stored/format-2/advice")
    with opened(advice) as page:
        page.get_by_label("Funding line").press("Home")
        assert listed(page, ".unit.waiting") == advice.work_order["transformer_id"].tolist()
        assert "an earlier release" in page.inner_text("#where")


def test_it_works_at_20000_units(opened, advice):
    large = tiled(advice, 1000, 100)
    ids = large.work_order["transformer_id"].tolist()
    assert len(large.fleet) == 20_000 and len(ids) >= 1000
    with opened(large) as page:
        assert listed(page) == ids
        page.locator("#budget-slider").press("End")
        assert page.locator(".unit.order").count() == large.work_order["cost"].count()
        page.locator(".unit button").last.click()
        assert page.inner_text("#evidence-title") == ids[-1]

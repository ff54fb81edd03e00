import pytest
from browser import new_page, open_browser
from small import small_feeder

import abm
from abm.report.page import write_report

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def chromium():
    with open_browser() as browser:
        yield browser


@pytest.fixture(scope="module")
def report(chromium, study, tmp_path_factory):
    results, folder = study(small_feeder(30), realizations=2), tmp_path_factory.mktemp("report")
    write_report(results, abm.plan_upgrades(results), folder)
    return results, (folder / "report.html").as_uri()


def column(page, number):
    return page.locator(f"#risk-table tbody tr:visible > :nth-child({number})").all_text_contents()


def test_the_table_sorts_and_searches_by_keyboard_with_no_error_or_request(chromium, report):
    results, address = report
    with new_page(chromium) as visit:
        page = visit.page
        page.goto(address)
        assert column(page, 1) == results.riskiest(25)["transformer_id"].tolist()
        page.get_by_role("button", name="Show all").press("Enter")
        page.get_by_label("Find a transformer").focus()
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        assert column(page, 1) == sorted(results.transformers["transformer_id"])
        page.keyboard.press("Space")
        assert column(page, 1)[0] == "T29"
        assert page.locator("th[aria-sort]").get_attribute("aria-sort") == "descending"

        page.get_by_role("button", name="Peak load").click()
        loads = [301 if cell == ">300%†" else int(cell.rstrip("%")) for cell in column(page, 8)]
        assert loads == sorted(loads, reverse=True) and loads[0] > 100
        for backwards in (False, True):
            page.get_by_role("button", name="Upgrade in").click()
            years = column(page, 4)
            assert years[0] and not years[-1]
            assert years[: years.index("")] == sorted(filter(None, years), reverse=backwards)

        page.get_by_label("Find a transformer").fill(" t1")
        assert sorted(column(page, 1)) == [f"T{i}" for i in range(10, 20)]
        assert page.get_by_role("status").inner_text() == "Showing 10 of 10 that match."
        page.get_by_label("Find a transformer").fill("(")
        assert column(page, 1) == []
        assert visit.errors == [] and visit.requests == [address]


def test_it_fits_a_phone_and_a_sheet_of_paper(chromium, report):
    with new_page(chromium, width=340) as visit:
        page = visit.page
        page.goto(report[1])
        assert page.evaluate("document.documentElement.scrollWidth") == 340
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 7
        page.set_viewport_size({"width": 680, "height": 900})  # A4 inside its margins
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 680
        assert not page.locator("#search").is_visible()


def test_it_reads_where_a_mail_program_blocks_scripts(chromium, report):
    with new_page(chromium, java_script_enabled=False) as visit:
        visit.page.goto(report[1])
        assert len(column(visit.page, 1)) == 25 and not visit.page.locator("#search").is_visible()


def test_users_text_stays_text(chromium, odd_feeder, odd_results, tmp_path):
    write_report(odd_results, abm.plan_upgrades(odd_results), tmp_path)
    explained, _ = abm.explain(odd_results, "<b>x</b>", feeder=odd_feeder).save(tmp_path)
    with new_page(chromium, width=340) as visit:
        page = visit.page
        for path in (explained, tmp_path / "report.html"):
            page.goto(path.as_uri())
            assert page.locator("b, i, u, s, img:not([alt])").count() == 0
            text = page.inner_text("body")
            assert all(word in text for word in ("<b>x</b>", "<i>odd</i>", "<u>doubt</u>"))
            assert "SYNTHETIC" in page.inner_text("header")
            assert page.evaluate("document.documentElement.scrollWidth") == 340
        assert sorted(column(page, 1)) == sorted(odd_results.transformers["transformer_id"])
        assert visit.errors == [] and len(visit.requests) == 2

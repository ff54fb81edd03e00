import html
import re

import pytest
from small import small_feeder

import abm
from abm.report import canvas, page
from abm.report.page import REPORT_FILES, write_report


@pytest.fixture
def words(monkeypatch):
    """A report's visible text. Unless `drawn`, its figures are skipped, being the slow part."""

    def read(results, *, drawn=False, **options):
        if not drawn:
            monkeypatch.setattr(canvas, "axes_png", lambda *_: b"")
        source, _ = page.build_report(results, abm.plan_upgrades(results, **options))
        bare = re.sub(r"<(style|script)>.*?</\1>|<[^>]+>", " ", source, flags=re.DOTALL)
        text = " ".join(html.unescape(bare).split())
        assert not re.search(r"\b(nan|None|inf)\b|<NA>", text)
        return text

    return read


def test_the_answer_comes_first_with_the_plans_own_figures(results, words):
    plan, text = abm.plan_upgrades(results), words(results)
    answer = text[: text.index("Map")]
    assert f"Upgrade {len(plan.schedule)} transformers by {plan.schedule['year'].max()}" in answer
    assert f"expect {results.expected_failures:.1f} failures" in answer
    assert f"${plan.expected_cost:,.0f} ${plan.expected_cost_no_plan:,.0f}" in answer
    assert "simulated at 60% of its rating" in answer
    assert "What a larger crew is worth" in text and "Australian" in text
    assert not any(absent in text for absent in ("SYNTHETIC", "did not get", "From old age"))


def test_assumptions_are_those_of_the_plan_shown(results, words):
    text = words(results, max_per_year=1, changes={"plan.failure_cost": 80000})
    assert "Most upgrades a year 1 " in text and "Cost of a failure $80,000" in text
    assert "transformer.capacity_scale 0.6" in text


def test_empty_plans_say_why(results, study, words):
    calm = words(study(realizations=2, years=3, transformer__capacity_scale=5))
    assert "No upgrade is planned for 2025–2027. No transformer is expected to fail" in calm
    assert "crew is worth" not in calm
    assert "leave no room" in words(results, max_per_year=0)


def test_a_required_upgrade_is_not_sold_as_a_saving(study, words):
    results = study(realizations=2, years=3, transformer__capacity_scale=5, plan__must_do=["T01"])
    assert "more than they are expected to save" in words(results)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_one_transformer_for_one_year_in_one_realization(study, words):
    feeder = small_feeder(transformers=1)
    text = words(
        study(feeder, realizations=1, years=1, transformer__capacity_scale=0.2), drawn=True
    )
    assert "1 transformer, " in text and "Only one future" in text and "±" not in text


@pytest.mark.slow
def test_causes_sizes_and_undelivered_energy_appear_when_there_are_any(study, tmp_path, words):
    class Miser(abm.Transformer):
        def charging_share(self, hot_spot_c):
            return 0.05

    results = study(
        small_feeder(install_year=1980),
        realizations=2,
        agents=[Miser],
        failure__calendar_hazard=True,
        plan__sizing=True,
    )
    write_report(results, abm.plan_upgrades(results), tmp_path)
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    assert written == set(REPORT_FILES)
    text, aged = words(results), results.matrix("calendar_probability")[:, -1].sum()
    assert f"and {aged:.1f} from old age" in text and "New kVA" in text and "Miser" in text
    assert f"Drivers did not get {results.ev_energy['unserved_kwh'].sum():,.0f} kWh" in text
    assert "assumed never to fail" not in text


def test_a_large_study_is_cut_down_and_says_so(results, words, monkeypatch):
    monkeypatch.setattr(page, "MOST_ROWS", 2)
    monkeypatch.setattr(page, "MOST_CHOICES_FOR_CURVE", 1)
    calm = results.riskiest(None)["transformer_id"].iloc[-1]
    text = words(results, changes={"plan.must_do": [calm], "plan.max_per_year": [1, 0]})
    table = text[text.index("holds 2 of the 6 transformers") : text.index("Showing 2 of 2")]
    assert calm in table and "crew limit is left out" in text

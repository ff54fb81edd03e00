import dataclasses
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from small import small_feeder

import abm
from abm.planning import size_risks
from abm.studies.explain.rerun import strata


def why(results, name, **changes):
    """Explained without the feeder, which is quick, and all that the reasons need."""
    plan = abm.plan_upgrades(results, changes={f"plan.{k}": v for k, v in changes.items()})
    story = abm.explain(results, name, plan=plan)
    return story, " ".join(story.reasons)


@pytest.fixture(scope="module")
def sized(study):
    return study(realizations=6, plan__sizing=True)


def test_the_spread_is_that_of_the_stored_realizations(results):
    risk = abm.explain(results, "T01").risk
    curves = np.array([results.realization(i).failure_probability[1] for i in range(6)])
    np.testing.assert_allclose(risk["failure_probability"], curves.mean(axis=0), atol=1e-12)
    np.testing.assert_array_equal(risk[["lowest", "highest"]].T, [curves.min(0), curves.max(0)])


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"max_per_year": 1}, {"budget": 7000}])
def test_savings_are_the_planners_and_an_optimal_plan_leaves_no_better_choice_open(
    results, sized, changes
):
    for study in (results, sized):
        plan = abm.plan_upgrades(study, changes={f"plan.{k}": v for k, v in changes.items()})
        assert len(plan.schedule) > 1
        for name in study.transformers["transformer_id"]:
            story = abm.explain(study, name, plan=plan)
            best_open = story.savings.query("limit == ''")["expected_saving"].max()
            planned = story.order["expected_saving"] if story.order else 0
            assert max(best_open, 0) == pytest.approx(planned)


def test_each_reason_for_being_in_or_out(results, sized):
    story, text = why(results, "T00")
    assert f"Upgrade it in {story.order['year']}" in text and "No other year saves more" in text
    text = why(results, "T02", failure_cost=5000)[1]
    assert "not in the plan" in text and "In no year" in text
    assert "plan.exclude keeps it out" in why(results, "T00", exclude=["T00"])[1]
    assert "closed by the crew limit" in why(results, "T00", max_per_year=0)[1]
    assert "closed by the budget" in why(results, "T00", budget=10)[1]
    assert "lead time" in why(results, "T00", lead_time_years=story.order["year"] - 2024)[1]
    text = why(results, "T02", must_do_by={"T02": 2030}, failure_cost=5000)[1]
    assert "require its upgrade by 2030" in text and "more than it saves" in text
    kva = why(sized, "T00")[0].order["new_kva"]
    assert "closed by the stock" in why(sized, "T00", stock={kva: 0})[1]


def test_a_users_constraint_is_not_blamed_on_a_built_in_limit(results):
    def nothing(model):
        return [variable <= 0 for variable in model.problem.variables()]

    story = abm.explain(results, "T00", plan=abm.plan_upgrades(results, constraints=nothing))
    assert "constraints of your own" in story.reasons[-1]


def test_replayed_hours_add_up_to_the_stored_year(results, feeder):
    replay = abm.explain(results, "T03", feeder=feeder, year=2040, realization=2, replays=1).replay
    stored, hours = results.realization(2), replay.hours
    ageing = np.diff(stored.age_years[3].astype(float))[14]
    assert hours["ageing_years"].sum() == pytest.approx(ageing, rel=0.01)
    assert hours["hot_spot_c"].max() == pytest.approx(stored.peak_hot_spot_c[3, 15], abs=0.05)
    np.testing.assert_allclose(hours["base_kw"], feeder.load_kw[9:12].sum(axis=0), atol=1e-4)
    assert replay.customers["meter_id"].tolist() == ["T03-0", "T03-1", "T03-2"]
    assert replay.customers["adopted"].str.count("EV").sum() == stored.evs[3, 15] > 0
    daily = hours["ageing_years"].to_numpy().reshape(-1, 24).sum(axis=1)
    assert list(replay.worst_days.index.day_of_year - 1) == list(np.argsort(-daily)[:3])


def test_sizes_from_replays_equal_those_of_a_run_with_sizing(results, sized, feeder):
    story = abm.explain(results, "T03", feeder=feeder)
    expected = size_risks(sized, "T03", year=story.order["year"])[list(story.sizes)]
    assert story.sizes_from == 6 and expected["failure_probability"].max() > 0.5
    np.testing.assert_allclose(story.sizes, expected, rtol=1e-4, atol=1e-12)
    assert abm.explain(sized, "T03").sizes["kva"].nunique() == 5  # with no feeder at hand
    assert "from 2 of the 6" in " ".join(
        abm.explain(results, "T03", feeder=feeder, replays=2).describe().split()
    )


@given(st.integers(1, 3000), st.integers(1, 200))
def test_strata_cover_every_realization_once(total, count):
    edges = strata(total, count)
    assert (edges[0], edges[-1], len(edges)) == (0, total, min(total, count) + 1)
    assert (np.diff(edges) > 0).all()


def test_what_cannot_be_replayed_is_left_out_with_the_cure(results, feeder, study):
    class Keen(abm.Meter):
        def adoption_weight(self, technology):
            return 3.0 if self.attributes["has_garage"] else 1.0

    ruled = study(realizations=1, years=3, agents=[Keen])
    edited = dataclasses.replace(feeder, load_kw=feeder.load_kw * 1.01)
    cases = {
        "built in Python": abm.explain(results, "T00"),
        "data differs": abm.explain(results, "T00", feeder=edited),
        "no rules of your own": abm.explain(results, "T00", feeder=feeder, agents=[Keen]),
        "your rules (Keen)": abm.explain(ruled, "T00", feeder=feeder),
        "stored ageing": abm.explain(dataclasses.replace(results, seed=2), "T00", feeder=feeder),
    }
    for reason, story in cases.items():
        assert story.replay is None and story.sizes is None and reason in story.missing[0]
        assert "chance of failure" in story.describe()
    assert abm.explain(ruled, "T00", feeder=feeder, agents=[Keen]).missing == []


def test_without_the_realizations_the_means_remain(sized, tmp_path):
    sized.save(tmp_path)
    plan = abm.plan_upgrades(sized)
    shutil.rmtree(tmp_path / "realizations")
    story = abm.explain(tmp_path, "T00", plan=plan)
    assert story.order and "--resume" in story.missing[0] and "highest" not in story.risk
    assert all(path.stat().st_size for path in story.save(tmp_path))


def test_a_unit_of_a_territory_is_found_in_its_own_feeder(study):
    feeders = [dataclasses.replace(small_feeder(n, seed=n), name=f"F{n}") for n in (2, 3)]
    results = study(feeders, realizations=2, years=4)
    story = abm.explain(results, "T02", feeder=feeders)
    assert story.transformer_id == "F3/T02" and story.missing == []
    np.testing.assert_allclose(story.replay.customers["peak_kw"], feeders[1].load_kw[6:].max(1))
    with pytest.raises(abm.InputError, match="'F2/T01', 'F3/T01'"):
        abm.explain(results, "T01")


@pytest.mark.parametrize("bad", [{"year": 1999}, {"realization": 6}, {"replays": 0}])
def test_bad_options_are_refused(results, bad):
    with pytest.raises(abm.InputError, match=next(iter(bad))):
        abm.explain(results, "T00", **bad)


@pytest.mark.slow
def test_generation_is_drawn_below_the_axis(study, feeder):
    solar = {"solar": {"midpoint_year": 2026, "max_share": 1}}
    story = abm.explain(
        study(realizations=1, years=4, rules=solar), "T00", feeder=feeder, year=2028
    )
    hours = story.replay.hours
    parts = hours[[f"{name}_kw" for name in story.replay.loads]]
    np.testing.assert_allclose(parts.sum(axis=1), hours["load_kw"], atol=1e-9)
    ax = story.plot("load", ax=Figure().subplots())
    assert ax.get_ylim()[0] < 0 and "Solar" in ax.get_legend_handles_labels()[1]

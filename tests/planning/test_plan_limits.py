"""A plan that keeps to limits, against every possible plan worked out in plain loops."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from planning.futures import (
    PRICES,
    Futures,
    failure_table,
    keeps_limits,
    orders_of,
    unit_cost,
)

from abm import InputError, plan_upgrades
from abm.planning import cost_curve
from abm.results.realization import calendar_hazard

COST, CHANCE = "plan.breach_cost", "plan.max_breach_probability"


class Breaching(Futures):
    """A unit has the breach `bits` above `limit_pu`."""

    def __init__(self, count=3, *, limit_pu=1.4, bits=1, **options):
        self._limit_pu, self._bits = limit_pu, bits
        super().__init__(count, **options)

    def _simulate(self, start, growth, key):
        run = super()._simulate(start, growth, key)
        load = run.peak_load_pu[:, None] * (self._sizes[:, :1] / self._sizes)[:, :, None]
        bits = ((load > self._limit_pu) * self._bits).astype(np.uint8)
        return replace(run, breaches=bits[:, 0], replacement_breaches=bits)


def unit_figures(futures, settings, row, upgrade):
    """One transformer's years over the allowed chance, its cost, and its expected breaches."""
    years, runs = futures.scenario.years, futures._runs
    weight = [2 - (1 + settings.return_rate) ** t for t in range(years)]
    last, option = upgrade or (years - 1, 0)
    passes, paid = np.zeros(years), np.zeros(years)
    cost = unit_cost(futures, settings, row, upgrade if settings.sizing else None)
    for run in runs:
        failed, age = [0, *run.failure_probability[row]], 0
        for t in range(last + 1):
            passes[t] += bool(run.breaches[row, t])
            paid[t] += bool(run.breaches[row, t]) * (1 - failed[t]) / len(runs)
        for t in range(last + 1, years):
            if not settings.sizing:
                cost -= settings.failure_cost * (failed[t + 1] - failed[t]) * weight[t] / len(runs)
                continue
            old_age = calendar_hazard(futures.scenario.failure, t - last - 1)
            serving = (1 - failed[last + 1]) * math.exp(-((age / 112) ** 3.5) - old_age)
            passes[t] += bool(run.replacement_breaches[row, option, t])
            paid[t] += bool(run.replacement_breaches[row, option, t]) * serving / len(runs)
            age += run.replacement_ageing_years[row, option, t]
        if upgrade and not settings.sizing:
            cost += settings.upgrade_cost * (1 - failed[last + 1]) * weight[last] / len(runs)
    highest = settings.max_breach_probability
    over = 0 if highest is None else (passes / len(runs) > highest).sum()
    return over, cost + settings.breach_cost * paid @ weight, paid.sum()


def best_of_all(futures, settings, allowed=lambda orders: True):
    years, menus = futures.scenario.years, []
    for row, name in enumerate(futures.transformers["transformer_id"]):
        menu = [(unit_figures(futures, settings, row, None), None)]
        for t, option in itertools.product(range(years), range(3 if settings.sizing else 1)):
            kva = futures._sizes[row, option]
            order = (name, t, kva, PRICES[kva] if settings.sizing else settings.upgrade_cost)
            menu.append((unit_figures(futures, settings, row, (t, option)), order))
        menus.append(menu)
    plans = [
        ([*map(sum, zip(*(own for own, _ in plan), strict=True))], [o for _, o in plan if o])
        for plan in itertools.product(*menus)
    ]
    plans.sort(key=lambda plan: plan[0])
    return next(
        f for f, orders in plans if keeps_limits(orders, settings, years) and allowed(orders)
    )


@pytest.mark.parametrize("fleet", range(3))
@pytest.mark.parametrize("heeding", [{COST: 4000}, {CHANCE: 0}, {COST: 900, CHANCE: 1 / 3}])
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"plan.sizing": False, "plan.max_per_year": 1},
        {"plan.max_per_year": 1, "plan.lead_time_years": 1, "plan.must_do": ["T002"]},
        {"plan.budget": [13300, 6500, 7000, 7000], "plan.exclude": ["T001"]},
        {"plan.budget": 13500, "plan.stock": {25: 1, 50: 0}, "failure.calendar_hazard": True},
    ],
)
def test_no_plan_leaves_fewer_years_over_or_as_few_for_less(fleet, heeding, limits):
    futures = Breaching(fleet=fleet, changes=heeding | limits)
    plan = plan_upgrades(futures)
    over, cost, breaches = best_of_all(futures, plan.settings)
    summary = json.loads(json.dumps(plan.summary()))
    assert plan.status == "optimal" and keeps_limits(orders_of(plan), plan.settings, 4)
    assert summary.get("unit_years_over", 0) == over
    assert plan.expected_cost == pytest.approx(cost)
    assert summary["expected_breaches"] == pytest.approx(breaches)
    assert np.mean([plan.outcome(run).cost for run in futures._runs]) == pytest.approx(cost)
    alone = np.sum([unit_figures(futures, plan.settings, row, None) for row in range(3)], axis=0)
    names = ("unit_years_over", "expected_cost", "expected_breaches")
    assert [summary.get(f"{name}_no_plan", 0) for name in names] == pytest.approx(alone)


def test_your_constraints_hold_and_see_only_dollars():
    futures, seen = Breaching(changes={CHANCE: 0}), []

    def one_in_all(model):
        seen.append(model.choices["expected_saving"].max())
        return model.count() <= 1

    plan = plan_upgrades(futures, constraints=one_in_all)
    over, cost, _ = best_of_all(futures, plan.settings, lambda orders: len(orders) <= 1)
    assert (len(plan.over_limit), plan.expected_cost) == (over, pytest.approx(cost))
    assert len(seen) == 1 and seen[0] < plan.settings.failure_cost


@pytest.mark.parametrize("heeding", [{COST: 4000}, {CHANCE: 0}])
def test_the_cost_curve_is_each_crews_own_plan(heeding):
    futures = Breaching(6, changes=heeding | {"plan.max_per_year": 2})
    for row in cost_curve(plan_upgrades(futures), limits=[0, 1, 2, 6]).to_dict("records"):
        plan = plan_upgrades(futures, max_per_year=row["max_per_year"])
        assert (row["expected_cost"], row["gap"]) == (pytest.approx(plan.expected_cost), 0)
        assert row.get("unit_years_over") == plan.summary().get("unit_years_over")


def test_a_mix_weighs_its_breaches():
    calm, busy = (Breaching(growth=growth, changes={COST: 4000}) for growth in (0.1, 2))
    plan = plan_upgrades([(calm, 3), (busy, 1)])
    costs = [np.mean([plan.outcome(run).cost for run in own._runs]) for own in (calm, busy)]
    assert plan.expected_cost == pytest.approx(np.average(costs, weights=[3, 1]))


@pytest.mark.parametrize("heeding", [{COST: 1e6}, {CHANCE: 0}])
@pytest.mark.parametrize(
    ("bits", "reason"),
    [(1, "load"), (2, "hot spot"), (4, "fuse"), (8, "voltage"), (10, "hot spot")],
)
def test_a_work_order_names_its_limit(heeding, bits, reason):
    plan = plan_upgrades(Breaching(bits=bits, changes=heeding | {"plan.must_do": "T000"}))
    reasons = plan.schedule.set_index("transformer_id")["reason"]
    assert reasons.pop("T000") == "must-do" and set(reasons) == {reason}
    assert f"{reason} {len(reasons)}" in plan.describe()


def test_the_reason_is_the_limit_that_the_upgrade_relieves_most():
    futures = Breaching(bits=8, changes={COST: 1e6})
    futures._runs[0].replacement_breaches[:] |= 1  # in one future, no size cures the load
    assert set(plan_upgrades(futures).schedule["reason"]) == {"voltage"}


@pytest.mark.parametrize("heeding", [{COST: 1}, {CHANCE: 1}])
def test_limits_that_hardly_count_leave_the_plan_to_failure_risk(heeding):
    futures = Breaching(6, growth=2)
    plain, heedful = plan_upgrades(futures), plan_upgrades(futures, changes=heeding)
    assert orders_of(heedful) == orders_of(plain) != []
    assert set(heedful.schedule["reason"]) == {"failure risk"}
    assert "reason" not in plain.schedule and plain.over_limit is None
    assert "limit:" not in plain.describe() and "expected_breaches" not in plain.summary()


def test_it_says_how_many_are_left_over_and_which():
    futures = Breaching(limit_pu=0.5, changes={CHANCE: 0.1, "plan.sizing": False})
    plan = plan_upgrades(futures, max_per_year=1, changes={"plan.exclude": ["T001"]})
    assert plan.by_year["units_over"].tolist() == [3, 2, 1, 1]
    assert plan.summary()["years_over"]["T001"] == [2025, 2026, 2027, 2028]
    said = plan.describe()
    assert "leaves 3 transformers over the allowed 10 % chance" in said
    assert "7 unit-years in all, against 12" in said and "Over for longest: T001, " in said
    within = plan_upgrades(Breaching(limit_pu=99, changes={CHANCE: 0.1}))
    assert within.over_limit.empty and "every transformer is within" in within.describe()


def test_a_search_with_no_time_still_gives_a_plan_within_the_limits():
    changes = {CHANCE: 0, "plan.budget": 20000, "plan.time_limit_s": 0}
    futures = Breaching(30, years=6, changes=changes)
    plan = plan_upgrades(futures)
    assert len(plan.schedule) and keeps_limits(orders_of(plan), plan.settings, 6)
    costs = [plan.outcome(run).cost for run in futures._runs]
    assert plan.expected_cost == pytest.approx(np.mean(costs))
    assert plan.status == "time_limit" and "as few unit-years over" in plan.describe()


@pytest.mark.parametrize("key", [COST, CHANCE])
def test_sources_without_breaches_are_refused(key):
    with pytest.raises(InputError, match=f"{key} needs .* these results lack"):
        plan_upgrades(Futures(), changes={key: 1})
    with pytest.raises(InputError, match=f"{key} needs .* a failure table lacks"):
        plan_upgrades(failure_table([[0.1, 0.2]]), changes={key: 1})

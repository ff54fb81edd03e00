"""Made-up futures in place of a simulation, and the plan's costs worked out in plain loops."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pandas as pd

from abm import Scenario
from abm.results.realization import Realization, calendar_hazard

LADDER = [10, 15, 25, 37.5, 50, 75, 100]
PRICES = {10: 6300, 15: 6400, 25: 6600, 37.5: 6800, 50: 7000, 75: 7400, 100: 7800}


def failure_table(failure, first_year=2025):
    count, years = np.shape(failure)
    return pd.DataFrame(
        {
            "transformer_id": np.repeat([f"T{i:03}" for i in range(count)], years),
            "year": np.tile(np.arange(years) + first_year, count),
            "failure_probability": np.ravel(failure),
        }
    )


def random_curves(seed, count, years=20):
    rng = np.random.default_rng(seed)
    scale, shape = rng.uniform(0.3, 2, (count, 1)) * years, rng.uniform(1, 8, (count, 1))
    return -np.expm1(-((np.arange(1, years + 1) / scale) ** shape))


class Futures:
    """What the planner reads of `Results`. The same `fleet` has the same transformers."""

    def __init__(self, count=4, years=4, *, fleet=0, seed=1, runs=3, growth=1.0, changes=None):
        base = {"years": years, "plan.sizing": True, "plan.size_steps": 2}
        self.scenario = Scenario().with_changes(base | (changes or {}))
        self.seed, self.realizations = seed, runs
        self.feeder, self.input_hashes, self.versions = {"synthetic": True}, {}, {}
        self.feeder["fingerprints"] = {"made up": ""}
        self.store = SimpleNamespace(path=None, read=lambda feeder, i: self.realization(i))
        rng = np.random.default_rng(fleet)
        step = rng.integers(0, 3, count)
        self.transformers = pd.DataFrame(
            {
                "transformer_id": [f"T{i:03}" for i in range(count)],
                "kva": np.take(LADDER, step).astype(float),
                "rating_kva": np.take(LADDER, step).astype(float),
                "customers": rng.integers(1, 9, count),
                "feeder_id": np.resize(["north", "south"], count),
                "service_years": np.full(count, self.scenario.failure.assumed_age_years),
            }
        )
        self._sizes = np.take(LADDER, step[:, None] + np.arange(3)).astype(float)
        start = rng.uniform(1, 1.9, (count, 1))
        self._runs = [self._simulate(start, growth, [fleet, seed, i]) for i in range(runs)]

    def realization(self, i):
        return self._runs[i]

    def matrix(self, column):
        return np.mean([getattr(run, column) for run in self._runs], axis=0)

    def _simulate(self, start, growth, key):
        years, settings = self.scenario.years, self.scenario.failure
        jumps = np.random.default_rng(key).exponential(growth / years, (len(start), years))
        load = start + jumps.cumsum(axis=1)
        by_size = load[:, None] * (self._sizes[:, :1] / self._sizes)[:, :, None]
        ageing = by_size**5 * 4 / years
        age = ageing[:, 0].cumsum(axis=1)
        old = calendar_hazard(settings, settings.assumed_age_years + np.arange(years + 1))
        none = np.zeros_like(age)
        return Realization(
            age_years=age,
            thermal_hazard=(age / 112) ** 3.5,
            calendar_hazard=none + old[1:] - old[0],
            peak_load_pu=load,
            **dict.fromkeys(["peak_hot_spot_c", "heat_pumps", "evs", "technologies"], none),
            **dict.fromkeys(["adopters", "ev_energy_kwh"], none),
            meters=np.array(len(start)),
            replacement_kva=self._sizes,
            replacement_ageing_years=ageing,
        )


def unit_cost(futures, settings, row, upgrade):
    """Expected cost of one transformer. `upgrade` is None or (year index, option)."""
    rate, years = settings.return_rate, futures.scenario.years
    weight = [2 - (1 + rate) ** t for t in range(years)]
    if settings.discounting == "ordinary":
        weight = [(1 + rate) ** -t for t in range(years)]
    customers = futures.transformers["customers"][row]
    loss = settings.failure_cost + settings.failure_cost_per_customer * customers
    total = 0
    for run in futures._runs:
        failed, last = [0, *run.failure_probability[row]], upgrade[0] if upgrade else years - 1
        total += sum(loss * (failed[t + 1] - failed[t]) * weight[t] for t in range(last + 1))
        if upgrade:
            standing, age, alive = 1 - failed[last + 1], 0, 1
            total += standing * PRICES[run.replacement_kva[row, upgrade[1]]] * weight[last]
            for t in range(last + 1, years):
                age += run.replacement_ageing_years[row, upgrade[1], t]
                old_age = calendar_hazard(futures.scenario.failure, t - last)
                now = math.exp(-((age / 112) ** 3.5) - old_age)
                total += standing * loss * (alive - now) * weight[t]
                alive = now
    return total / futures.realizations


def keeps_limits(orders, settings, years):
    """`orders` are (id, year index, kVA, dollars). Limits by year are numbers or full lists."""

    def of_year(limit, t):
        return limit[t] if isinstance(limit, tuple) else limit

    when = {name: t for name, t, _, _ in orders}
    checks = [len(when) == len(orders), not when.keys() & set(settings.exclude)]
    checks += [name in when for name in settings.must_do]
    checks += [when.get(name, 99) <= by - 2025 for name, by in settings.must_do_by.items()]
    checks += [t >= settings.lead_time_years for t in when.values()]
    for year in range(years):
        prices = [price for _, t, _, price in orders if t == year]
        checks.append(len(prices) <= of_year(settings.max_per_year, year))
        checks.append(settings.budget is None or sum(prices) <= of_year(settings.budget, year))
        for size, units in settings.stock.items():
            delivered = sum(units[: year + 1]) if isinstance(units, tuple) else units
            checks.append(sum(kva == size and t <= year for _, t, kva, _ in orders) <= delivered)
    return all(checks)


def orders_of(plan):
    table = plan.schedule
    sizes = table.get("new_kva", table["cost"] * 0)
    return list(
        zip(table["transformer_id"], table["year"] - 2025, sizes, table["cost"], strict=True)
    )


def brute_force(futures, settings, allowed=lambda orders: True):
    """The least cost over every possible plan, or infinity."""
    years, menus = futures.scenario.years, []
    for row, name in enumerate(futures.transformers["transformer_id"]):
        menu = [(unit_cost(futures, settings, row, None), None)]
        for t, option in itertools.product(range(years), range(3)):
            kva = futures._sizes[row, option]
            cost = unit_cost(futures, settings, row, (t, option))
            menu.append((cost, (name, t, kva, PRICES[kva])))
        menus.append(menu)
    for plan in sorted(itertools.product(*menus), key=lambda p: sum(cost for cost, _ in p)):
        orders = [order for _, order in plan if order]
        if keeps_limits(orders, settings, years) and allowed(orders):
            return sum(cost for cost, _ in plan)
    return math.inf

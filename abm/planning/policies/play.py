"""Play a policy through one realization, year by year, with failures drawn at random."""

from __future__ import annotations

import numpy as np

from abm.planning.choices import Choices
from abm.planning.policies.fleet import ORIGINAL, Fleet
from abm.planning.policies.thresholds import Rule

MEASURES = ("cost", "failures", "upgrades")
Orders = tuple[np.ndarray, np.ndarray, np.ndarray]


def play(fleet: Fleet, fixed: Choices, rule: Rule | None, luck: np.ndarray) -> np.ndarray:
    """Return `MEASURES` for each lane, [measure, lane].

    `fixed` upgrades are carried out unless the unit has failed by then, and `rule` may use what
    they leave of the limits. `luck` is uniform, [year, lane or 1, transformer].

    Luck decides what is in service next year, but each year is charged at its probabilities. That
    has the same mean as counting failures, with less noise.
    """
    catalogue, terms = fleet.catalogue, fleet.catalogue.terms
    count = len(fleet.option)
    totals = np.zeros((len(MEASURES), count))
    crews = _Crews(fleet, fixed)
    for year, weight in enumerate(terms.weights):
        # The first year stands in for the one before the study.
        seen = max(year - 1 - terms.settings.lead_time_years, 0)
        due = fixed[fixed.year == year]
        lanes, which = np.nonzero(fleet.installed[:, due.row] == ORIGINAL)
        rows, options = due.row[which], due.option[which]
        if not terms.settings.sizing:
            options = fleet.next_size(lanes, rows, year, seen)
        if rule is not None and year >= terms.settings.lead_time_years:
            parts = zip((lanes, rows, options), crews.order(rule, year, seen), strict=True)
            lanes, rows, options = (np.concatenate(part) for part in parts)
        risk = fleet.risk(year)
        done = 1 - risk[lanes, rows]
        spent = np.bincount(lanes, done * catalogue.price[rows, options], count)
        cost = weight * (risk @ terms.failure_cost + spent)
        totals += cost, risk.sum(axis=1), np.bincount(lanes, done, count)
        failed = luck[year] < risk
        standing = ~failed[lanes, rows]
        fleet.replace(lanes[standing], rows[standing], options[standing], year)
        lanes, rows = np.nonzero(failed)
        fleet.replace(lanes, rows, fleet.next_size(lanes, rows, year, year), year)
    return totals


class _Crews:
    """What the fixed upgrades leave to a rule of each year's crews, budget and stock."""

    def __init__(self, fleet: Fleet, fixed: Choices) -> None:
        catalogue, terms = fleet.catalogue, fleet.catalogue.terms
        years = len(terms.years)
        self.fleet = fleet
        self.crew, self.budget, stock = terms.room_left(fixed.year, fixed.price, fixed.new_kva)
        self.free_from = np.where(terms.excluded, years, 0)
        self.free_from[fixed.row] = fixed.year + 1
        # Shelf 0 holds every size in free supply.
        self.shelf = np.zeros(catalogue.kva.shape, dtype=int)
        self.supply = np.array([np.full(years, np.inf), *stock.values()])
        for shelf, kva in enumerate(stock, 1):
            self.shelf[catalogue.kva == kva] = shelf
        self.drawn = np.zeros((len(fleet.option), len(self.supply)))

    def order(self, rule: Rule, year: int, seen: int) -> Orders:
        """Go down each lane's list, and take every unit for which a size is at hand."""
        fleet, catalogue = self.fleet, self.fleet.catalogue
        score, least = rule.score(fleet, seen), rule.least_option(fleet)
        active = year < len(self.crew) - rule.rest_years[:, None]
        can = active & (self.free_from <= year) & (least <= catalogue.largest)
        lanes, rows = np.nonzero(can & (score > rule.threshold[:, None]))
        ranked = np.lexsort((-score[lanes, rows], lanes))
        lanes, rows = lanes[ranked], rows[ranked]
        wanted = np.maximum(fleet.next_size(lanes, rows, year, seen), least[lanes, rows])
        options = np.arange(catalogue.kva.shape[1])
        # The wanted size first, then larger ones, then smaller ones that are still a step up.
        distance = np.where(options >= wanted[:, None], options, 2 * len(options) - options)
        smallest = np.minimum(wanted, fleet.option[lanes, rows] + 1)
        allowed = (options >= smallest[:, None]) & (options <= catalogue.largest[rows, None])
        prices, shelves = catalogue.price[rows], self.shelf[rows]
        crew, budget = (np.full(len(score), limit[year]) for limit in (self.crew, self.budget))
        chosen, waiting = np.full(len(rows), -1), np.arange(len(rows))
        while len(waiting := waiting[crew[lanes[waiting]] > 0]):
            lane, shelf = lanes[waiting, None], shelves[waiting]
            fits = allowed[waiting] & (prices[waiting] <= budget[lane] + 1e-6)
            fits &= self.drawn[lane, shelf] < self.supply[shelf, year]
            waiting, fits = waiting[fits.any(axis=1)], fits[fits.any(axis=1)]
            first = np.flatnonzero(np.diff(lanes[waiting], prepend=-1))
            take = waiting[first]
            chosen[take] = np.where(fits[first], distance[take], np.inf).argmin(axis=1)
            crew[lanes[take]] -= 1
            budget[lanes[take]] -= prices[take, chosen[take]]
            self.drawn[lanes[take], shelves[take, chosen[take]]] += 1
            waiting = np.delete(waiting, first)
        return lanes[chosen >= 0], rows[chosen >= 0], chosen[chosen >= 0]

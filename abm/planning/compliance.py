"""How far a finished plan keeps to the limits, and what drove each of its upgrades."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from abm.physics.breaches import BREACHES, has_breach
from abm.physics.failure import failure_probability
from abm.planning.breaches import Breaches, breach_bits, in_service, is_over, severities
from abm.planning.replacement import replacement_hazard, stream

if TYPE_CHECKING:
    from abm.planning.choices import Choices
    from abm.planning.curves import Curves
    from abm.results.realization import Realization
    from abm.scenario.transformer import FailureSettings
    from abm.utility.basis import PlanningBasis

LIMIT_NAMES = dict(zip(BREACHES, ("load", "hot spot", "fuse", "voltage"), strict=True))
# All that a plan's summary may gain, which a later plan must not inherit.
SUMMARY_KEYS = (
    "expected_breaches",
    "expected_breaches_no_plan",
    "unit_years_over",
    "unit_years_over_no_plan",
    "years_over",
)


class Compliance(NamedTuple):
    """A plan's further columns of `by_year`, each upgrade's reason, and `Plan.over_limit`."""

    by_year: dict[str, np.ndarray]
    reasons: np.ndarray
    over_limit: pd.DataFrame | None


def assess(curves: Curves, breaches: Breaches, basis: PlanningBasis, chosen: Choices) -> Compliance:
    after, highest = _after(chosen, basis), basis.settings.max_breach_probability
    spared, spared_severity = np.zeros((2, *after.shape))
    by_limit = np.zeros((len(BREACHES), *after.shape))
    for realization, settings, share in stream(curves.mix if len(chosen) else ()):
        old, new = breach_bits(realization, basis.settings)
        sparing = partial(spared_breaches, realization, settings, basis, chosen)
        spared += share * sparing(old > 0, new > 0)
        spared_severity += share * sparing(*severities(realization, basis))
        for total, name in zip(by_limit, BREACHES, strict=True):
            total += share * has_breach(old[chosen.row], name)
            total -= share * has_breach(new[chosen.row, chosen.option], name)
    no_plan = breaches.expected.sum(axis=0)
    by_year = {
        "expected_breaches": np.maximum(no_plan - spared.sum(axis=0), 0),
        "expected_breaches_no_plan": no_plan,
    }
    dollars = basis.costs.total(breaches=spared_severity)
    outlay = chosen.price * basis.costs.year_end_weights[chosen.year]
    gross = chosen.saving + outlay * (1 - curves.failure[chosen.row, chosen.year])
    for_limits, years_that_count, table = (dollars > gross / 2) & (chosen.saving > 0), after, None
    if highest is not None and chosen.cleared is not None:
        chance, new_chance = breaches.chance.copy(), breaches.new_chance[chosen.row, chosen.option]
        chance[chosen.row] = np.where(after, new_chance, chance[chosen.row])
        over, was_over = is_over(chance, highest), is_over(breaches.chance, highest)
        by_year |= {"units_over": over.sum(axis=0), "units_over_no_plan": was_over.sum(axis=0)}
        clears, table = chosen.cleared > 0, _over_limit(chance, over, basis)
        for_limits |= clears
        years_that_count = np.where(clears[:, None], (was_over & ~over)[chosen.row], after)
    most = (by_limit * years_that_count).sum(axis=2).round(9).argmax(axis=0)
    forced = (basis.capacity.deadline[chosen.row] >= 0) | ((chosen.saving <= 0) & ~for_limits)
    limit = np.array([*LIMIT_NAMES.values()])[most]
    reasons = np.where(forced, "must-do", np.where(for_limits, limit, "failure risk"))
    return Compliance(by_year, reasons, table)


def breaches_no_plan(realization: Realization, old: np.ndarray) -> np.ndarray:
    """Each year's expected breaches by units in service, with no upgrades.

    `old` says where today's units pass a limit, or else how severely.
    """
    return (old * in_service(realization.failure_probability)).sum(axis=0)


def spared_breaches(
    realization: Realization,
    settings: FailureSettings,
    basis: PlanningBasis,
    chosen: Choices,
    old: np.ndarray,
    new: np.ndarray,
) -> np.ndarray:
    """The old unit's expected breaches after each upgrade, less the new one's, [upgrade, year].

    `old` is as for `breaches_no_plan`, and `new` is the same for each option.
    """
    failure = realization.failure_probability[chosen.row]
    spared = old[chosen.row] * in_service(failure)
    if basis.settings.sizing:
        hazard = replacement_hazard(realization, settings, chosen.row, chosen.option, chosen.year)
        done = 1 - failure[np.arange(len(chosen)), chosen.year]
        serving = done[:, None] * in_service(failure_probability(hazard))
        spared -= new[chosen.row, chosen.option] * serving
    return spared * _after(chosen, basis)


def _after(chosen: Choices, basis: PlanningBasis) -> np.ndarray:
    """The years that each new unit serves, [upgrade, year]."""
    return np.arange(len(basis.years)) > chosen.year[:, None]


def _over_limit(chance: np.ndarray, over: np.ndarray, basis: PlanningBasis) -> pd.DataFrame:
    row, year = np.nonzero(over)
    table = pd.DataFrame(
        {
            "transformer_id": basis.transformers["transformer_id"].array[row],
            "year": basis.years[year],
            "breach_probability": np.minimum(chance[row, year], 1),
        }
    )
    return table.sort_values(["transformer_id", "year"], ignore_index=True)

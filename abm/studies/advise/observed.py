"""Move the scenarios' weights toward those that foresaw the adoption seen so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from scipy import special, stats

from abm.errors import InputError
from abm.physics.adoption import logistic_share
from abm.scenario import Scenario
from abm.scenario.devices import Curve
from abm.text import did_you_mean

# Assumed: how far a share strays from the right curve, in log odds. That is about a quarter of a
# small share. The tails are heavy, so that one odd year does not rule a scenario out.
_SPREAD, _FREEDOM = 0.25, 4
_FAR = 3


def reweighted(
    weights: np.ndarray, scenarios: Sequence[Scenario], observed: Mapping[str, float]
) -> tuple[np.ndarray, list[str]]:
    """Bayes' rule, and a note for each share that no scenario comes near."""
    if not isinstance(observed, Mapping):
        raise InputError('observed: give shares by technology, such as {"ev": 0.02}.')
    year = scenarios[0].start_year - 1
    notes: list[str] = []
    for name, share in observed.items():
        if not isinstance(share, Real) or not 0 < float(share) < 1:
            raise InputError(
                f"observed: {name} is {share!r}. Give the share of meters with one at the end of "
                f"{year}, between 0 and 1, such as 0.02 for 2 %."
            )
        foreseen = np.array([_share(scenario, name, year) for scenario in scenarios])
        misses = (special.logit(share) - special.logit(foreseen.clip(1e-6, 1 - 1e-6))) / _SPREAD
        weights = weights * stats.t.pdf(misses, _FREEDOM)
        if np.abs(misses).min() > _FAR:
            notes.append(
                f"The observed {name} share, {share:.1%}, is far from every scenario's for {year} "
                f"({foreseen.min():.1%} to {foreseen.max():.1%}), so they may grow wrongly too. "
                f"Start the curves from it: set adoption.base_year={year} and each share_now."
            )
    return weights / weights.sum(), notes


def _share(scenario: Scenario, name: str, year: int) -> float:
    curves: dict[str, Curve] = {"heat_pump": scenario.heat_pump, "ev": scenario.ev}
    curves |= {key: rule for key, rule in scenario.rules if isinstance(rule, Curve)}
    if name not in curves:
        raise InputError(
            f"observed: scenario '{scenario.name}' has no curve for '{name}'."
            f"{did_you_mean(str(name), curves)} It has: {', '.join(curves)}."
        )
    values = curves[name].model_dump(include={*Curve.model_fields})
    return logistic_share(year, base_year=scenario.adoption.base_year, **values)

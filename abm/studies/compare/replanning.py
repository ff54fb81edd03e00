"""How far the number of planned upgrades would move with other random draws."""

import dataclasses

import numpy as np

from abm.planning import plan_upgrades
from abm.planning.breaches import heeds_limits
from abm.results.results import Results

REPLANS = 20
_FEWEST_REALIZATIONS = 4


def upgrades_from_halves(results: Results) -> np.ndarray:
    """The upgrades in `REPLANS` plans, each made from one of every two realizations.

    A mean over such a half varies around the whole as the whole varies around the truth. Every
    run is halved alike, so the counts pair. They are NaN where a plan may take a minute, or rests
    on breaches too.
    """
    pairs, settings = results.realizations // 2, results.scenario.plan
    skipped = settings.sizing or settings.budget is not None or heeds_limits(settings)
    if 2 * pairs < _FEWEST_REALIZATIONS or skipped:
        return np.full(REPLANS, np.nan)
    shape = results.matrix("failure_probability").shape
    sums, rng = np.zeros((REPLANS, *shape), np.float32), np.random.default_rng(0)
    for pair in range(pairs):
        both = [results.realization(2 * pair + i).failure_probability for i in (0, 1)]
        for total, which in zip(sums, rng.integers(2, size=REPLANS), strict=True):
            total += both[which]
    table = results.transformers[["transformer_id"]].merge(results.adoption[["year"]], how="cross")
    halves = (
        table.assign(failure_probability=total.ravel().astype(float) / pairs) for total in sums
    )
    plans = (plan_upgrades(dataclasses.replace(results, failure=half)) for half in halves)
    return np.array([len(plan.schedule) for plan in plans], float)

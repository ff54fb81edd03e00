"""What the energy lost as heat costs a fixed plan, and how each upgrade changes that.

A unit that fails is taken to be followed by one that loses as much.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.errors import InputError
from abm.physics.losses import lost_kwh
from abm.planning.breaches import after_each_year
from abm.planning.replacement import stream

if TYPE_CHECKING:
    from abm.planning.curves import Mix
    from abm.results.realization import Realization
    from abm.utility.basis import PlanningBasis


class EnergyCosts(NamedTuple):
    """Discounted dollars.

    Attributes:
        no_plan: For all of today's units, over the whole study.
        saved: By each upgrade, [transformer, option, year]. It is negative if the new unit's core
            loses more than its windings save.
    """

    no_plan: float
    saved: np.ndarray


def energy_costs(realization: Realization, basis: PlanningBasis) -> EnergyCosts:
    """Return the costs in one future."""
    costs, sizing = basis.costs, basis.sizing
    realization.require_energy(costs)
    assert realization.rms_load_kva is not None
    squares = realization.rms_load_kva.astype(float)[:, None] ** 2
    first = (own[:, None, None] for own in (sizing.first_kva, *sizing.first_losses_percent))
    old_kwh = new_kwh = lost_kwh(*first, squares)  # type: ignore[call-arg]
    if basis.settings.sizing and realization.replacement_kva is not None:
        kva, rows = realization.replacement_kva[:, :, None], np.arange(len(squares))[:, None, None]
        new_kwh = lost_kwh(kva, *sizing.losses_percent(rows, kva), squares)
    saved = after_each_year(costs.dollars(lost_kwh=old_kwh - new_kwh) * costs.weights)
    standing = 1 - realization.failure_probability[:, None]
    return EnergyCosts(float(costs.total(lost_kwh=old_kwh).sum()), np.nan_to_num(saved * standing))


def mean_energy_costs(mix: Mix, basis: PlanningBasis) -> EnergyCosts:
    """Read every realization. A failure table, whose `mix` is empty, is refused."""
    if not mix:
        raise InputError(
            "plan.energy_cost_per_kwh needs each unit's load, which a failure table lacks. "
            "Plan from the unedited folder of `abm run`, or set it to 0."
        )
    no_plan, saved = 0.0, np.zeros(())
    for realization, _, share in stream(mix):
        own = energy_costs(realization, basis)
        no_plan, saved = no_plan + share * own.no_plan, saved + share * own.saved
    return EnergyCosts(no_plan, saved)

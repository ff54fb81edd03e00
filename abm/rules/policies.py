"""Simple policies for a utility. Each is stated once, for agents and for tuning alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from abm.agents import Utility
from abm.errors import InputError
from abm.scenario.limits import LIKELY
from abm.scenario.utility import UtilitySettings
from abm.text import did_you_mean
from abm.utility.actions import NO_ORDERS, UPGRADE, Orders
from abm.utility.sizing import rank_sizes

if TYPE_CHECKING:
    from abm.utility.fleet import Fleet


class Policy(Utility):
    """A utility whose `orders` depend on the `Fleet` alone, so that it can be tuned quickly.

    Attributes:
        tuned: Values that take the place of the scenario's `utility` settings, by name.
        forecast_kva: By transformer id and then by year, the size that a forecast found best.
        first: Another policy, which has the first call on each year's crews and money.
    """

    tuned: ClassVar[Mapping[str, Any]] = {}
    forecast_kva: ClassVar[Mapping[str, Mapping[int, float]]] = {}
    first: ClassVar[type[Policy] | None] = None

    def step(self) -> None:
        for stage in self.stages():
            _, rows, sizes, action = stage.orders(self.fleet())
            for row, kva in zip(rows.tolist(), sizes.tolist(), strict=True):
                unit = self.model.transformers[row]
                if action == UPGRADE:  # through the method that a rule may have overridden
                    self.replace(unit, kva)
                else:
                    self.model.utility_operations.order(unit, kva, action)

    @classmethod
    def stages(cls) -> list[type[Policy]]:
        """Return the policies that order in turn: any that goes `first`, and then this one."""
        return [*cls.first.stages(), cls] if cls.first else [cls]

    @classmethod
    def orders(cls, fleet: Fleet) -> Orders:
        """Return this year's orders, which must fit what is left of the limits."""
        return NO_ORDERS

    @classmethod
    def using(cls, **attributes: Any) -> type[Self]:
        """Return a subclass with these class attributes, such as `tuned` or `schedule`."""
        for name in {*attributes.get("tuned", ())} - {*UtilitySettings.model_fields}:
            hint = did_you_mean(name, UtilitySettings.model_fields)
            raise InputError(f"tuned: '{name}' is not a setting of the utility.{hint}")
        # No module of ours holds it, so it is sent to workers, and fingerprinted, by its values.
        return type(cls.__name__, (cls,), {**attributes, "__module__": "abm_policy"})


class ThresholdRule(Policy):
    """Upgrade the units whose `excess` is above 0, the highest first, until a limit is met."""

    most_pu: ClassVar[float] = np.inf  # no size that the last peak would load past this is taken

    @classmethod
    def excess(cls, fleet: Fleet, rule: Any) -> np.ndarray:
        """Return how far each unit is past the threshold. `rule` is the `utility` settings."""
        raise NotImplementedError

    @classmethod
    def renews(cls, fleet: Fleet) -> np.ndarray | bool:
        """Tell which units may get a new one of the same size. The others must go up."""
        return False

    @classmethod
    def orders(cls, fleet: Fleet) -> Orders:
        rule = fleet.settings.utility.model_copy(update=cls.tuned)
        arrival = fleet.year + UPGRADE.lead_years(fleet.book.basis)
        if rule.last_year is not None and arrival > rule.last_year:
            return NO_ORDERS
        excess = np.where(fleet.book.may_order(fleet.years_done), cls.excess(fleet, rule), 0)
        futures, rows = np.nonzero(excess > 0)
        basis, peak_kva = fleet.book.basis, fleet.peak_kva[futures, rows]
        forecast_kva, ids = np.zeros(excess.shape[1]), basis.ids
        for row in np.unique(rows).tolist() if cls.forecast_kva else ():
            forecast_kva[row] = cls.forecast_kva.get(ids[row], {}).get(arrival, 0)
        preference = rank_sizes(
            basis.sizing.offered_kva[rows],
            fleet.rating_kva[futures, rows],
            needed_kva=np.maximum(peak_kva / rule.new_peak_pu, forecast_kva[rows]),
            renew=np.broadcast_to(cls.renews(fleet), excess.shape)[futures, rows],
            least_kva=peak_kva / cls.most_pu,
        )
        return fleet.book.allocate(
            fleet.years_done, futures, rows, excess[futures, rows], preference
        )


class PeakRule(ThresholdRule):
    """Upgrade a unit once a year's peak has passed `utility.peak_pu` times its rating."""

    @classmethod
    def excess(cls, fleet: Fleet, rule: Any) -> np.ndarray:
        return fleet.peak_load_pu - rule.peak_pu


class AgeingRule(ThresholdRule):
    """Upgrade a unit once last year's ageing, if kept up, would risk `utility.risk_dollars`."""

    @classmethod
    def excess(cls, fleet: Fleet, rule: Any) -> np.ndarray:
        return fleet.risk(rule.years_ahead) * fleet.failure_cost - rule.risk_dollars

    @classmethod
    def renews(cls, fleet: Fleet) -> np.ndarray:
        return ~fleet.is_new  # an old unit may only need renewing


class Urgent(ThresholdRule):
    """In the first year, replace the units that are more likely than not to fail in it."""

    most_pu = 1.5

    @classmethod
    def excess(cls, fleet: Fleet, rule: Any) -> np.ndarray:
        likely = (fleet.risk(1) >= LIKELY) & (fleet.years_done == 0)
        return likely * (fleet.risk(1) + 1e-3 * fleet.peak_load_pu)

    @classmethod
    def renews(cls, fleet: Fleet) -> bool:
        return True

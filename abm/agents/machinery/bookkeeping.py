"""The agents' base classes, which seat them in tables, key their draws and count their devices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from abm.agents.machinery.base import FeederAgent
from abm.agents.machinery.parameters import Parameter
from abm.agents.machinery.stepping import heat
from abm.feeder.graph import SUBSTATION
from abm.kernels.streams import purpose_key, stream_key, text_key

if TYPE_CHECKING:
    from abm.agents import Meter
    from abm.model import FeederModel
    from abm.utility.fleet import Fleet

_ANY_SHAPE = {"share_now": 0.5, "midpoint_year": 2000}


class _Counts(Mapping[str, int]):
    """It lists only what a home has, but counts 0 of anything else."""

    def __init__(self, counts: dict[str, int], model: FeederModel) -> None:
        self._counts, self._model = counts, model

    def __getitem__(self, technology: str) -> int:
        if technology not in self._counts:
            self._model.check_technology(technology)
        return self._counts.get(technology, 0)

    def get(self, technology: str, default: Any = None) -> Any:
        return self[technology] or default

    def __contains__(self, technology: object) -> bool:
        return technology in self._counts

    def __iter__(self) -> Iterator[str]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return repr(self._counts)


class MeterBase(FeederAgent):
    row: int
    """Its place in `model.meters`."""

    def __init__(self, model: FeederModel, row: int) -> None:
        super().__init__(model)
        self.row = row
        self.node, self.stream_id, _, self._owned = model.prepared.meters[row]
        model.meter_table.seat(self, row)

    def __repr__(self) -> str:
        return f"meter '{self.node[1]}'"

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Its row of `meters.csv`, by column name."""
        return self.model.prepared.meters[self.row].attributes.copy()

    @property
    def owned(self) -> Mapping[str, int]:
        """How many it has of each technology, those in its measured load included."""
        return _Counts(self._owned, self.model)

    def has(self, technology: str) -> bool:
        """Tell whether it owns a device of this technology, such as `"ev"`."""
        if technology in self._owned:
            return True
        if technology not in self.model.device_types:
            self.model.check_technology(technology)
        return False

    def assume_owned(self, technology: str) -> None:
        """Take it to have had one in the measured year, so that the device adds no load."""
        self._count(technology, +1)
        if technology == "heat_pump":
            self.model.conditions.assume_pump(self.row)

    def _count(self, technology: str, change: int) -> int:
        """Note a device that is installed or removed. Returns how many there were."""
        before = self._owned.get(technology, 0)
        self._owned = {**self._owned, technology: before + change}  # the first is shared
        if not before + change:
            del self._owned[technology]
        self.model.ownership[technology][self.row] = before + change
        return before


class DeviceBase(FeederAgent):
    technology: ClassVar[str]
    curve: ClassVar[Any]
    meter: Meter

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter.model)
        self.node = meter.node
        # A home's second device of a kind must not repeat the draws of its first.
        count = meter._count(self.technology, +1)
        if count:
            self.model.check_another(self.technology)
        self.stream_id = stream_key(meter.stream_id, purpose_key(self.technology), count, 0)

    def __repr__(self) -> str:
        return f"the {self.technology} of {self.meter!r}"

    @property
    def attributes(self) -> dict[str, Any]:
        """Its meter's row of `meters.csv`, by column name."""
        return self.meter.attributes

    @classmethod
    def curve_values(cls, model: FeederModel) -> dict[str, float]:
        """Return the three numbers of `curve` by name. Those set in the class body come first."""
        curve, own = cls.curve(model), model.class_attributes(cls)
        values: dict[str, Any] = {}
        for name in ("max_share", "share_now", "midpoint_year"):
            # A curve that levels off at 0 needs no shape.
            unused = [_ANY_SHAPE[name]] if values.get("max_share") == 0 else []
            value = getattr(cls if name in own else curve, name, *unused)
            values[name] = value.value(model) if isinstance(value, Parameter) else value
        return values

    def remove(self) -> None:
        """Take the device out of its home and out of the model."""
        if self in self.meter.devices:
            self.meter.devices.remove(self)  # type: ignore[arg-type]
            self.meter._count(self.technology, -1)
            if self._table is not None:
                self._table.remove(self)
        super().remove()


class TransformerBase(FeederAgent):
    row: int
    """Its place in `model.transformers`, and in arrays over transformers."""
    hot_spot_c: Any
    _thermal_state: Any = None
    _closing_c: float = 0.0
    _peak_within_c: float = -np.inf
    # While the engine calls `thermal_response`: what the built-in one found within the hours.
    _courses: list[np.ndarray] | None = None

    def __init__(self, model: FeederModel, row: int) -> None:
        super().__init__(model)
        self.row = row
        self.node, self.stream_id = model.prepared.transformers[row][:2]
        model.unit_table.seat(self, row)

    def __repr__(self) -> str:
        return f"transformer '{self.node[1]}'"

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Its row of `transformers.csv`, by column name."""
        return self.model.prepared.transformers[self.row].attributes.copy()

    def record_hours(self) -> None:
        """From the next step on, fill `hours` and `batteries`. This slows the one unit down."""
        self.model.recorded[self] = None

    def _heat_for_an_hour(self, load_pu: float, air_c: float) -> tuple[float, float]:
        """The closing hot spot from `thermal_response`, and the hour's mean `ageing_rate`."""
        if self.hot_spot_c != self._closing_c and not self.overrides("thermal_response"):
            self._thermal_state[0] += self.hot_spot_c - self._closing_c  # a rule set it
        hot_spot_c, rate, self._thermal_state = heat(
            self, np.array([load_pu]), np.array([air_c]), self._thermal_state
        )
        *within_c, self._closing_c = hot_spot_c[:, 0].tolist()
        self._peak_within_c = max([self._peak_within_c, *within_c])
        return self._closing_c, float(rate[0])

    def _closing_hot_spots_c(self, hot_c: np.ndarray) -> np.ndarray:
        """The last row of [moment, hour]. The rest is kept for the engine to age the unit by."""
        if self._courses is not None and len(hot_c) > 1:
            self._courses.append(hot_c)
        return hot_c[-1].copy()


class UtilityBase(FeederAgent):
    def __init__(self, model: FeederModel) -> None:
        super().__init__(model)
        self.node, self.stream_id = SUBSTATION, text_key("utility")

    def __repr__(self) -> str:
        return "the utility"

    def fleet(self) -> Fleet:
        """Return all that the utility knows now, as arrays: ages, peaks, prices and limits."""
        return self.model.operations.fleet()

"""How many realizations to run: a fixed number, or as many as a target precision needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from abm.errors import InputError
from abm.montecarlo.tally import Tally, failures_standard_error

USUAL, MOST = 100, 10_000
_MOST_ASKED = 1_000_000
# With fewer, a standard error is itself too rough to stop on.
FEWEST = 30


@dataclass(frozen=True)
class SampleSize:
    """The arguments of `simulate` that say when to stop. It documents each of them."""

    realizations: int | None = None
    standard_error: float | None = None
    unit_standard_error: float | None = None

    def __post_init__(self) -> None:
        if self.realizations is not None:
            require_whole("realizations", self.realizations, 1)
            if self.realizations > _MOST_ASKED and not self.to_precision:
                raise InputError(
                    f"realizations is {self.realizations:,}, and each is a file on disk. Give "
                    f"{_MOST_ASKED:,} at most. A few hundred are enough for most questions."
                )
        for name in ("standard_error", "unit_standard_error"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} is {value!r}. Give a number above 0.")

    @property
    def to_precision(self) -> bool:
        return bool(self.standard_error or self.unit_standard_error)

    def next_count(self, tallies: Sequence[Tally]) -> int:
        """Return how many realizations to have after the next round; the present number to stop.

        It depends only on the statistics so far, so the number of workers cannot change it.
        """
        done = tallies[0].count
        if not self.to_precision:
            return int(self.realizations or USUAL)
        wanted = FEWEST
        if done:
            excess = self._excess(tallies)
            projected = math.ceil(done * min(excess**2, 2)) if done > 1 else done
            wanted = done if excess < 1 else max(projected, done + 10)
        return int(min(wanted, self.realizations or MOST))

    def outcome(self, tallies: Sequence[Tally]) -> dict[str, Any] | None:
        """Return the targets and whether they were reached, or None if there were no targets."""
        if not self.to_precision:
            return None
        return asdict(self) | {"reached": bool(self._excess(tallies) < 1)}

    def _excess(self, tallies: Sequence[Tally]) -> float:
        """Return the largest ratio of a standard error to its target."""
        ratios = []
        if self.standard_error:
            ratios.append(failures_standard_error(tallies) / self.standard_error)
        if self.unit_standard_error:
            worst = max(tally.standard_error().max() for tally in tallies)
            ratios.append(worst / self.unit_standard_error)
        return float(max(ratios))


def require_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} up.")

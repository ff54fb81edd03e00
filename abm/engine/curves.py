"""Read the adoption curves, and check a rule's own curve for mistakes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from abm.errors import RuleError
from abm.scenario.devices import Curve
from abm.scenario.section import validate

if TYPE_CHECKING:
    from abm.model import FeederModel

_CURE = (
    "Only the curve's growth from year to year adds adopters, so it must depend on `year` alone. "
    "For adoption that feeds on the current share, override Meter.adoption_chance."
)


def target_share(model: FeederModel, technology: str, year: int) -> float:
    kind = model.device_types[technology]
    share = float(kind.target_share(model, year))
    if not math.isfinite(share):
        raise RuleError(f"Rule {kind.__name__}.target_share, in {year}: gave {share}, not a share.")
    return share


def growth(model: FeederModel, technology: str) -> float:
    """Return the share of all meters that the curve gains this year."""
    before, now = (target_share(model, technology, model.year + step) for step in (-1, 0))
    kind = model.device_types[technology]
    if "target_share" in model.class_attributes(kind):
        rule = f"Rule {kind.__name__}.target_share"
        if not math.isclose(model.last_targets.get(technology, before), before):
            model.warn(f"{rule} changes its answer for a year as the run goes on. {_CURE}")
        elif now < before:
            model.warn(f"{rule} falls, but no device is taken out. Call its remove() in step().")
        if now > 1 + 1e-9:
            model.warn(f"{rule} is over 1. Give a share from 0 to 1, and not a percentage.")
        model.last_targets[technology] = now
    return now - before


def check_curve(model: FeederModel, technology: str) -> None:
    """Hold a rule's own logistic curve to the limits that a scenario's has."""
    kind = model.device_types[technology]
    if "target_share" in model.class_attributes(kind):
        _check_it_grows(model, technology)
        return
    try:
        values = kind.curve_values(model)
    except AttributeError:
        raise RuleError(
            f"Rule {kind.__name__}: give it share_now and midpoint_year, or its own target_share. "
            "If meters decide by a rule of their own, max_share = 0 is enough."
        ) from None
    try:
        validate(Curve, values, "").check_rises(kind.__name__, model.settings.adoption.base_year)
    except ValueError as error:
        raise RuleError(f"Rule {kind.__name__}: {str(error).strip(': .')}.") from None


def _check_it_grows(model: FeederModel, technology: str) -> None:
    kind = model.device_types[technology]
    try:
        years = range(model.year, model.settings.calendar_years.stop)
        shares = [target_share(model, technology, year) for year in years]
    except Exception:  # it may need a year under way, and then `growth` meets any fault
        return
    # A bare `return 0` means it. One that looks things up may well be reading the current share.
    looks_up = getattr(getattr(kind.target_share, "__code__", None), "co_names", ())
    if not np.ptp(shares) and looks_up:
        model.warn(
            f"Rule {kind.__name__}.target_share gives {shares[0]:.3g} for every year, so nobody "
            f"adopts. {_CURE}"
        )

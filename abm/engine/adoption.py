"""A year's adoption: the curve says how many, and the meters say who."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents import Meter
from abm.agents.machinery.rule_errors import checked_each, rule_error
from abm.errors import RuleError
from abm.physics.adoption import adoption_probabilities
from abm.physics.streams import first_uniforms, purpose_key
from abm.scenario.devices import Curve
from abm.scenario.section import validate

if TYPE_CHECKING:
    from abm.model import FeederModel


def adopt(model: FeederModel, technology: str) -> None:
    growth = target_share(model, technology, model.year)
    growth -= target_share(model, technology, model.year - 1)
    able = _able(model, technology)
    weights = np.ones(len(able))
    if model.overriding("adoption_weight"):
        # Loops, here and below: a comprehension forgets its `meter` when a rule raises.
        meters, stated = _meters(model, able), []
        for meter in meters:
            stated.append(meter.adoption_weight(technology))
        weights = checked_each(meters, "adoption_weight", stated, low=0)
    probabilities = adoption_probabilities(weights, growth * len(model.meters))
    purpose = purpose_key(f"adopt {technology}")
    model.adoption_draws = first_uniforms(
        model.run_key, purpose, model.prepared.meter_keys, model.year
    )
    # All decide before any installs, so that nobody's decision depends on the order of asking.
    for meter in _willing(model, technology, able, probabilities):
        meter.adopt(technology)


def usually_able(model: FeederModel, technology: str) -> np.ndarray:
    """The rows of the meters for which the built-in `can_adopt` holds, all worked out at once."""
    mean_kw = model.meter_table.column("winter_mean_kw" if technology == "heat_pump" else "mean_kw")
    return np.flatnonzero((model.ownership[technology] == 0) & (mean_kw >= model.occupied_kw))


def _able(model: FeederModel, technology: str) -> np.ndarray:
    """The rows of the meters that can adopt."""
    if not model.overriding("can_adopt", "is_occupied"):
        return usually_able(model, technology)
    rows = []
    for meter in model.meters:
        answer = meter.can_adopt(technology)
        if answer is True or (answer is not False and _yes(meter, "can_adopt", answer)):
            rows.append(meter.row)
    return np.array(rows, np.int64)


def _willing(
    model: FeederModel, technology: str, able: np.ndarray, probabilities: np.ndarray
) -> list[Meter]:
    if not model.overriding("will_adopt"):
        return _meters(model, able[model.adoption_draws[able] < probabilities])
    willing = []
    for meter, probability in zip(_meters(model, able), probabilities.tolist(), strict=True):
        answer = meter.will_adopt(technology, probability)
        if answer is not False and _yes(meter, "will_adopt", answer):
            willing.append(meter)
    return willing


def _meters(model: FeederModel, rows: np.ndarray) -> list[Meter]:
    return [model.meters[row] for row in rows.tolist()]


def _yes(meter: Meter, method: str, answer: Any) -> bool:
    if not isinstance(answer, np.bool_ | Real) or math.isnan(answer):
        raise rule_error(meter, method, f"gave {answer!r:.40}, where True or False is needed")
    return bool(answer)


def target_share(model: FeederModel, technology: str, year: int) -> float:
    kind = model.device_types[technology]
    share = float(kind.target_share(model, year))
    if not math.isfinite(share):
        raise RuleError(f"Rule {kind.__name__}.target_share, in {year}: gave {share}, not a share.")
    return share


def check_curve(model: FeederModel, technology: str) -> None:
    """Hold a rule's own logistic curve to the limits that a scenario's has."""
    kind = model.device_types[technology]
    if "target_share" in model.class_attributes(kind):
        return
    try:
        values = kind.curve_values(model)
    except AttributeError:
        raise RuleError(
            f"Rule {kind.__name__}: give it share_now and midpoint_year, or its own target_share."
        ) from None
    try:
        validate(Curve, values, "").check_rises(kind.__name__, model.settings.adoption.base_year)
    except ValueError as error:
        raise RuleError(f"Rule {kind.__name__}: {str(error).strip(': .')}.") from None

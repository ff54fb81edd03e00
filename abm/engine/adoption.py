"""A year's adoption: the meters' chances say how many, and their weights say who."""

from __future__ import annotations

from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents import Meter
from abm.agents.machinery.rule_errors import call_each, checked_each, note_agent, rule_error
from abm.engine import curves
from abm.engine.adoption_warnings import WatchedProbability, probability_ignored, settings_overruled
from abm.errors import InputError
from abm.kernels.streams import drawn_rank, first_uniforms, purpose_key
from abm.physics.adoption import adoption_probabilities
from abm.scenario.outlooks import start_share
from abm.scenario.rules import not_on_offer

if TYPE_CHECKING:
    from abm.model import FeederModel


def adopt(model: FeederModel, technology: str) -> None:
    """Have the meters decide on one technology for this year, and install the devices."""
    expected = curves.growth(model, technology) * len(model.meters)
    able = _able(model, technology)
    model.curve_chance = min(max(expected, 0) / max(len(able), 1), 1.0)
    rebate = model.settings.rules.rebate
    rebated = bool(rebate and technology in rebate.technologies)
    probabilities, shaped = np.full(len(able), model.curve_chance), rebated
    if model.overriding("adoption_chance", "adoption_weight"):
        probabilities, shaped = _shared_out(model, technology, able, expected, rebated)
    model.adoption_draws = _draws(model, f"adopt {technology}")
    # All decide before any installs, so that nobody's decision depends on the order of asking.
    call_each(_willing(model, technology, able, probabilities, shaped), "adopt", technology)


def _shared_out(
    model: FeederModel, technology: str, able: np.ndarray, expected: float, rebated: bool
) -> tuple[np.ndarray, bool]:
    """Return the probabilities from chances and weights, and whether any rule shaped them."""
    chances = weights = np.ones(len(able))
    if own_chances := bool(model.overriding("adoption_chance")):
        chances = _asked(model, able, "adoption_chance", technology, high=1)
        expected = chances.sum()
        own_chances = bool((chances != model.curve_chance).any())
    if own_chances:
        model.warn(*settings_overruled(model, technology))
    if model.overriding("adoption_weight"):
        weights = _asked(model, able, "adoption_weight", technology, high=np.inf)
    adjusted = rebated or bool(len(able) and np.ptp(weights))
    if adjusted and own_chances and expected and np.isin(chances, (0, 1)).all():
        model.warn(
            f"Every home's adoption_chance for '{technology}' is 0 or 1, which weights, neighbours "
            "and a rebate cannot shift. Give chances in between, or turn those off."
        )
    return adoption_probabilities(chances * weights, expected), adjusted or own_chances


def begin(model: FeederModel) -> None:
    """Check the curves and the technologies named, and bring each up to its starting share."""
    for technology in model.device_types:
        curves.check_curve(model, technology)
    rules, start_shares = model.settings.rules, model.settings.adoption.start_shares
    named = {f"rules.{name}": tables for name, tables in rules.emergent.items()}
    for key, technologies in (named | {"adoption.start_shares": start_shares}).items():
        for name in (name for name in technologies if name not in model.device_types):
            raise InputError(f"{key}.{name}: {not_on_offer(name, model.device_types)}")
    for technology in start_shares:
        share = start_share(model.settings, technology, drawn_rank(model.run_key, technology))
        able = usually_able(model, technology)
        missing = (share - model.share(technology)) * len(model.meters)
        if missing > len(able) + 0.5:
            model.warn(
                f"adoption.start_shares.{technology} is {share:g}, but fewer homes than that are "
                "occupied. Lower it, or lower adoption.occupied_kw."
            )
        draws = _draws(model, f"had {technology}")
        # Rounded at random, so that a small feeder has the share on average.
        count = int(max(missing, 0) + draws.sum() % 1)
        for meter in _meters(model, able[np.argsort(draws[able])[:count]]):
            meter.assume_owned(technology)


def usually_able(model: FeederModel, technology: str) -> np.ndarray:
    """Return the rows of the meters for which the built-in `can_adopt` holds, all found at once."""
    mean_kw = model.meter_table.column("winter_mean_kw" if technology == "heat_pump" else "mean_kw")
    return np.flatnonzero((model.ownership[technology] == 0) & (mean_kw >= model.occupied_kw))


def _able(model: FeederModel, technology: str) -> np.ndarray:
    """Return the rows of the meters that can adopt."""
    if not model.overriding("can_adopt", "is_occupied"):
        return usually_able(model, technology)
    rows, meters = [], model.meters
    for meter, answer in zip(meters, call_each(meters, "can_adopt", technology), strict=False):
        if answer is True or (answer is not False and _yes(meter, "can_adopt", answer)):
            rows.append(meter.row)
    return np.array(rows, np.int64)


def _asked(
    model: FeederModel, rows: np.ndarray, hook: str, technology: str, high: float
) -> np.ndarray:
    """Return the number that each of these meters gives for a hook, checked."""
    meters = _meters(model, rows)
    return checked_each(meters, hook, call_each(meters, hook, technology), low=0, high=high)


def _draws(model: FeederModel, purpose: str) -> np.ndarray:
    keys = model.prepared.meter_keys
    return first_uniforms(model.run_key, purpose_key(purpose), keys, model.year)


def _willing(
    model: FeederModel, technology: str, able: np.ndarray, probabilities: np.ndarray, shaped: bool
) -> list[Meter]:
    """Return the meters that decide to adopt.

    If rules have `shaped` the probabilities, a `will_adopt` that ignores them gets a warning.
    """
    if not model.overriding("will_adopt"):
        return _meters(model, able[model.adoption_draws[able] < probabilities])
    willing, uses = [], [True] if technology in model.probability_used or not shaped else []
    for meter, probability in zip(_meters(model, able), probabilities.tolist(), strict=True):
        offered = probability if uses else WatchedProbability(probability, uses)
        try:
            answer = meter.will_adopt(technology, offered)
        except BaseException as error:
            note_agent(error, meter)
            raise
        if answer is not False and _yes(meter, "will_adopt", answer):
            willing.append(meter)
    if shaped and uses:
        model.probability_used.add(technology)
    elif willing and not uses:
        model.warn(probability_ignored(type(willing[0]), technology))
    return willing


def _meters(model: FeederModel, rows: np.ndarray) -> list[Meter]:
    meters = model.meter_table.agents
    return [meters[row] for row in rows.tolist()]


def _yes(meter: Meter, method: str, answer: Any) -> bool:
    if isinstance(answer, np.bool_ | Integral) or (isinstance(answer, Real) and answer in (0, 1)):
        return bool(answer)
    cure = ". Return a chance from adoption_chance instead" if isinstance(answer, Real) else ""
    raise rule_error(meter, method, f"gave {answer!r:.40}, where True or False is needed{cure}")

"""Notice adoption settings that do nothing in a run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abm.model import FeederModel


def from_the_start(model: FeederModel) -> Iterator[str]:
    settings, rules = model.settings, model.settings.rules
    for name in ("heat_pump", "ev"):
        rule, fit = rules.adoption_rule(name), settings.adoption.fitted.get(name)
        if getattr(settings, name).max_share < 1 and (rule or fit):
            cure = "Leave it out." if rule else f"Set adoption.fitted.{name}.max_share instead."
            decider = f"rules.{rule}" if rule else "a fit"
            yield f"{name}.max_share does nothing, since {decider} decides how many adopt. {cure}"
    ends = {"rules.rebate.last_year": rules.rebate.last_year} if rules.rebate else {}
    for name, offer in rules.payback.tables.items() if rules.payback else ():
        if offer.subsidy:
            ends[f"rules.payback.{name}.subsidy_last_year"] = offer.subsidy_last_year
    for key, year in ends.items():
        if year < settings.start_year:
            yield f"{key} is {year}, before the run starts, so it helps nobody. Set a later year."


def under_own_chances(model: FeederModel, technology: str) -> Iterator[str]:
    """Call this when rules have given chances other than the curve's."""
    rule = model.settings.rules.adoption_rule(technology)
    if rule and (rule, technology) not in model.consulted:
        key = f"rules.{rule}.{technology}"
    elif not rule and technology in model.settings.adoption.fitted:
        key = f"adoption.fitted.{technology}"
    else:
        return
    yield (
        f"Your rule's adoption_chance decides '{technology}', so the run does not follow {key}, "
        "though its report describes that. Set it to false, or return super()'s chance."
    )

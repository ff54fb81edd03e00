"""Bass diffusion and payback: each home decides, and the feeder's total follows from that."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from abm.agents import Meter
from abm.kernels.streams import drawn_rank
from abm.physics.adoption import bass_chance
from abm.scenario.outlooks import outlook
from abm.scenario.rules import RuleSettings

if TYPE_CHECKING:
    from abm.model import FeederModel

normal = NormalDist()


class Bass(Meter):
    """A meter that adopts on its own, or by copying anyone on the feeder.

    Its yearly chance is `p` + `q` × the share of all meters that had the device last year. The
    two come from `rules.bass.<technology>`. Under a fit, each realization scales both by its pace.
    """

    def adoption_chance(self, technology: str) -> float:
        bass = table_of(self.model, "bass", technology)
        if bass is None:
            return super().adoption_chance(technology)
        chances = self.model.once_a_year(_this_years_chances)
        if technology not in chances:  # all homes have the same
            pace = _pace(self.model, technology)
            chances[technology] = bass_chance(bass.p, bass.q, self.model.share(technology), pace)
        return chances[technology]


class Payback(Meter):
    """A meter that adopts when its old car or furnace wears out, if the payback is soon enough.

    The prices come from `rules.payback.<technology>`. Homes differ in their patience for good.
    """

    def adoption_chance(self, technology: str) -> float:
        offer = table_of(self.model, "payback", technology)
        if offer is None:
            return super().adoption_chance(technology)
        age_years = int(offer.life_years * self.uniform(f"old {technology}", yearly=False))
        if (self.year + age_years) % offer.life_years:
            return 0.0  # the old one still works
        patience = normal.inv_cdf(self.uniform("patience", yearly=False))
        patience_years = offer.patience_years * math.exp(offer.patience_spread * patience)
        margin = math.log(patience_years / payback_years(self.model, offer))
        return normal.cdf(margin / offer.doubt) if offer.doubt else float(margin >= 0)


def _this_years_chances(model: FeederModel) -> dict[str, float]:
    return {}


def _pace(model: FeederModel, technology: str) -> float:
    fit = outlook(model.settings, technology)
    return fit.pace_in(model.year, drawn_rank(model.run_key, technology)) if fit else 1.0


def payback_years(model: FeederModel, offer: Any) -> float:
    """How long the fuel saved takes to repay this year's extra cost. It is always above 0."""
    years = model.year - model.settings.adoption.base_year
    subsidy = offer.subsidy if model.year <= offer.subsidy_last_year else 0.0
    cost = offer.extra_cost * (1 - offer.cost_fall) ** years - subsidy
    return max(cost / offer.yearly_saving, 1e-30)


def table_of(model: FeederModel, rule: str, technology: str) -> Any:
    """The table `rules.<rule>.<technology>`, or None if the rule does not decide that one."""
    known = model.consulted
    if (rule, technology) not in known:
        # A rule that is passed in `agents=`, with no table, has its defaults.
        rules = model.settings.rules
        tables = getattr(rules, rule) or getattr(RuleSettings.model_validate({rule: True}), rule)
        known[rule, technology] = tables.tables.get(technology)
    return known[rule, technology]

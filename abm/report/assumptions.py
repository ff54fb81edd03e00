"""What a study assumed, and what its model does not know."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from abm.report import formats, utility_text
from abm.results.settings import flatten
from abm.scenario import Scenario

if TYPE_CHECKING:
    from abm.results.results import Results
    from abm.scenario.plan import PlanSettings

_THERMAL = {
    "empirical": "empirical, fitted to one 25 kVA unit",
    "iec_60076_7": "IEC 60076-7",
    "ieee_c57_91": "IEEE C57.91, clause 7",
}
_LISTED = 12
_BEYOND_BELIEF_C = 200


def assumptions(results: Results, plan: PlanSettings) -> dict[str, str]:
    scenario, units = results.scenario, results.transformers
    transformer, failure = scenario.transformer, scenario.failure
    rows = {"Scenario": ": ".join(filter(None, [scenario.name, scenario.description]))}
    for label, curve in {"Heat pumps": scenario.heat_pump, "EVs": scenario.ev}.items():
        rows[label] = (
            f"a curve through {100 * curve.share_now:g}% of meters in "
            f"{scenario.adoption.base_year} and {50 * curve.max_share:g}% in "
            f"{curve.midpoint_year:g}"
            if curve.max_share
            else "none are added"
        )
    rows |= {
        "Hot-spot model": _THERMAL[transformer.thermal_model],
        "Ratings": f"{transformer.capacity_scale:.0%} of nameplate, at a power factor of "
        f"{transformer.power_factor:g}",
        "Age at the start": f"{units['service_years'].mean():.0f} years in service, on average"
        if units["service_years"].any()
        else "every transformer is new",
        "Failure from heat": f"Weibull in thermal age, scale {failure.weibull_scale_years:g} "
        f"years, shape {failure.weibull_shape:g}",
        "Failure from old age": f"Weibull in years of service, scale "
        f"{failure.calendar_scale_years:g}, shape {failure.calendar_shape:g}"
        if failure.calendar_hazard
        else "not counted",
        "Cost of an upgrade": "by size" if plan.sizing else formats.dollars(plan.upgrade_cost),
        "Cost of a failure": formats.dollars(plan.failure_cost),
        "Discounting": f"{100 * plan.return_rate:g}% a year; a cost n years on counts for "
        + ("2 − (1 + r)ⁿ" if plan.discounting == "paper" else "1 / (1 + r)ⁿ"),
        "Most upgrades a year": _text(plan.max_per_year),
        "Yearly budget": "no limit" if plan.budget is None else f"{_text(plan.budget)} dollars",
    }
    if plan.failure_cost_per_customer:
        rows["Cost of a failure"] += f", and ${plan.failure_cost_per_customer:,g} a customer"
    for column, label in (("upgrade_cost", "an upgrade"), ("failure_cost", "a failure")):
        if column in units and units[column].notna().any():
            rows[f"Cost of {label}"] += ", except where a transformer has its own"
    if results.utility:
        rows["The utility's policy"] = utility_text.policy(results)
    if rules := _rules(results):
        rows["Behavioural rules"] = ", ".join(rules)
    return rows


def changed_settings(results: Results, plan: PlanSettings) -> dict[str, str]:
    """Every setting that differs from the default, by its key."""
    used = results.scenario.model_copy(update={"plan": plan})
    usual = _by_key(Scenario())
    return {key: _text(value) for key, value in _by_key(used).items() if value != usual.get(key)}


def normal_hot_spot_c(scenario: Scenario) -> float:
    """The hot spot at which insulation ages a year in a year."""
    return scenario.ageing.reference_k - scenario.ageing.zero_celsius_k


def limits(results: Results, plan: PlanSettings) -> list[str]:
    scenario, usual = results.scenario, Scenario()
    failure, planned = scenario.failure, not results.utility
    weibull = ("weibull_scale_years", "weibull_shape")
    # The key is shown if its value is true.
    said = {
        "The base load is synthetic, so no figure here describes a real feeder.": (
            results.feeder["synthetic"]
        ),
        "The model has not been validated against any utility's record of failures.": True,
        "The risk is that of ageing from heat alone. Lightning, corrosion, accidents and old age "
        "are left out, so a real fleet will see more failures.": not failure.calendar_hazard,
        "Failures from lightning, corrosion and accidents count only as far as the old-age curve "
        "reflects them. That curve is an assumption unless it was fitted to your own records.": (
            failure.calendar_hazard
        ),
        "The curve that turns ageing into failure was fitted to the calendar ages of Australian "
        "power transformers, which are far larger than these.": all(
            getattr(failure, name) == getattr(usual.failure, name) for name in weibull
        ),
        "The heating constants come from one 25 kVA unit. At rated load they give a hot spot 51 K "
        "above the air, where IEC 60076-7's values give 78 K.": (
            scenario.transformer.thermal_model == "empirical"
            and scenario.transformer.empirical == usual.transformer.empirical
        ),
        f"Heat pumps give {1 / scenario.heat_pump.electric_per_heat:.1f} units of heat for one of "
        "electricity in any weather. Real ones give about 1.7 at −14 °C, so winter peaks may be "
        "higher.": scenario.rules.cold_climate is None,
        "No fuse blows in the model, and a failed unit goes on carrying load"
        f"{'' if planned else ' until the end of its year'}. A hot spot above "
        f"{_BEYOND_BELIEF_C} °C means a severe overload, not a temperature to expect.": (
            results.failure["peak_hot_spot_c"].max() > _BEYOND_BELIEF_C
        ),
        "One year of base load and weather repeats. There are no new homes, and no harder winter "
        "or hotter summer than that year's.": True,
        "An upgrade takes effect at the end of its year, and the new unit is assumed never to "
        "fail. The next size up may not be enough.": planned and not plan.sizing,
        "An upgrade takes effect at the end of its year.": planned and plan.sizing,
        "A unit that fails is replaced at the end of its year, outside the limits on crews, budget "
        "and stock. A new unit ages, and can fail too.": not planned,
        f"Nothing after {scenario.calendar_years[-1]} is counted, so a late upgrade bears its "
        "whole price and shows little of its benefit.": not planned,
        "Failures are drawn at random, so a place that failed in no simulated future may still "
        "be at some risk.": not planned,
        f"Nothing after {scenario.calendar_years[-1]} is counted, so the plan's last years hold "
        "fewer upgrades than a longer study would.": planned,
        "The plan's saving is worked out on the futures that it was made from, which flatters it "
        "when they are few. The command abm evaluate scores it on others.": planned,
        "A margin shows only the luck of who adopts and when they charge"
        f"{'' if planned else ', and of which units fail'}, and none of the doubts "
        "above.": results.realizations > 1,
        "Your own rules may replace any of the equations that these notes describe.": bool(
            results.rules["names"]
        ),
    }
    return [text for text, holds in said.items() if holds]


def _by_key(scenario: Scenario) -> dict[str, Any]:
    values = scenario.model_dump(mode="json", exclude={"name", "description"})
    return dict(flatten(values, whole_under="plan."))


def _rules(results: Results) -> list[str]:
    built_in = [name for name, rule in results.scenario.rules if rule is not None]
    return [*built_in, *results.rules["names"]]


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{key}: {_text(inner)}" for key, inner in value.items()] or ["on"]
    if isinstance(value, list | tuple):
        more = f" and {len(value) - _LISTED:,} more" * (len(value) > _LISTED)
        return "; ".join(map(_text, value[:_LISTED])) + more
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:,.10g}" if abs(value) >= 2600 else f"{value:.10g}"  # a year has no comma
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)

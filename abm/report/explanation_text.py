"""An explanation in words and small tables, which the terminal and the page share."""

from __future__ import annotations

import calendar
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from abm.report import formats, limits_text, model_range
from abm.report.terminal import printable, wrap
from abm.results.results import SYNTHETIC_NOTE
from abm.scenario.limits import LIKELY
from abm.text import counted

if TYPE_CHECKING:
    from abm.results.results import Results
    from abm.studies.advise.advice import StudyFacts
    from abm.studies.explain.explanation import Explanation, RerunYear

_ROWS_IN_TERMINAL = 15
_PLACES = {"bus": "bus", "feeder_id": "feeder"}


class ExplanationSection(NamedTuple):
    """One headed section of an explanation. `figures` are kinds of `Explanation.plot`."""

    key: str
    title: str
    text: str
    figures: tuple[str, ...]
    table: pd.DataFrame | None = None
    note: str = ""


def describe(story: Explanation) -> str:
    head = [wrap(f"Transformer {story.transformer_id}: {nameplate(story)}")]
    if story.results.feeder["synthetic"]:
        head.append(SYNTHETIC_NOTE)
    blocks = ["\n".join(head), *map(wrap, story.alerts)]
    blocks += ["\n".join(map(wrap, lines)) for lines in (story.reasons, story.notes) if lines]
    blocks += terminal_blocks(sections(story))
    return printable("\n\n".join([*blocks, *map(wrap, [*warnings(story), *story.missing])]))


def terminal_blocks(parts: Iterable[ExplanationSection]) -> list[str]:
    """Return each section's paragraph, and the top of its table."""
    blocks = []
    for section in parts:
        blocks.append(wrap(f"{section.title}. {section.text}"))
        if section.table is not None and len(section.table):
            shown = section.table[:_ROWS_IN_TERMINAL]
            more = len(section.table) - len(shown)
            text = shown.to_string(index=False) + f"\nand {more:,} more" * (more > 0)
            blocks.append(f"{text}\n{section.note}".rstrip())
    return blocks


def nameplate(story: Explanation) -> str:
    facts = story.facts
    said = [f"{facts['kva']:g} kVA", counted(int(facts["customers"]), "customer")]
    if facts["rating_kva"] != facts["kva"]:
        said[0] += f" (simulated as {facts['rating_kva']:g})"
    if facts["service_years"]:
        said.append(f"{counted(round(facts['service_years']), 'year')} in service")
    return f"{', '.join([*said, *places(facts)])}; scenario {story.results.scenario.name}."


def places(facts: Mapping[str, Any]) -> list[str]:
    return [f"{word} {facts[c]}" for c, word in _PLACES.items() if c in facts]


def warnings(story: Explanation) -> list[str]:
    meters = story.replay.customers["meter_id"] if story.replay else ()
    return findings_about(story.results, story.facts, meters)


def findings_about(
    study: Results | StudyFacts, facts: Mapping[str, Any], meter_ids: Iterable[str]
) -> list[str]:
    """Return the findings about the data that name a transformer or its meters."""
    name, feeder = facts["transformer_id"], facts.get("feeder_id")
    ids = {name, name.removeprefix(f"{feeder}/"), *meter_ids}
    many = len(study.feeder["fingerprints"]) > 1
    return [
        f"Data {finding.level}: {finding.message}"
        for finding in study.findings
        if finding.level != "read" and not ids.isdisjoint(finding.ids)
        if not many or finding.message.startswith(f"Feeder {feeder}: ")
    ]


def sections(story: Explanation) -> list[ExplanationSection]:
    found = [_risk(story), _limits(story), _sizes(story), _customers(story)]
    found.append(_days(story.replay) if story.replay else None)
    return [section for section in found if section]


def _risk(story: Explanation) -> ExplanationSection:
    last, count = story.risk.iloc[-1], story.results.realizations
    text = (
        f"With no upgrade, its chance of failure by {last['year']:.0f} is "
        f"{formats.risk(last['failure_probability'])}"
    )
    if last["standard_error"] >= 0.0005:
        text += f" (standard error {100 * last['standard_error']:.1f} points)"
    text += f", which ranks {story.facts['rank']:,} of {len(story.results.transformers):,}."
    if "calendar_probability" in last:
        heat, aged = (formats.risk(last[f"{c}_probability"]) for c in ("thermal", "calendar"))
        text += f" That is {heat} from heat and {aged} from old age."
    if count == 1:
        text += " Only one future was simulated."
    elif "highest" in last and formats.risk(last["lowest"]) == formats.risk(last["highest"]):
        text += f" It is the same in all {count:,} futures."
    elif "highest" in last:
        text += (
            f" Over the {count:,} futures it runs from {formats.risk(last['lowest'])} to "
            f"{formats.risk(last['highest'])}, and passes 50% in "
            f"{last['share_past_half'] * count:,.0f} of them."
        )
    text += f" That year's peak load averages {model_range.load(last['peak_load_pu'])}."
    hot = story.risk.loc[story.risk["peak_hot_spot_c"] > model_range.TOP_C, "year"]
    if len(hot):
        text += (
            f" In {hot.iloc[0]} its hottest hour first averages over {model_range.TOP_C} °C, "
            f"{model_range.BEYOND}. Something would give way before that, so from then on the "
            "chance of failure is a ranking, not a forecast."
        )
    return ExplanationSection(
        "risk", "Risk", text, ("risk",) + ("savings",) * (story.savings is not None)
    )


def _limits(story: Explanation) -> ExplanationSection | None:
    if not (labels := limits_text.labels_of(story.results)):
        return None
    by_year, facts = story.risk.set_index("year"), story.facts
    first, last = by_year.index[0], by_year.index[-1]
    chances = by_year[[f"{name}_probability" for name in labels]]
    likely = chances.round(12) >= LIKELY
    columns = {
        "Limit": list(labels.values()),
        **{f"Chance in {y}": list(chances.loc[y].map("{:.0%}".format)) for y in (first, last)},
        "First likely in": [str(likely[c].idxmax()) if likely[c].any() else "-" for c in likely],
    }
    years = likely.index[likely.any(axis=1)]
    text = (
        f"With no upgrade, it is first likely to pass a limit in {years[0]}."
        if len(years)
        else f"It is not likely to pass any one limit in any year to {last}."
    )
    lowest = by_year["min_voltage_pu"]
    voltages = [f"{model_range.voltage(lowest[y])} in {y}" for y in sorted({first, last})]
    text += (
        f" Its lowest voltage averages {' and '.join(voltages)}. Its yearly peak most often comes "
        f"in {calendar.month_name[int(facts['worst_month'])]}, and at "
        f"{int(facts['worst_hour']):02}:00."
    )
    note = wrap(limits_text.caveats(story.results.scenario))
    return ExplanationSection(
        "limits", "Limits", text, ("limits", "voltage"), pd.DataFrame(columns), note
    )


def _sizes(story: Explanation) -> ExplanationSection | None:
    if story.sizes is None:
        return None
    last, count = story.sizes["year"].max(), story.results.realizations
    when = f"at the end of {story.order['year']:.0f}" if story.order else "today"
    text = f"This is the risk of a new unit put in {when}, under the same load."
    if story.sizes_from < count:
        text += (
            f" It is estimated from {story.sizes_from} of the {count:,} futures, with the worst "
            f"sampled most closely; --replays {count} uses them all."
        )
    if story.order and "new_kva" not in story.order:
        text += " The plan assumes that it never fails; plan.sizing=true lets it choose a size."
    rows = story.sizes[story.sizes["year"] == last]
    columns = {
        "New kVA": rows["kva"].map("{:g}".format),
        f"Risk by {last}": rows["failure_probability"].map(formats.risk),
    }
    return ExplanationSection("sizes", "Other sizes", text, ("sizes",), pd.DataFrame(columns))


def _customers(story: Explanation) -> ExplanationSection | None:
    last, rerun = story.risk.iloc[-1], story.replay
    if "evs" not in last:
        return None
    text = (
        f"By {last['year']:.0f} it serves {last['heat_pumps']:.1f} heat pumps and "
        f"{last['evs']:.1f} EVs, on average."
    )
    if rerun is None:
        return ExplanationSection("customers", "Customers", text, ("devices",))
    text += (
        f" What follows is one future: realization {rerun.realization}, which ranks "
        f"{rerun.rank:,} of {story.results.realizations:,} by this unit's ageing, worst first."
    )
    homes = rerun.customers
    columns = {
        "Meter": homes["meter_id"],
        "Mean kW": homes["mean_kw"].map("{:.2f}".format),
        "Peak kW": homes["peak_kw"].map("{:.1f}".format),
        "Has today": homes["already_has"].replace("", "-"),
        f"Adds by {rerun.year}": homes["adopted"].replace("", "-"),
    }
    return ExplanationSection("customers", "Customers", text, ("devices",), pd.DataFrame(columns))


def _days(rerun: RerunYear) -> ExplanationSection:
    days, aged = rerun.worst_days, rerun.hours["ageing_years"].sum()
    years = f"{aged:,.0f}" if 100 <= aged < 1e7 else f"{aged:.2g}" if aged >= 0.001 else "<0.001"
    share = formats.risk(days["share_of_ageing"].sum())
    hottest_c = rerun.hours["hot_spot_c"].max()
    found = (
        f"its hot spot goes {model_range.hot_spot(hottest_c)}, so its ageing is not given. "
        f"These are its {len(days)} worst days; --year shows an earlier year's."
        if hottest_c > model_range.TOP_C
        else f"its insulation ages {years} years. These {len(days)} days cause {share} of that."
    )
    weather = f" and the weather of {rerun.weather_year}" * bool(rerun.weather_year)
    text = (
        f"In {rerun.year} of that future, with no upgrade{weather}, {found} Each is "
        f"given at its hottest hour; the unit is rated for {rerun.capacity_kw:.4g} kW."
    )
    loads = {
        f"{'EV' if name == 'ev' else name.replace('_', ' ').capitalize()} kW": days[f"{name}_kw"]
        for name in rerun.loads
    }
    columns = {
        "Hour": pd.DatetimeIndex(days.index).strftime("%d %b %H:00"),
        "Air °C": days["air_c"].map("{:z.0f}".format),
        **{label: kw.map("{:z.1f}".format) for label, kw in loads.items()},
        "Load": days["load_pu"].map(model_range.load_cell),
        "Hot spot °C": days["hot_spot_c"].map(model_range.hot_spot_cell),
        "Of year's ageing": days["share_of_ageing"].map(formats.risk),
    }
    table = pd.DataFrame(columns)
    note = model_range.NOTE * (model_range.MARK in table.to_string())
    return ExplanationSection("days", "Worst days", text, ("load", "hot_spot"), table, note)

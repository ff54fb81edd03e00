"""The advice in sentences, which the terminal and the page share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from abm.planning import alerts
from abm.planning.breaches import heeds_limits
from abm.report import formats
from abm.report.terminal import data_warnings, printable
from abm.results.results import SYNTHETIC_NOTE
from abm.scenario.limits import LIKELY
from abm.text import counted

if TYPE_CHECKING:
    from abm.studies.advise.advice import Advice

_ORDERS_SHOWN, _WATCHED_SHOWN = 10, 5


def decision(advice: Advice) -> str:
    orders = advice.work_order[advice.work_order["status"] == "order"]
    if orders.empty:
        if waiting := len(advice.work_order):
            need = f"{counted(waiting, 'transformer')} need{'s' * (waiting == 1)} replacing"
            return f"{need}, but nothing is ordered for {advice.year}"
        return f"Order nothing for {advice.year}"
    arrival = orders["in_service_year"].iloc[0]
    when = f"for {advice.year}" if arrival == advice.year else f"now, to go in during {arrival}"
    count = counted(len(orders), "transformer")
    return f"Order {count} {when}: {formats.dollars(orders['cost'].sum())}"


def cautions(advice: Advice) -> list[str]:
    """What the reader must know before acting on the decision."""
    table, said = advice.work_order, []
    urgent = table[table["first_year_risk"] >= LIKELY]
    if len(urgent):
        waiting = int((urgent["status"] != "order").sum())
        said.append(
            f"{counted(len(urgent), 'unit')} will probably not last {advice.year}, and "
            f"{'is' if len(urgent) == 1 else 'are'} listed first."
            + f" Not ordered: {waiting:,}."
            * bool(waiting)
        )
    if advice.year < alerts.this_year():
        said.append(f"This advice is for {advice.year}, which is over. Give a later start year.")
    return [*said, *advice.notes]


def why_nothing(advice: Advice) -> list[str]:
    """The facts behind an empty work order."""
    if len(advice.work_order):
        return []
    peak_pu, risk = advice.today["highest_peak_pu"], advice.today["highest_risk"]
    return [
        f"The most loaded unit peaks at {peak_pu:.0%} of its rating. The highest chance that any "
        f"one unit fails in {advice.year} is {formats.risk(risk)}."
        + " Insulation wears with lasting heat, not with the peak alone."
        * (peak_pu > 1 > 100 * risk)
    ]


def worth(advice: Advice) -> list[str]:
    """What following the advice each year saves, and what it is measured against."""
    years, said = formats.span(advice.scenarios[0].calendar_years), []
    cost, without = advice.expected["cost"], advice.failures_without_upgrades
    if not advice.learned:
        said.append(
            "No learned policy clearly beat the best simple rule, so this advice follows that rule "
            f"(the {advice.best_rule}: {advice.best_rule_words})."
        )
        if (advice.work_order["first_year_risk"] >= LIKELY).any():
            said.append("Units that will not last go ahead of it, sized to carry their peak.")
    for name, other in advice.against.items():
        best = name == advice.best_rule
        rival = f"the best simple rule, the {name}" if best else f"your {name}"
        rival = "that rule alone" if best and not advice.learned else rival
        saved, margin = other["saving"], other["margin"]
        if max(abs(saved), margin) < 0.5:
            if advice.learned or not best:
                said.append(f"Deciding this way each year costs the same as {rival}.")
            continue
        share = f", or {abs(saved) / other['cost']:.0%}," if other["cost"] >= 1 else ""
        said.append(
            f"Deciding this way each year costs {formats.about(abs(saved))} ± "
            f"{formats.about(margin)}{share} {'less' if saved >= 0 else 'more'} than {rival}."
            + " That is within the sampling error."
            * (abs(saved) <= margin)
        )
    return [
        *said,
        f"In {years}, expect {formats.mean(advice.expected['upgrades'])} upgrades, "
        f"{formats.failures(advice.expected['failures'])} failures and {formats.about(cost)} in "
        f"discounted cost. Running to failure gives {formats.failures(without)} failures.",
        *_precision(advice),
        *_breaches(advice),
    ]


def _precision(advice: Advice) -> list[str]:
    cost, margin = advice.expected["cost"], advice.cost_margin
    if margin is None or cost < 1:
        return []
    return [
        f"The expected cost is known to ± {formats.about(margin)} ({margin / cost:.1%}), from "
        f"{advice.study.realizations:,} futures of each scenario."
    ]


def _breaches(advice: Advice) -> list[str]:
    if not heeds_limits(advice.scenarios[0].plan):
        return []
    counts = (advice.expected["breaches"], advice.breaches_without_upgrades)
    advised, idle = (formats.mean(count / advice.scenarios[0].years) for count in counts)
    return [f"In an average year {advised} units pass a limit, against {idle} with no upgrades."]


def nothing_to_watch(advice: Advice) -> str:
    other = "other " * bool(len(advice.work_order))
    return f"No {other}transformer has a 5% chance of coming due by {advice.watch_until}."


def growth(advice: Advice) -> str:
    said = f"Scenarios: {_weights(advice.weights)}"
    if advice.observed:
        shares = " and ".join(f"{name} {share:.1%}" for name, share in advice.observed.items())
        said += f", given the shares observed in {advice.year - 1} ({shares})"
    return f"{said}."


def since(advice: Advice) -> str:
    """Empty unless there is earlier advice to compare with."""
    if advice.changes is None or advice.previous is None:
        return ""
    counts = advice.changes["change"].value_counts(sort=False)
    listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    said = f"Since the advice for {advice.previous['year']}: {listed or 'the lists are the same'}."
    before = _weights(advice.previous["weights"])
    return said + f" The scenarios then were {before}." * (before != _weights(advice.weights))


def describe(advice: Advice) -> str:
    feeder, orders, watched = advice.study.feeder, advice.work_order, advice.watch_list
    heading = f"Advice for {feeder['name']}, {counted(feeder['transformers'], 'transformer')}."
    head = [f"{heading} {growth(advice)}", *[SYNTHETIC_NOTE] * feeder["synthetic"]]
    now = [f"{decision(advice)}.", *why_nothing(advice), *cautions(advice)]
    for row in orders[:_ORDERS_SHOWN].to_dict("records"):
        sizes = f"{row['kva']:g} to {row['new_kva']:g} kVA, "
        sizes += formats.dollars(row["cost"]) if row["status"] == "order" else "waiting"
        now.append(f"  {row['transformer_id']}: {sizes}. {row['reason']}")
    now += [f"  And {len(orders) - _ORDERS_SHOWN:,} more."] * (len(orders) > _ORDERS_SHOWN)
    later = [
        f"Watch {counted(len(watched), 'transformer')}. "
        f"The likeliest to come due by {advice.watch_until}, and when to order:"
    ]
    for row in watched[:_WATCHED_SHOWN].to_dict("records"):
        state = f"{row['chance']:.0%} likely; peak now {row['peak_kw']:,.0f} kW"
        later.append(f"  {row['transformer_id']} ({state}). {row['trigger']}")
    if watched.empty:
        later = [nothing_to_watch(advice)]
    parts = [
        head,
        now,
        worth(advice),
        later,
        [since(advice)],
        data_warnings(advice.study.findings).split("\n"),
    ]
    return "\n\n".join("\n".join(map(_wrapped, lines)) for lines in parts if any(lines))


def _weights(weights: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in weights.items())


def _wrapped(line: str) -> str:
    indent = "    " * line.startswith(" ")
    return textwrap.fill(printable(line), 100, subsequent_indent=indent, break_on_hyphens=False)

"""The advice in sentences, which the terminal and the page share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from abm.planning import alerts
from abm.report import formats
from abm.report.terminal import data_warnings, printable
from abm.results.results import SYNTHETIC_NOTE
from abm.text import counted

if TYPE_CHECKING:
    from abm.studies.advise.advice import Advice

_ORDERS_SHOWN, _WATCHED_SHOWN = 10, 5


def decision(advice: Advice) -> str:
    orders = advice.work_order[advice.work_order["status"] == "order"]
    if orders.empty:
        return f"Order nothing for {advice.year}"
    arrival = orders["in_service_year"].iloc[0]
    when = f"for {advice.year}" if arrival == advice.year else f"now, to go in during {arrival}"
    count = counted(len(orders), "transformer")
    return f"Order {count} {when}: {formats.dollars(orders['cost'].sum())}"


def cautions(advice: Advice) -> list[str]:
    """What the reader must know before acting on the decision."""
    table, said = advice.work_order, []
    urgent = table[table["first_year_risk"] >= alerts.LIKELY]
    if len(urgent):
        waiting = int((urgent["status"] != "order").sum())
        said.append(
            f"{counted(len(urgent), 'unit')} will probably not last {advice.year}, and "
            f"{'is' if len(urgent) == 1 else 'are'} listed first."
            + f" Your limits leave {waiting:,} of them waiting."
            * bool(waiting)
        )
    if advice.year < alerts.this_year():
        said.append(f"This advice is for {advice.year}, which is over. Give a later start year.")
    return [*said, *advice.notes]


def worth(advice: Advice) -> list[str]:
    """What following the advice each year saves, and what it is measured against."""
    years, said = formats.span(advice.scenarios[0].calendar_years), []
    cost, without = advice.expected["cost"], advice.failures_without_upgrades
    for name, other in advice.against.items():
        rival = f"the best simple rule, the {name}" if name == advice.best_rule else f"your {name}"
        saved, margin = other["saving"], other["margin"]
        if name == advice.best_rule and not advice.learned and abs(saved) <= max(margin, 0.5):
            said.append(
                "With too few failures to learn from, nothing clearly beats the best simple rule. "
                f"So this advice follows it, and saves nothing over it. It is the {name}: "
                f"{advice.best_rule_words}."
            )
            continue
        share = f", or {abs(saved) / other['cost']:.0%}," if other["cost"] >= 1 else ""
        said.append(
            f"Deciding this way each year costs {formats.about(abs(saved))} ± "
            f"{formats.about(margin)}{share} {'less' if saved >= 0 else 'more'} than {rival}."
        )
    return [
        *said,
        f"Over {years}, expect {formats.mean(advice.expected['upgrades'])} upgrades, "
        f"{formats.failures(advice.expected['failures'])} failures and {formats.about(cost)} in "
        f"discounted cost. With no upgrades, expect {formats.failures(without)} failures.",
    ]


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
    feeder, orders, watched = advice.results.feeder, advice.work_order, advice.watch_list
    heading = f"Advice for {feeder['name']}, {counted(feeder['transformers'], 'transformer')}."
    head = [f"{heading} {growth(advice)}", *[SYNTHETIC_NOTE] * feeder["synthetic"]]
    now = [f"{decision(advice)}.", *cautions(advice)]
    for row in orders[:_ORDERS_SHOWN].to_dict("records"):
        sizes = f"{row['kva']:g} to {row['new_kva']:g} kVA, {formats.dollars(row['cost'])}"
        now.append(f"  {row['transformer_id']}: {sizes}. {row['reason']}")
    now += [f"  And {len(orders) - _ORDERS_SHOWN:,} more."] * (len(orders) > _ORDERS_SHOWN)
    later = [f"Watch {counted(len(watched), 'transformer')}. The likeliest within five years:"]
    for row in watched[:_WATCHED_SHOWN].to_dict("records"):
        state = f"{row['chance']:.0%} likely; peak now {row['peak_kw']:,.0f} kW"
        later.append(f"  {row['transformer_id']} ({state}). {row['trigger']}")
    if watched.empty:
        later = ["No other transformer is likely to come due within five years."]
    parts = [
        head,
        now,
        worth(advice),
        later,
        [since(advice)],
        data_warnings(advice.results).split("\n"),
    ]
    return "\n\n".join("\n".join(map(_wrapped, lines)) for lines in parts if any(lines))


def _weights(weights: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in weights.items())


def _wrapped(line: str) -> str:
    indent = "    " * line.startswith(" ")
    return textwrap.fill(printable(line), 100, subsequent_indent=indent, break_on_hyphens=False)

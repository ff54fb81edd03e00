"""A comparison, as a table and in words."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from abm.planning.breaches import heeds_limits
from abm.report.utility_text import policy
from abm.results.intervals import plus_minus
from abm.results.output import OutputFolder
from abm.results.results import SYNTHETIC_NOTE, Results
from abm.studies.compare.replanning import upgrades_from_halves
from abm.studies.compare.scores import (
    Score,
    interval,
    replicated_interval,
    unpaired_interval,
)
from abm.text import write_csv

FILE = "comparison.csv"
_COLUMNS = ["mean", "low", "high", "difference", "difference_low", "difference_high"]
# Each measure's words, and its decimal places.
_SHOWN = {
    "failures_no_plan": ("Failures with no plan", 2),
    "cost_no_plan": ("Cost with no plan, $", 0),
    "planned_upgrades": ("Upgrades planned", 0),
    "failures": ("Failures with the plan", 2),
    "cost": ("Cost with the plan, $", 0),
    "breaches_no_plan": ("Unit-years past a limit, no plan", 1),
    "breaches": ("The same with the plan", 1),
    "unserved_kwh": ("Charging not served, kWh", 0),
}
_SHOWN_WITH_UTILITY = {
    "upgrades": ("Upgrades made", 1),
    "failures": ("Failures", 2),
    "cost": ("Cost, discounted, $", 0),
    "breaches": ("Unit-years past a limit", 1),
    "unserved_kwh": _SHOWN["unserved_kwh"],
}
_MOST_SETTINGS = 6


class Comparison:
    """Scenarios side by side, as `abm.compare` returns them. Differences are from the first.

    Each measure is a total over all years:

    - `failures_no_plan` and `cost_no_plan`: failures and their discounted cost, with no upgrades;
    - `failures` and `cost`: the same with the plan, whose upgrades count in the cost;
    - `planned_upgrades` and `upgrades`: those in the schedule, and those made before a failure;
    - `unserved_kwh`: charging that drivers wanted and did not get;
    - `breaches_no_plan` and `breaches`: the unit-years in which a unit in service passes a limit,
      if every side's results hold them. Both costs count them at `plan.breach_cost`.

    A side with a utility has no plan. Its `failures`, `upgrades` and `cost` are counted from its
    events, the `..._no_plan` measures equal those, and `planned_upgrades` equals `upgrades`.

    Attributes:
        table (pandas.DataFrame): A row for each `scenario` and `measure`. It has the `mean` with
            its 95 % interval from `low` to `high`, and the `difference` with `difference_low`
            and `difference_high`.
        samples (pandas.DataFrame): A row for each `scenario` and `realization`, with a column for
            each measure but `planned_upgrades`.
        results (dict[str, Results]): Each one's results, by its label in the `scenario` column.
        plans (dict[str, Plan]): Each one's plan, likewise. Those with a utility are absent.
        paired (bool): Whether differences were taken realization by realization.
    """

    def __init__(self, scores: Mapping[str, Score], *, paired: bool) -> None:
        self.paired = paired
        self.results = {label: score.results for label, score in scores.items()}
        self.plans = {label: score.plan for label, score in scores.items() if score.plan}
        shared = min(len(score.samples) for score in scores.values()) if paired else None
        columns = [score.samples.columns for score in scores.values()]
        measures = [name for name in columns[0] if all(name in own for own in columns)]
        samples = {label: score.samples[measures][:shared] for label, score in scores.items()}
        self.samples = pd.concat(samples, names=["scenario", "realization"]).reset_index()
        planned = {label: len(plan.schedule) for label, plan in self.plans.items()}
        halves = {label: upgrades_from_halves(self.results[label]) for label in self.plans}
        counts = {
            label: replicated_interval(planned[label], halves[label])
            if label in planned
            else interval(own["upgrades"])
            for label, own in samples.items()
        }
        first = next(iter(scores))
        base, rows = samples[first], []
        for label, own in samples.items():
            changes = {
                name: interval(own[name] - base[name])
                if paired or own is base
                else unpaired_interval(own[name], base[name])
                for name in measures
            }
            rows += [(label, name, *interval(own[name]), *changes[name]) for name in measures]
            if label in planned and first in planned:
                change = replicated_interval(
                    planned[label] - planned[first], halves[label] - halves[first]
                )
            elif label in planned or first in planned:
                change = _apart(counts[label], counts[first])
            else:
                change = changes["upgrades"]
            rows.append((label, "planned_upgrades", *counts[label], *change))
        self.table = pd.DataFrame(rows, columns=["scenario", "measure", *_COLUMNS])

    def describe(self) -> str:
        """Return each one against the first as text, with what the intervals cover."""
        base, *others = self.results
        parts = [self._heading(), *(self._against(base, label) for label in others)]
        return "\n\n".join([*parts, "\n".join(self._limits())])

    def save(self, folder: str | Path | OutputFolder) -> None:
        """Write `table` as `comparison.csv`, and a `summary.json` that says what was compared.

        Args:
            folder: Where to write. A folder that holds a run's results is refused.
        """
        studies = {
            label: results.summary() | (self.plans[label].summary() if label in self.plans else {})
            for label, results in self.results.items()
        }
        with folder if isinstance(folder, OutputFolder) else OutputFolder(folder) as out:
            write_csv(self.table, out.staging / FILE, digits=12)
            out.publish({"paired": self.paired, "studies": studies})

    def __repr__(self) -> str:
        return self.describe()

    def _heading(self) -> str:
        studies = list(self.results.values())
        years, names = studies[0].scenario.calendar_years, [r.feeder["name"] for r in studies]
        counts = self.samples.groupby("scenario", sort=False).size().unique()
        draws = f"paired on seed {studies[0].seed}" if self.paired else "NOT paired"
        lines = [
            f"On {' and '.join(dict.fromkeys(names))}, {years[0]}-{years[-1]}: "
            f"{' and '.join(f'{count:,}' for count in counts)} realizations, {draws}."
        ]
        if any(results.feeder["synthetic"] for results in studies):
            lines.append(SYNTHETIC_NOTE)
        lines += [
            f"In {label}, a utility follows the policy '{policy(results)}', and there is no plan."
            for label, results in self.results.items()
            if results.utility
        ]
        if self.paired and any(results.realizations > counts[0] for results in studies):
            lines.append("Some studies have more realizations. Only those that all have are used.")
        if len({results.versions["transformer-abm"] for results in studies}) > 1:
            lines.append("The results come from different versions of transformer-abm.")
        return "\n".join(lines)

    def _against(self, base: str, label: str) -> str:
        rows = self.table.set_index(["scenario", "measure"])
        cells, planned = {}, base in self.plans and label in self.plans
        for name, (words, places) in (_SHOWN if planned else _SHOWN_WITH_UTILITY).items():
            if name not in self.samples and name != "planned_upgrades":
                continue
            before, after = rows.loc[base, name], rows.loc[label, name]
            if name != "unserved_kwh" or before["mean"] or after["mean"]:
                cells[words] = [
                    plus_minus(before["mean"], before["high"], f",.{places}f"),
                    plus_minus(after["mean"], after["high"], f",.{places}f"),
                    plus_minus(after["difference"], after["difference_high"], f"+z,.{places}f"),
                ]
        table = pd.DataFrame(cells, index=[base, label, "difference"]).T.map("  {}".format)
        upgrades = (
            f"plans {_upgrades(rows.loc[label, 'planned_upgrades'], 0)}"
            if planned
            else f"makes {_upgrades(rows.loc[label, 'upgrades'], 1)}"
        )
        answer = f"Against {base}, {label} {upgrades}, and {_cost(rows.loc[label, 'cost'])}."
        changed = _differences(self.results[base], self.results[label])
        return "\n".join([answer, f"What differs: {changed}.", "", table.to_string()])

    def _limits(self) -> Iterator[str]:
        yield "± is a 95 % interval for Monte Carlo sampling. It leaves out error in the model."
        if self.plans:
            yield "Those for failures and cost hold each plan fixed."
        if 0 < len(self.plans) < len(self.results):
            yield (
                "A plan and a utility are not scored alike: a plan's upgrades come at the year's "
                "end, and it counts at most one failure at a place. See `abm evaluate`."
            )
        missing = set(self.table["measure"][self.table["high"].isna()])
        if "cost" in missing:
            yield "One realization gives no interval."
        elif missing and len(self.plans) > 1 and next(iter(self.results)) in self.plans:
            if any(heeds_limits(plan.settings) for plan in self.plans.values()):
                yield "Upgrades get no interval where a plan keeps to limits."
            else:
                yield "Upgrades get no interval with sizing, a budget or under four realizations."
        for label, plan in self.plans.items():
            if plan.status != "optimal":
                yield f"The plan for {label} is not proven best: its gap is {plan.gap:.2%}."


def _apart(own: tuple[float, ...], base: tuple[float, ...]) -> tuple[float, float, float]:
    """The difference of two values whose intervals do not pair, as a plan's and a utility's."""
    change, half = own[0] - base[0], math.hypot(own[2] - own[0], base[2] - base[0])
    return change, change - half, change + half


def _upgrades(row: pd.Series, places: int) -> str:
    if not row["difference"]:
        return "as many upgrades"
    return f"{_amount(row, places)} {'more' if row['difference'] > 0 else 'fewer'} upgrades"


def _amount(row: pd.Series, places: int = 0) -> str:
    change, _, high = row[_COLUMNS[3:]]
    return plus_minus(abs(change), abs(change) + high - change, f",.{places}f")


def _cost(row: pd.Series) -> str:
    change, low, high = row[_COLUMNS[3:]]
    if abs(change) < 0.5 and not high - low >= 1:
        return "costs the same"
    if low <= 0 <= high:
        return "the difference in cost is within sampling error"
    return f"costs ${_amount(row)} {'more' if change > 0 else 'less'}"


def _differences(base: Results, other: Results) -> str:
    labels = {"name", "description"}
    before, after = (r.scenario.model_dump(mode="json", exclude=labels) for r in (base, other))
    found = list(_changes(before, after, ""))
    if len(found) > _MOST_SETTINGS:
        found[_MOST_SETTINGS - 1 :] = [f"{len(found) - _MOST_SETTINGS + 1} more settings"]
    own_rules = any(r.rules["names"] for r in (base, other))
    if base.rules != other.rules and (own_rules or before["rules"] == after["rules"]):
        found.append("your own rules" if own_rules else "what the rules read")
    if {*base.feeder["fingerprints"].values()} != {*other.feeder["fingerprints"].values()}:
        found.append("the feeder")
    return ", ".join(found + ["the seed"] * (base.seed != other.seed)) or "nothing"


def _changes(before: Any, after: Any, key: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _changes(before.get(name), after.get(name), f"{key}.{name}".lstrip("."))
    elif key.startswith("rules.") and key.count(".") == 1 and before != after:
        yield f"{key} = {json.dumps(after is not None)}"
    elif before != after:
        yield f"{key} = {json.dumps(after, ensure_ascii=False)}"

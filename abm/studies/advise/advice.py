"""The advice, in memory and as a folder."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from abm.agents import Utility
from abm.errors import InputError
from abm.report import advice_text
from abm.report.geometry import in_degrees
from abm.results.folder import FILES as RUN_FILES
from abm.results.output import WORK_ORDER, OutputFolder
from abm.results.results import Results
from abm.scenario import Scenario
from abm.text import write_csv

TABLES = {
    "work_order": WORK_ORDER,
    "watch_list": "watch_list.csv",
    "forecast": "forecast.csv",
    "changes": "changes.csv",
}
MAP, PAGE = "work_order.geojson", "report.html"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Advice:
    """What `abm.advise` returns. A `kva` in its tables is the rating as simulated.

    Attributes:
        work_order: What to replace now, most urgent first: `transformer_id`, `kva`, `new_kva`,
            `cost` and `reason`. Its `status` is `"order"`, or `"waiting"` for a unit that will not
            last the year but is not ordered. The reason says what stops it.
        watch_list: What is next: each unit's `trigger` in words and as `trigger_kw`, and the
            `chance` that it comes due by `watch_until`.
        forecast: For each `year` and `new_kva`, the `units` to buy and the `spend` on upgrades,
            with 10 % and 90 % bounds.
        utility: The learned policy, as a `Utility` subclass for `agents=`.
        changes: With `previous`, a row for each unit whose place in the advice has changed.
        previous: With `previous`, the `year`, `weights` and lists of that advice.
        year: The year that the advice is for.
        watch_until: The last year that the watch list looks at: five years on, or the study's end.
        today: The fleet's `highest_peak_pu`, and its `highest_risk` of failing in that `year`.
        weights: Each scenario's weight by name, after any observed shares.
        observed: Those shares.
        expected: The policy's mean discounted `cost`, `failures`, `upgrades` and `breaches`,
            on futures that it was not made from.
        failures_without_upgrades: The failures on those futures with no upgrades but must-dos.
        breaches_without_upgrades: Likewise the unit-years in which a limit is passed.
        against: For the best simple rule and each utility of yours, by name: its `cost` on those
            futures, the advice's `saving` over it, and that saving's 95 % `margin`.
        best_rule: The name of the simple rule that did best in training.
        best_rule_words: Its tuned settings.
        learned: False if no learned policy clearly beat that rule, so that the advice follows it.
        notes: Doubts about the inputs to the advice.
        scenarios: The scenarios as simulated.
        results: The first scenario's training futures, with no upgrades.
    """

    work_order: pd.DataFrame
    watch_list: pd.DataFrame
    forecast: pd.DataFrame
    utility: type[Utility]
    changes: pd.DataFrame | None
    previous: dict[str, Any] | None
    year: int
    watch_until: int
    today: dict[str, float]
    weights: dict[str, float]
    observed: dict[str, float]
    expected: dict[str, float]
    failures_without_upgrades: float
    breaches_without_upgrades: float
    against: dict[str, dict[str, float]]
    best_rule: str
    best_rule_words: str
    learned: bool
    notes: list[str]
    scenarios: list[Scenario]
    results: Results

    def describe(self) -> str:
        """Return the decision, its reasons and what it saves, as text for a terminal."""
        return advice_text.describe(self)

    def save(self, folder: str | Path | OutputFolder) -> Path | None:
        """Write the tables, `report.html` and `summary.json`, and a map if places are in degrees.

        Args:
            folder: Where to write. None of your files is replaced.

        Returns:
            The folder under `earlier/` in which the results that were there are kept, if any.
        """
        from abm.report.advice_page import advice_page  # late: it needs matplotlib

        if not isinstance(folder, OutputFolder):
            with OutputFolder(folder) as out:
                return self.save(out)
        require_room(folder)
        for name, file in TABLES.items():
            if (table := getattr(self, name)) is not None:
                write_csv(table, folder.staging / file, digits=10)
        (folder.staging / PAGE).write_bytes(advice_page(self).encode())
        places = self.results.transformers.reindex(columns=["x", "y"]).dropna().to_numpy(float)
        if len(places) and in_degrees(places):
            (folder.staging / MAP).write_text(_geojson(self.work_order), encoding="utf-8")
        # Advice is a record of what was decided, so it is never simply replaced.
        return folder.publish(self._summary(), archive=True)

    def __repr__(self) -> str:
        return f"<Advice: {advice_text.decision(self)}>"

    def _summary(self) -> dict[str, Any]:
        plain = ["year", "weights", "observed", "expected", "failures_without_upgrades", "against"]
        plain += [
            "breaches_without_upgrades",
            "best_rule",
            "best_rule_words",
            "learned",
            "notes",
            "watch_until",
            "today",
        ]
        advice = {name: getattr(self, name) for name in plain}
        advice |= {name: _rows(getattr(self, name)) for name in ("work_order", "watch_list")}
        study = ("seed", "realizations", "feeder", "rules", "input_hashes", "versions")
        return {
            "format_version": 2,
            "advice": advice,
            **{name: getattr(self.results, name) for name in study},
            "scenarios": [scenario.model_dump(mode="json") for scenario in self.scenarios],
            "findings": [asdict(finding) for finding in self.results.findings],
        }


def require_room(out: OutputFolder) -> None:
    if RUN_FILES["failure"] in out.earlier_files():
        raise InputError(f"{out.path}: this holds a run's results. Choose another --out.")
    out.require_free([*TABLES.values(), MAP, PAGE], archive=True)


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(table.to_json(orient="records"))


def _geojson(work_order: pd.DataFrame) -> str:
    features = []
    for row in _rows(work_order):
        place = [row.pop("x"), row.pop("y")]
        point = None if None in place else {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "geometry": point, "properties": row})
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1) + "\n"

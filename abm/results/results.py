"""What a Monte Carlo study found, in memory and as a folder."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.findings import Finding
from abm.results.output import OutputFolder, our_summary, read_summary
from abm.results.realization import Realization
from abm.results.store import FOLDER, Store
from abm.scenario import Scenario
from abm.scenario.section import validate
from abm.text import unescape_cell, write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = {
    "failure": "failure.csv",
    "adoption": "adoption.csv",
    "ev_energy": "ev_energy.csv",
    "transformers": "units.csv",
    "lines": "map_lines.csv",
}
_TEXT = ("transformer_id", "bus", "feeder_id", "from_bus", "to_bus")
_WHOLE = ("year", "customers")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results:
    """Means over realizations. The realizations themselves stay on disk: see `realization`.

    Attributes:
        failure, adoption, ev_energy: as `failure.csv`, `adoption.csv` and `ev_energy.csv`.
        transformers, lines: as `units.csv` and `map_lines.csv`. Arrays follow the former's rows.
        realizations: how many were run.
        standard_error: of `expected_failures`; NaN from a single realization.
        feeder: its `name`, whether it is `synthetic`, its counts, `source` and `fingerprints`.
        rules: the `names` and `fingerprint` of the user's own rules.
        precision: if one was asked for, the limits and whether they were `reached`.
    """

    failure: pd.DataFrame
    adoption: pd.DataFrame
    ev_energy: pd.DataFrame
    transformers: pd.DataFrame
    lines: pd.DataFrame
    scenario: Scenario
    seed: int
    realizations: int
    standard_error: float
    findings: tuple[Finding, ...]
    feeder: dict[str, Any]
    rules: dict[str, Any]
    precision: dict[str, Any] | None
    input_hashes: dict[str, str]
    versions: dict[str, str]
    store: Store

    @property
    def expected_failures(self) -> float:
        """By the last year, with no upgrades."""
        return float(self.matrix("failure_probability")[:, -1].sum())

    def matrix(self, column: str) -> np.ndarray:
        """A column of `failure` as an array, [transformer, year]."""
        ids, years = self.transformers["transformer_id"], self.scenario.calendar_years
        table, rows = self.failure, (ids.repeat(len(years)).array, np.tile(years, len(ids)))
        in_order = (
            table["transformer_id"].array.equals(rows[0]) and (table["year"] == rows[1]).all()
        )
        if not in_order:
            table = table.set_index(["transformer_id", "year"]).loc[pd.MultiIndex.from_arrays(rows)]
        return table[column].to_numpy().reshape(len(ids), len(years))

    def riskiest(self, count: int | None = 10) -> pd.DataFrame:
        """Transformers by their risk in the last year. Among the certain, the earliest lead."""
        failure = self.matrix("failure_probability")
        last = {name: self.matrix(name)[:, -1] for name in self.failure.columns[2:]}
        likely = np.where(failure[:, -1] >= 0.5, (failure >= 0.5).argmax(axis=1), np.nan)
        year = pd.array(likely + self.scenario.start_year, dtype="Int64")
        order = np.lexsort((-failure.sum(axis=1), -failure[:, -1].round(3)))
        table = self.transformers.assign(**last, likely_by_year=year)
        return table.iloc[order[:count]].reset_index(drop=True)

    def realization(self, index: int) -> Realization:
        """One simulated future, of all feeders together."""
        if not 0 <= index < self.realizations:
            raise IndexError(f"realization {index}: there are {self.realizations}, from 0.")
        feeders = range(len(self.feeder["fingerprints"]))
        return Realization.join([self.store.read(feeder, index) for feeder in feeders])

    def plot(self, kind: str = "risk", *, ax: Axes | None = None) -> Axes:
        """Draw `"risk"` (ranked), `"curves"` (the riskiest by year), `"adoption"` or `"map"`."""
        return import_module("abm.report.figures").plot_results(self, kind, ax=ax)

    def summary(self) -> dict[str, Any]:
        """The simulation's part of `summary.json`."""
        error = None if math.isnan(self.standard_error) else self.standard_error
        return {
            "expected_failures_no_plan": self.expected_failures,
            "standard_error": error,
            "seed": self.seed,
            "realizations": self.realizations,
            "precision": self.precision,
            "feeder": self.feeder,
            "rules": self.rules,
            "scenario": self.scenario.model_dump(mode="json"),
            "findings": [dataclasses.asdict(finding) for finding in self.findings],
            "input_hashes": self.input_hashes,
            "versions": self.versions,
        }

    def save(self, folder: str | Path) -> None:
        """Write a results folder, which `abm plan` and `Results.load` read."""
        with OutputFolder(folder) as out:
            out.require_free(FILES.values())
            saved = our_summary(out.path) or {}
            # Saved back where they came from, these results keep their plan and report.
            place = out.path / saved.get("realizations_folder", "")
            same = place.resolve() == self.store.path.resolve()
            same = same and saved["realizations"] == self.realizations
            self.publish(out, saved if same else {}, keep=out.earlier_files() if same else ())

    def publish(
        self,
        out: OutputFolder,
        more_summary: dict[str, Any] | None = None,
        keep: Iterable[str] = (),
    ) -> None:
        """Add our files to what is staged in `out`, and replace the results that were there."""
        self.store.require(len(self.feeder["fingerprints"]), self.realizations)
        for name, file in FILES.items():
            digits = 9 if name == "failure" else 15
            write_csv(getattr(self, name), out.staging / file, digits=digits)
        store = self.store
        if store.path.parent.resolve() != (out.path / FOLDER).resolve():
            store = Store.new_in(out.path)
            self.store.copy_to(store)
        where = {"realizations_folder": f"{FOLDER}/{store.path.name}"}
        out.publish({**(more_summary or {}), **self.summary(), **where}, keep=keep)
        for older in Store.all_in(out.path):
            if older.path.name != store.path.name:
                older.delete()

    @classmethod
    def load(cls, folder: str | Path) -> Results:
        """Read what `abm run` or `save` wrote."""
        folder, summary = Path(folder).expanduser().absolute(), read_summary(folder)
        place = folder / "summary.json"
        try:
            error, store = summary["standard_error"], summary["realizations_folder"]
            same = (
                "seed",
                "realizations",
                "feeder",
                "rules",
                "precision",
                "input_hashes",
                "versions",
            )
            results = cls(
                **{name: read_table(folder / file) for name, file in FILES.items()},
                **{name: summary[name] for name in same},
                scenario=validate(Scenario, summary["scenario"], str(place)),
                standard_error=math.nan if error is None else error,
                findings=tuple(Finding(**f | {"ids": (*f["ids"],)}) for f in summary["findings"]),
                store=Store(folder / store),
            )
        except (KeyError, TypeError) as missing:
            raise InputError(
                f"{place}: not the summary of a simulation ({missing} is missing). "
                "Give the --out folder of `abm run`."
            ) from None
        check_units(results.transformers, folder, summary)
        try:
            whole = np.isfinite(results.matrix("failure_probability")).all()
        except (KeyError, ValueError):
            whole = False
        if not whole:
            raise InputError(
                f"{folder / FILES['failure']}: it lacks a value for some transformer or year. "
                "Restore it, or repeat the `abm run` command with --resume."
            )
        return results

    def _repr_html_(self) -> str:
        return import_module("abm.report.notebook").results_html(self)

    def __repr__(self) -> str:
        return (
            f"<Results: '{self.scenario.name}' on '{self.feeder['name']}', {self.realizations} "
            f"realizations, {self.expected_failures:.3g} expected failures by "
            f"{self.scenario.calendar_years[-1]}>"
        )


def check_units(units: pd.DataFrame, folder: Path, summary: dict[str, Any]) -> None:
    needed = {"transformer_id", "kva", "rating_kva", "customers", "service_years"}
    if not needed <= set(units) or len(units) != summary["feeder"]["transformers"]:
        raise InputError(
            f"{folder / FILES['transformers']}: rows or columns have been removed. "
            "Restore it, or repeat the `abm run` command with --resume."
        )


def read_table(path: Path) -> pd.DataFrame:
    try:
        names = pd.read_csv(path, nrows=0).columns
        kinds = {n: str if n in _TEXT else int if n in _WHOLE else float for n in names}
        table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). "
            "Restore it, or repeat the `abm run` command with --resume."
        ) from None
    for name in set(_TEXT) & set(names):
        if table[name].str.startswith("'").any():
            table[name] = table[name].map(unescape_cell, na_action="ignore")
    return table

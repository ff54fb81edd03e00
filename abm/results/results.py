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
from abm.physics.breaches import BREACHES
from abm.reading.files import file_hash
from abm.results.events import event_table, no_events, with_spread, yearly_totals
from abm.results.output import SUMMARY, OutputFolder, our_summary, read_summary
from abm.results.realization import Realization
from abm.results.store import FOLDER, Store
from abm.results.totals import overall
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
SCHEDULE = "schedule.csv"
LIMITS = "limits.csv"
PEAK_FILES = {"head_peaks": "head_peaks.csv", "line_peaks": "line_peaks.csv"}
EVENT_FILES = {"events": "events.csv", "events_by_year": "events_by_year.csv"}
_OPTIONAL = {"limits": LIMITS, **PEAK_FILES}
SYNTHETIC_NOTE = "The load is SYNTHETIC: these figures describe no real feeder."
_CURE = "Restore it, or repeat the `abm run` command with --resume."
# The attributes that `summary.json` holds just as they are.
_PLAIN = ("seed", "realizations", "precision", "feeder", "rules", "input_hashes", "versions")
_TEXT = ("transformer_id", "bus", "feeder_id", "from_bus", "to_bus", "event", "reason")
_WHOLE = ("year", "customers", "realization", "worst_month", "worst_hour")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results:
    """What `abm.simulate` found: means over its realizations.

    Nothing is upgraded unless the run had a `Utility`. With one, `failure_probability` is the
    share of realizations in which a unit at that place has failed by then.

    The realizations stay on disk, in a temporary folder until the results are saved.

    Attributes:
        failure: A row for each `transformer_id` and `year`, as at the year's end. It has the
            cumulative `failure_probability` and its `standard_error`, the thermal age
            `age_years`, and the year's `peak_load_pu` and `peak_hot_spot_c`. With
            `failure.calendar_hazard`, `thermal_probability` and `calendar_probability` split
            the risk between heat and old age.
        adoption: A row for each `year`, with the share of meters (0 to 1) that have each
            technology: `heat_pump_share`, `ev_share` and so on.
        ev_energy: A row for each `year`, with the EVs' `home_kwh`, `away_kwh` and `unserved_kwh`.
        transformers: A row for each `transformer_id`, with its nameplate `kva`, its `rating_kva`
            as simulated, `customers`, `service_years`, and any place and costs of its own.
            Its yearly peak most often comes in `worst_month` (1 to 12) and `worst_hour` (0 to 23).
            Arrays over transformers follow these rows.
        lines: A row for each line, with its two buses and their coordinates, for maps.
        scenario: The settings that were simulated.
        seed: The seed of the random draws.
        realizations: How many futures were simulated.
        standard_error: That of `expected_failures`; NaN from a single realization.
        findings: What was read, repaired or doubted in the feeder's data.
        feeder: Its `name`, whether it is `synthetic`, its counts of `transformers` and `meters`,
            its `source`, and the `fingerprints` of its data.
        rules: The `names` and the `fingerprint` of your own rules.
        precision: The standard errors asked for and whether they were `reached`, or else None.
        input_hashes: The SHA-256 of each input file, by name.
        versions: The versions of this package, Python and the main libraries, by name.
        store: Where the realizations are kept. Read them with `realization`.
        limits: A row for each `transformer_id` and `year`: the chance of passing each limit in that
            year (`overload_probability`, `overheat_probability`, `fuse_probability` and
            `low_voltage_probability`), and the mean of its `min_voltage_pu`. With no utility, it
            is as if the unit were still in service. It is None in results from release 1.
        head_peaks: With `limits.lines`, a row for each `year` (and `feeder_id`, in a territory).
            The year's highest hourly flow at the feeder head has the mean `peak_kw`, the standard
            deviation `peak_sd_kw` and the largest value `highest_peak_kw` over the realizations.
            `overload_probability` is its chance of passing `rating_kva`, where that is known.
        line_peaks: The same for each line, named by `from_bus` and `to_bus`.
        utility: The name of the run's utility class, or None if it had none.
        events: A row for each of that utility's upgrades and failures: `realization`, `year`,
            `transformer_id`, `event`, the old `kva`, `new_kva` and the undiscounted `cost`. An
            upgrade's year is the first that the new unit serves. It is empty with no utility.

    Example:
        ```python
        results = abm.simulate(abm.example_feeder(transformers=20), "high", realizations=10)
        results.failure.query("year == 2040")
        results.plot("map")
        results.save("results")
        ```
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
    limits: pd.DataFrame | None = None
    head_peaks: pd.DataFrame | None = None
    line_peaks: pd.DataFrame | None = None
    utility: str | None = None
    events: pd.DataFrame = dataclasses.field(default_factory=no_events)

    @property
    def events_by_year(self) -> pd.DataFrame:
        """A row a `year`: mean `failures`, `upgrades`, `spend` on them and `failure_cost`.

        Dollars are undiscounted. Each column has `..._p10` and `..._p90`, the values that 10 % and
        90 % of realizations do not pass.
        """
        years = self.scenario.calendar_years
        totals = yearly_totals(self.events, self.realizations, years)
        return pd.DataFrame({"year": years, **with_spread(totals, np.ones(self.realizations))})

    @property
    def expected_failures(self) -> float:
        """The expected number of transformers that fail by the last year.

        With a utility it is the mean number of failures, those of replacements included.
        """
        if self.utility:
            return float((self.events["event"] == "failure").sum() / self.realizations)
        return float(self.matrix("failure_probability")[:, -1].sum())

    def matrix(self, column: str) -> np.ndarray:
        """Return a column of `failure` or `limits` as an array.

        Args:
            column: Its name, such as `"failure_probability"` or `"peak_hot_spot_c"`.

        Returns:
            Shape (transformers, years), with rows in the order of `transformers`.
        """
        ids, years = self.transformers["transformer_id"], self.scenario.calendar_years
        source = (
            self.limits
            if self.limits is not None and column in self.limits.columns[2:]
            else self.failure
        )
        table, rows = source, (ids.repeat(len(years)).array, np.tile(years, len(ids)))
        in_order = (
            table["transformer_id"].array.equals(rows[0]) and (table["year"] == rows[1]).all()
        )
        if not in_order:
            table = table.set_index(["transformer_id", "year"]).loc[pd.MultiIndex.from_arrays(rows)]
        return table[column].to_numpy().reshape(len(ids), len(years))

    def riskiest(self, count: int | None = 10) -> pd.DataFrame:
        """Rank the transformers by their probability of failure by the last year.

        Among those whose risks agree to three decimals, the ones that fail earlier lead.

        Args:
            count: How many to list; None for all.

        Returns:
            Their rows of `transformers`, with the last year's columns of `failure` and
            `likely_by_year`, the first year in which the risk reaches 50 %, if there is one.
        """
        failure = self.matrix("failure_probability")
        last = {name: self.matrix(name)[:, -1] for name in self.failure.columns[2:]}
        past_half = failure.round(12) >= 0.5  # a running mean can leave 6 of 12 just under it
        likely = np.where(past_half[:, -1], past_half.argmax(axis=1), np.nan)
        year = pd.array(likely + self.scenario.start_year, dtype="Int64")
        order = np.lexsort((-failure.sum(axis=1), -failure[:, -1].round(3)))
        table = self.transformers.assign(**last, likely_by_year=year)
        return table.iloc[order[:count]].reset_index(drop=True)

    def realization(self, index: int) -> Realization:
        """Read one simulated future from disk.

        Args:
            index: Which one, from 0 to `realizations - 1`.

        Returns:
            Its arrays. Those of a territory's feeders are joined.
        """
        if not 0 <= index < self.realizations:
            raise IndexError(f"realization {index}: there are {self.realizations}, from 0.")
        feeders = range(len(self.feeder["fingerprints"]))
        return Realization.join([self.store.read(feeder, index) for feeder in feeders])

    def plot(self, kind: str = "risk", *, ax: Axes | None = None) -> Axes:
        """Draw one figure of the results.

        Args:
            kind: `"risk"` ranks the transformers, `"curves"` follows the riskiest by year,
                `"adoption"` shows each technology's share, and `"map"` shows where the risk is.
            ax: The matplotlib axes to draw on; a new figure's by default.

        Returns:
            The axes. Pass them to other results' `"risk"` plot to compare the two.
        """
        return import_module("abm.report.figures").plot_results(self, kind, ax=ax)

    def summary(self) -> dict[str, Any]:
        """Return the totals and what was simulated: the simulation's part of `summary.json`."""
        error = None if math.isnan(self.standard_error) else self.standard_error
        totals: dict[str, Any] = {"expected_failures_no_plan": self.expected_failures}
        if self.utility:
            means = overall(self)
            totals = {
                "format_version": 2,
                "utility": self.utility,
                "expected_failures": self.expected_failures,
                "expected_cost": means["cost"],
                "upgrades": means["upgrades"],
                "by_year": self.events_by_year.to_dict("records"),
            }
        return {
            **totals,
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
        """Write a results folder, which `Results.load` and the `abm` commands read.

        Args:
            folder: Where to write. Earlier results there are replaced, but none of your files.
        """
        with OutputFolder(folder) as out:
            out.require_free(self._files.values())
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
        """Write into a results folder that is already open. `save` is the usual way to call this.

        Args:
            out: The open folder. Files that are staged in it are moved in with ours.
            more_summary: Further entries for `summary.json`.
            keep: The names of earlier files to leave in place.
        """
        self.store.require(len(self.feeder["fingerprints"]), self.realizations)
        for name, file in self._files.items():
            digits = {"failure": 9, "limits": 6, **dict.fromkeys(PEAK_FILES, 7)}.get(name, 15)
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
        """Read saved results.

        Args:
            folder: A folder that `abm run` or `save` wrote.

        Returns:
            The results, which go on reading their realizations from that folder.

        Raises:
            InputError: If the folder holds no results, or they are damaged.
        """
        folder, summary = Path(folder).expanduser().absolute(), read_summary(folder)
        place = folder / SUMMARY
        try:
            error, store = summary["standard_error"], summary["realizations_folder"]
            results = cls(
                **{name: read_table(folder / file) for name, file in FILES.items()},
                **{name: summary[name] for name in _PLAIN},
                scenario=validate(Scenario, summary["scenario"], str(place)),
                standard_error=math.nan if error is None else error,
                findings=tuple(Finding(**f | {"ids": (*f["ids"],)}) for f in summary["findings"]),
                store=Store(folder / store),
                utility=summary.get("utility"),
                **{
                    n: read_table(folder / f) for n, f in _OPTIONAL.items() if f in summary["files"]
                },
            )
        except (KeyError, TypeError) as missing:
            raise InputError(
                f"{place}: not the summary of a simulation ({missing} is missing). "
                "Give the --out folder of `abm run`."
            ) from None
        check_units(results.transformers, folder, summary)
        _check_whole(results, folder / FILES["failure"], ["failure_probability"])
        if results.limits is not None:
            chances = [f"{name}_probability" for name in BREACHES]
            _check_whole(results, folder / LIMITS, [*chances, "min_voltage_pu"])
        if results.utility:
            events = _read_events(results, folder / EVENT_FILES["events"], summary)
            results = dataclasses.replace(results, events=events)
        return results

    @property
    def _files(self) -> dict[str, str]:
        files = FILES | {n: file for n, file in _OPTIONAL.items() if getattr(self, n) is not None}
        return files | EVENT_FILES if self.utility else files

    def _repr_html_(self) -> str:
        return import_module("abm.report.notebook").results_html(self)

    def __repr__(self) -> str:
        return (
            f"<Results: '{self.scenario.name}' on '{self.feeder['name']}', {self.realizations} "
            f"realizations, {self.expected_failures:.3g} expected failures by "
            f"{self.scenario.calendar_years[-1]}{f' under {self.utility}' if self.utility else ''}>"
        )


def check_units(units: pd.DataFrame, folder: Path, summary: dict[str, Any]) -> None:
    needed = {"transformer_id", "kva", "rating_kva", "customers", "service_years"}
    if not needed <= set(units) or len(units) != summary["feeder"]["transformers"]:
        raise InputError(
            f"{folder / FILES['transformers']}: rows or columns have been removed. {_CURE}"
        )


def _check_whole(results: Results, path: Path, columns: list[str]) -> None:
    try:
        whole = all(np.isfinite(results.matrix(column)).all() for column in columns)
    except (KeyError, ValueError):
        whole = False
    if not whole:
        raise InputError(f"{path}: it lacks a value for some transformer or year. {_CURE}")


def _read_events(results: Results, path: Path, summary: dict[str, Any]) -> pd.DataFrame:
    """Every total comes from this table, so an edited one is made again from the realizations."""
    if path.is_file() and file_hash(path) == summary.get("files", {}).get(path.name):
        return read_table(path)
    try:
        stored = [results.realization(index).events for index in range(results.realizations)]
    except InputError:
        raise InputError(
            f"{path}: it has been edited or removed, and the realizations that it came from are "
            f"missing or damaged. {_CURE}"
        ) from None
    events = [own for own in stored if own is not None]
    return event_table(events, results.transformers["transformer_id"], results.scenario.start_year)


def read_table(path: Path) -> pd.DataFrame:
    try:
        names = pd.read_csv(path, nrows=0).columns
        kinds = {n: str if n in _TEXT else int if n in _WHOLE else float for n in names}
        table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). {_CURE}") from None
    for name in set(_TEXT) & set(names):
        if table[name].str.startswith("'").any():
            table[name] = table[name].map(unescape_cell, na_action="ignore")
    return table

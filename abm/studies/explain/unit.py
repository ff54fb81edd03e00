"""One transformer's share of the stored results."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.planning.replacement import new_unit_risks
from abm.results.realization import Realization
from abm.results.results import Results
from abm.results.store import Store
from abm.scenario.limits import LIKELY
from abm.text import did_you_mean, quoted, some


class TransformerResults:
    """One transformer's part of the results.

    Attributes:
        row: Its position within its own feeder.
        futures: The stored realizations, each cut down to this transformer.
    """

    def __init__(self, results: Results, transformer_id: str) -> None:
        units, feeders = results.transformers, list(results.feeder["fingerprints"])
        place = self.row = find_transformer(units, transformer_id)
        self.results, self.facts = results, units.iloc[place].dropna().to_dict()
        self.name, self.feeder_name = self.facts["transformer_id"], feeders[0]
        if len(feeders) > 1:
            self.feeder_name = self.facts["feeder_id"]
            self.row = int((units["feeder_id"].iloc[:place] == self.feeder_name).sum())
        last = results.matrix("failure_probability")[:, -1]
        self.facts["rank"] = 1 + int((last > last[place]).sum())
        self.missing: list[str] = []
        try:
            number, read = feeders.index(self.feeder_name), results.store.read
            stored = (read(number, i) for i in range(results.realizations))
            self.futures = [whole.of_transformers([self.row]) for whole in stored]
        except InputError as error:
            self.futures = []
            self.missing.append(f"Only the means are shown. {error}")
        rows = results.failure[results.failure["transformer_id"] == self.name]
        # Results of this one transformer, which the planner can take like any others.
        self.alone = dataclasses.replace(
            results,
            transformers=units.iloc[[place]].reset_index(drop=True),
            failure=rows.sort_values("year", ignore_index=True),
            feeder=results.feeder | {"fingerprints": {self.feeder_name: ""}},
            store=_InMemoryStore(self.futures),
        )

    def worst_first(self) -> np.ndarray:
        """The realizations' numbers, by how much the unit ages in each."""
        return np.argsort([-future.age_years[0, -1] for future in self.futures], kind="stable")

    def risk(self) -> pd.DataFrame:
        """Its rows of `failure` and `limits`, with the risk's spread and the mean devices."""
        table = self.alone.failure.drop(columns="transformer_id")
        if (limits := self.results.limits) is not None:
            own = limits[limits["transformer_id"] == self.name].drop(columns="transformer_id")
            table = table.merge(own, on="year", how="left")
        if self.futures:
            curves = np.array([future.failure_probability[0] for future in self.futures])
            quantiles = np.quantile(curves, [0, 0.1, 0.5, 0.9, 1], axis=0)
            table[["lowest", "p10", "median", "p90", "highest"]] = quantiles.T
            table["share_past_half"] = (curves >= LIKELY).mean(axis=0)
            for name in ("heat_pumps", "evs"):
                table[name] = np.mean([getattr(f, name)[0] for f in self.futures], axis=0)
        return table

    def size_risks(
        self, futures: Sequence[Realization], weights: np.ndarray | None, installed: int | None
    ) -> pd.DataFrame:
        """Of a new unit put in at the end of `installed`, or else before the study starts."""
        scenario, kva = self.results.scenario, np.ravel(futures[0].replacement_kva)  # type: ignore
        options, years = np.flatnonzero(np.isfinite(kva)), scenario.calendar_years
        if len(futures) < len(self.futures) and len(options) > 1:
            # A sample's figure for today's size would only blur the exact one.
            options = options[1:]
        risks = new_unit_risks(futures, scenario, 0, options, installed)
        mean = np.average(risks, axis=0, weights=weights)
        index = pd.MultiIndex.from_product([kva[options].round(4), years], names=["kva", "year"])
        return pd.DataFrame({"failure_probability": mean.ravel()}, index).reset_index()


class _InMemoryStore(Store):
    def __init__(self, futures: Sequence[Realization]) -> None:
        self.futures = futures

    def read(self, feeder: int, index: int) -> Realization:
        return self.futures[index]


def find_transformer(units: pd.DataFrame, name: str) -> int:
    """Return a unit's position. A `feeder/id` may be given as `id`, if only one feeder has it."""
    ids = units["transformer_id"]
    found = np.flatnonzero(ids == name)
    if not len(found) and "feeder_id" in units:
        found = np.flatnonzero(ids == units["feeder_id"].astype(str) + "/" + name)
    if len(found) > 1:
        raise InputError(
            f"several feeders have a transformer {quoted(name)}. "
            f"Give one of {some(ids.iloc[found].tolist())}."
        )
    if not len(found):
        hint = did_you_mean(name, ids) or f" Its ids are like {some(ids[:3].tolist())}."
        raise InputError(f"there is no transformer {quoted(name)} in this study.{hint}")
    return int(found[0])

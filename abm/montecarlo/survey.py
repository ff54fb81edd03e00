"""Look at every feeder before simulating any, so that bad input stops a long run at its start."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from abm.engine.nameplates import unit_table
from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.findings import Finding
from abm.feeder.territory import Territory
from abm.scenario import Scenario

LINE_COLUMNS = ["from_bus", "to_bus", "from_x", "from_y", "to_x", "to_y"]


class Survey:
    """What results must know of a territory, without its loads."""

    def __init__(self, territory: Territory, scenario: Scenario, names: Iterable[str]) -> None:
        """`names` are the territory's feeders, perhaps wrapped in a progress bar."""
        self.territory, self.many = territory, len(territory.feeders) > 1
        self.fingerprints: dict[str, str] = {}
        self.months: dict[str, np.ndarray] = {}
        self.input_hashes: dict[str, str] = {}
        self.findings: list[Finding] = []
        self.meters, self.synthetic = 0, False
        self._only: Feeder | None = None
        units, lines = [], []
        for name in names:
            try:
                feeder = self._note(name)
                units.append(unit_table(feeder, scenario))
            except InputError as error:
                raise (InputError(f"feeder '{name}': {error}") if self.many else error) from None
            lines.append(line_table(feeder))
            del feeder  # before the next is read
            if self.many:
                units[-1]["feeder_id"] = lines[-1]["feeder_id"] = name
        self.transformers = pd.concat(units, ignore_index=True)
        self.lines = pd.concat(lines, ignore_index=True)
        if self.transformers["transformer_id"].duplicated().any():
            self._qualify_ids()

    def feeder(self, name: str) -> Feeder:
        if self._only is not None:
            return self._only
        feeder = self.territory.feeders[name]()
        if feeder.fingerprint() != self.fingerprints[name]:
            raise InputError(f"feeder '{name}' changed during the run. Start the run again.")
        return feeder

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.territory.name,
            "synthetic": self.synthetic,
            "transformers": len(self.transformers),
            "meters": self.meters,
            "own_costs": bool(self.transformers.filter(like="_cost").notna().any(axis=None)),
            "source": dict(self.territory.source),
            "fingerprints": self.fingerprints,
        }

    def _note(self, name: str) -> Feeder:
        feeder = self.territory.feeders[name]()
        if not self.many:
            self._only = feeder
        self.fingerprints[name] = feeder.fingerprint()
        self.months[name] = feeder.timestamps[::24].month.to_numpy()
        prefix = f"{name}/" if self.many else ""
        self.input_hashes |= {prefix + file: digest for file, digest in feeder.input_hashes.items()}
        for finding in feeder.findings:
            message = f"Feeder {name}: {finding.message}" if self.many else finding.message
            self.findings.append(dataclasses.replace(finding, message=message))
        self.meters += len(feeder.meters)
        self.synthetic |= feeder.synthetic
        return feeder

    def _qualify_ids(self) -> None:
        units = self.transformers
        units["transformer_id"] = units["feeder_id"] + "/" + units["transformer_id"]
        message = "Feeders share transformer ids, so results name each unit as feeder/id."
        self.findings.append(Finding("read", "qualified_ids", message))


def line_table(feeder: Feeder) -> pd.DataFrame:
    """The lines, pointing away from the substation, with coordinates where they are known."""
    ends = [(a[1], b[1]) for a, b in feeder.graph.edges if a[0] == b[0] == "bus"]
    lines = pd.DataFrame(ends, columns=LINE_COLUMNS[:2], dtype=str)
    tables = [
        t.reindex(columns=["bus", "x", "y"])
        for t in (feeder.buses, feeder.transformers)
        if t is not None
    ]
    places = pd.concat(tables).dropna().drop_duplicates("bus").set_index("bus")
    for name in LINE_COLUMNS[2:]:
        end, axis = name.split("_")
        lines[name] = lines[f"{end}_bus"].map(places[axis]).astype(float)
    return lines

"""Look at every feeder before simulating any, so that bad input stops a long run at its start."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from abm.errors import InputError
from abm.feeder.findings import Finding
from abm.montecarlo.line_tally import LineTally
from abm.montecarlo.runner import Runner
from abm.montecarlo.sheet import Look, Sheet, line_table
from abm.montecarlo.shelf import FeederCache
from abm.montecarlo.shipping import pack
from abm.montecarlo.starts import start_findings
from abm.reading.weather.record import WeatherRecord, record_hashes
from abm.scenario import Scenario

__all__ = ["Survey", "line_table"]


class Survey:
    """What results must know of a territory, without its loads.

    Attributes:
        rows: Each feeder's rows of `transformers`, by name.
        draw_prefixes: For each feeder, what goes before its meters' ids and before its
            transformers' ids in the keys of their random draws. It is empty where ids are distinct.
    """

    def __init__(
        self,
        shelf: FeederCache,
        scenario: Scenario,
        record: WeatherRecord | None,
        runner: Runner,
        quiet: bool | None,
    ) -> None:
        self.shelf, self.many = shelf, shelf.many
        self._power_factor = scenario.transformer.power_factor
        self.sheets = sheets = dict(_sheets(shelf, (scenario, record), runner, quiet))
        self.fingerprints = {name: sheet.fingerprint for name, sheet in sheets.items()}
        shelf.fingerprints |= self.fingerprints
        self.impedances = [sheet.impedances for sheet in sheets.values()]
        self.meters = sum(len(sheet.meter_hashes) for sheet in sheets.values())
        self.input_hashes: dict[str, str] = {}
        self.findings: list[Finding] = [*record.findings] if record else []
        self.rows: dict[str, range] = {}
        owners: Counter[str] = Counter()
        first_row = 0
        for name, sheet in sheets.items():
            self._note(name, sheet)
            owners.update(sheet.owners)
            self.rows[name] = range(first_row, first_row := first_row + len(sheet.units))
        self.input_hashes |= record_hashes(scenario.weather_years)
        self.transformers = pd.concat([s.units for s in sheets.values()], ignore_index=True)
        self.lines = pd.concat([s.lines for s in sheets.values()], ignore_index=True)
        for name, sheet in sheets.items():  # or those two tables would be held twice
            sheets[name] = dataclasses.replace(sheet, units=pd.DataFrame(), lines=pd.DataFrame())
        self.findings += start_findings(scenario, owners, self.meters, len(sheets))
        qualified = self.transformers["transformer_id"].duplicated().any()
        if qualified:
            self._qualify_ids()
        repeating = self._repeating_meter_ids()
        self.draw_prefixes = [
            [f"{name}/" if name in repeating else "", f"{name}/" if qualified else ""]
            for name in sheets
        ]

    def line_tally(self, name: str) -> LineTally | None:
        rated = self.sheets[name].rated_lines
        return None if rated is None else LineTally(rated, self._power_factor)

    def describe(self, draw_prefixes: list[list[str]]) -> dict[str, Any]:
        named = zip(self.sheets, draw_prefixes, strict=True)
        prefixes = {name: own for name, own in named if any(own)}
        return {
            "name": self.shelf.territory.name,
            "synthetic": any(sheet.synthetic for sheet in self.sheets.values()),
            "transformers": len(self.transformers),
            "meters": self.meters,
            "own_costs": bool(self.transformers.filter(like="_cost").notna().any(axis=None)),
            "source": dict(self.shelf.territory.source),
            "fingerprints": self.fingerprints,
            **({"draw_prefixes": prefixes} if prefixes else {}),
        }

    def _note(self, name: str, sheet: Sheet) -> None:
        prefix = f"{name}/" if self.many else ""
        self.input_hashes |= {prefix + file: digest for file, digest in sheet.input_hashes.items()}
        for finding in sheet.findings:
            message = f"Feeder {name}: {finding.message}" if self.many else finding.message
            self.findings.append(dataclasses.replace(finding, message=message))
        if self.many:
            sheet.units["feeder_id"] = sheet.lines["feeder_id"] = name
            if sheet.rated_lines is not None:
                sheet.rated_lines.insert(0, "feeder_id", name)

    def _qualify_ids(self) -> None:
        units = self.transformers
        units["transformer_id"] = units["feeder_id"] + "/" + units["transformer_id"]
        message = "Feeders share transformer ids, so results name each unit as feeder/id."
        self.findings.append(Finding("read", "qualified_ids", message))

    def _repeating_meter_ids(self) -> set[str]:
        """The feeders with a meter id of one whose name sorts earlier."""
        names = sorted(self.sheets, key=str)
        hashes = [self.sheets[name].meter_hashes for name in names]
        feeder = np.repeat(np.arange(len(names)), [*map(len, hashes)])
        return {names[i] for i in np.unique(feeder[pd.Index(np.concatenate(hashes)).duplicated()])}


def _sheets(
    shelf: FeederCache, settings: tuple, runner: Runner, quiet: bool | None
) -> Iterator[tuple[str, Sheet]]:
    """In the territory's order, though they are made in any."""
    packed = pack(settings, for_all=True)
    looks = [Look(shelf, name, settings, packed) for name in shelf.territory.feeders]
    early: dict[Look, Sheet | InputError] = {}
    with (
        closing(runner.run(looks)) as finished,
        tqdm(looks, "Reading", unit=" feeders", disable=quiet if shelf.many else True) as bar,
    ):
        for look in bar:
            while look not in early:
                early.update([next(finished)])
            found = look.verified(early.pop(look))
            if isinstance(found, InputError):
                raise InputError(f"feeder '{look.name}': {found}") if shelf.many else found
            yield look.name, found

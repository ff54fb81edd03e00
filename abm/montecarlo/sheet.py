"""Check one feeder, here or on a worker, and note what results must know of it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from abm.engine.nameplates import unit_table
from abm.errors import InputError
from abm.feeder.feeder import FROM_MODEL, Feeder
from abm.feeder.findings import Finding
from abm.feeder.lines import line_ends
from abm.montecarlo.line_tally import rated_lines
from abm.montecarlo.runner import Send
from abm.montecarlo.shelf import FeederCache, Source
from abm.montecarlo.shipping import ONE_AT_A_TIME, Parcel, Saved
from abm.reading.weather.climate import check_climate
from abm.reading.weather.record import WeatherRecord
from abm.scenario import Scenario

LINE_COLUMNS = ["from_bus", "to_bus", "from_x", "from_y", "to_x", "to_y"]
Stamps = dict[Path, tuple[int, int] | None]


@dataclass(frozen=True)
class Sheet:
    """A feeder without its loads.

    Attributes:
        impedances: A hash of what the fingerprint omits.
        meter_hashes: One for each meter's id.
        owners: How many meters are recorded to have each technology.
        stamps: From another machine, the size and time of the files that it read.
    """

    fingerprint: str
    impedances: str
    units: pd.DataFrame
    lines: pd.DataFrame
    rated_lines: pd.DataFrame | None
    months: np.ndarray
    meter_hashes: np.ndarray
    owners: dict[str, int]
    findings: tuple[Finding, ...]
    input_hashes: dict[str, str]
    synthetic: bool
    stamps: Stamps


def make_sheet(feeder: Feeder, scenario: Scenario, record: WeatherRecord | None) -> Sheet:
    impedances = feeder.transformers.reindex(columns=FROM_MODEL).to_csv(lineterminator="\n")
    owned = feeder.meters.filter(regex="^has_").items()
    return Sheet(
        fingerprint=feeder.fingerprint(),
        impedances=hashlib.sha256(impedances.encode()).hexdigest(),
        findings=(*feeder.findings, *(check_climate(record, feeder) if record else ())),
        units=unit_table(feeder, scenario),
        rated_lines=rated_lines(feeder) if scenario.limits.lines else None,
        lines=line_table(feeder),
        months=feeder.timestamps[::24].month.to_numpy(),
        meter_hashes=pd.util.hash_array(feeder.meters["meter_id"].to_numpy(object)),
        owners={str(column)[4:]: int(cells.isin([True]).sum()) for column, cells in owned},
        input_hashes=dict(feeder.input_hashes),
        synthetic=feeder.synthetic,
        stamps={},
    )


@dataclass(frozen=True, eq=False)
class Look:
    """The task of making one sheet. `settings` are the scenario and its weather record."""

    shelf: FeederCache
    name: str
    settings: tuple[Scenario, WeatherRecord | None]
    packed_settings: Parcel
    weight = 1.0

    def here(self) -> Sheet | InputError:
        """A fault is returned, so that the first feeder's is raised whichever is found first."""
        try:
            return make_sheet(self.shelf.feeder(self.name), *self.settings)
        except InputError as error:
            return error

    def away(self, send: Send, refused: bool) -> tuple | None:
        if refused:
            self.shelf.made_here.add(self.name)
        source = None if refused else self.shelf.source(self.name)
        return (_look_in_worker, source, send(self.packed_settings)) if source else None

    def verified(self, found: Sheet | InputError) -> Sheet | InputError:
        """Another machine may hold other files at the same path, such as an old copy."""
        if isinstance(found, InputError) or found.stamps == _stamps(found.stamps):
            return found
        self.shelf.made_here.add(self.name)
        return self.here()


def _look_in_worker(source: Source, settings: Parcel | Saved) -> Sheet | None:
    with ONE_AT_A_TIME, suppress(InputError):
        if feeder := source.feeder():
            sheet = make_sheet(feeder, *settings.open())
            if source.is_near:
                source.spot.put(feeder)
                return sheet
            place = source.path
            assert place is not None
            folder = place if place.is_dir() else place.parent
            files = [folder / name for name in feeder.input_hashes]
            # A folder's time changes when a file is added to it.
            inner = [file.parent for file in files if ".." not in file.parts]
            return replace(sheet, stamps=_stamps([place, *inner, *files]))
    return None


def _stamps(paths: Iterable[Path]) -> Stamps:
    stamps: Stamps = dict.fromkeys(paths)
    for path in stamps:
        with suppress(OSError):
            status = path.stat()
            stamps[path] = status.st_size * path.is_file(), status.st_mtime_ns
    return stamps


def line_table(feeder: Feeder) -> pd.DataFrame:
    """The lines, pointing away from the substation, with coordinates where they are known."""
    lines = pd.DataFrame(line_ends(feeder), columns=LINE_COLUMNS[:2], dtype=str)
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

"""Get a territory's feeders in whichever process needs them, reading each only once if possible."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from contextlib import chdir, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory, is_in_memory
from abm.montecarlo.scratch import Scratch
from abm.montecarlo.shipping import Parcel, Saved, Unsendable, is_small, pack
from abm.montecarlo.user_code import mentions
from abm.reading.territory_folder import path_read_by

_MOST_OF_FREE_DISK = 0.25


@dataclass(frozen=True)
class Spot:
    """Where one feeder waits between its check and its turn, while the disk has room."""

    file: Path
    least_free_bytes: float

    def take(self) -> Feeder | None:
        return Saved(self.file).open() if self.file.is_file() else None

    def put(self, feeder: Feeder) -> None:
        with suppress(OSError, Unsendable):
            free_bytes = shutil.disk_usage(self.file.parent).free - feeder.load_kw.nbytes
            if free_bytes > self.least_free_bytes and not self.file.exists():
                pack(feeder).save(self.file)


@dataclass(frozen=True)
class Source:
    """How a worker gets one feeder.

    Attributes:
        recipe: The function that makes it, if workers may call it.
        path: What it reads, where that is known and so can be checked. Other machines then may too.
        folder: The working folder in which to call it.
        fingerprint: What it must have, once that is known.
    """

    spot: Spot
    recipe: Parcel | None
    path: Path | None
    folder: Path
    fingerprint: str | None

    @property
    def is_near(self) -> bool:
        """True on the main process's machine."""
        return self.spot.file.parent.is_dir()

    def feeder(self) -> Feeder | None:
        """None if it cannot be had here. The main process then tries, and reports any fault."""
        with suppress(Exception):
            if kept := self.spot.take():
                return kept
            if self.recipe and (self.path or self.is_near):
                with chdir(os.curdir if self.path else self.folder):
                    feeder = self.recipe.open()()
                if self.fingerprint is None or self.fingerprint == feeder.fingerprint():
                    return feeder
        return None


class FeederCache:
    """A territory's feeders, for as many simulations as share it.

    Attributes:
        fingerprints: Those of the feeders that have been checked, by name.
        made_here: The feeders that workers could not make.
    """

    def __init__(self, territory: Territory) -> None:
        self.territory, self.many = territory, len(territory.feeders) > 1
        self.fingerprints: dict[str, str] = {}
        self.made_here: set[str] = set()
        self._numbers = {name: number for number, name in enumerate(territory.feeders)}
        self._recipes: dict[str, Parcel | None] = {}
        self._sendable = True
        self._only: Feeder | None = None

    def feeder(self, name: str) -> Feeder:
        """Get it in this process."""
        spot = self._spot(name)
        if kept := self._only or (spot and spot.take()):
            return kept
        feeder = self.territory.feeders[name]()
        if name in self.fingerprints and feeder.fingerprint() != self.fingerprints[name]:
            raise InputError("it changed during the run. Start the run again.")
        if spot:
            spot.put(feeder)
        elif not self.many:
            self._only = feeder
        return feeder

    def source(self, name: str) -> Source | None:
        """None for a feeder that only this process has."""
        if not (spot := self._spot(name)):
            return None
        make = self.territory.feeders[name]
        if name not in self._recipes:
            self._recipes[name] = self._recipe(make)
        recipe = None if name in self.made_here else self._recipes[name]
        if not (recipe or spot.file.exists()):
            return None
        return Source(spot, recipe, path_read_by(make), Path.cwd(), self.fingerprints.get(name))

    def _spot(self, name: str) -> Spot | None:
        if not self.many or is_in_memory(self.territory.feeders[name]):
            return None
        scratch, least_free_bytes = self._room
        return Spot(scratch.path / str(self._numbers[name]), least_free_bytes)

    @cached_property
    def _room(self) -> tuple[Scratch, float]:
        scratch = Scratch()
        return scratch, (1 - _MOST_OF_FREE_DISK) * shutil.disk_usage(scratch.path).free

    def _recipe(self, make: Callable[[], Feeder]) -> Parcel | None:
        """A function stays here if it holds much data, or reads variables that workers may lack."""
        if self._sendable and is_small(make):
            with suppress(Unsendable):
                parcel = pack(make, [make])
                if len(parcel.parts) == 1 and not mentions(make, "(environ|getenv)"):
                    return parcel
        self._sendable = False  # the others are likely to hold the same
        return None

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
from abm.montecarlo.pickling import Payload, PayloadFile, Unsendable, is_small, pack
from abm.montecarlo.user_code import mentions
from abm.reading.territory_folder import path_read_by
from abm.results.scratch import ScratchFolder

_MOST_OF_FREE_DISK = 0.25


@dataclass(frozen=True)
class CacheFile:
    """A temporary file that holds a feeder from when it is checked until it is simulated.

    Nothing is written if that would leave the disk with under `least_free_bytes`.
    """

    file: Path
    least_free_bytes: float

    def read(self) -> Feeder | None:
        return PayloadFile(self.file).open() if self.file.is_file() else None

    def write(self, feeder: Feeder) -> None:
        with suppress(OSError, Unsendable):
            free_bytes = shutil.disk_usage(self.file.parent).free - feeder.load_kw.nbytes
            if free_bytes > self.least_free_bytes and not self.file.exists():
                pack(feeder).save(self.file)


@dataclass(frozen=True)
class FeederSource:
    """What a worker needs in order to get one feeder: from the cache, or else by making it.

    Attributes:
        factory: The function that makes the feeder, if workers may call it.
        path: The file or folder that the function reads, if known. Workers on other machines call
            the function only then, because their files can be compared with ours.
        folder: The working folder in which to call the function.
        fingerprint: The hash that the feeder must have, once it has been checked.
    """

    cache_file: CacheFile
    factory: Payload | None
    path: Path | None
    folder: Path
    fingerprint: str | None

    @property
    def on_main_machine(self) -> bool:
        """Whether this process can see the main process's temporary folder."""
        return self.cache_file.file.parent.is_dir()

    def feeder(self) -> Feeder | None:
        """Return the feeder, or None on a failure. The main process then tries, and reports it."""
        with suppress(Exception):
            if kept := self.cache_file.read():
                return kept
            if self.factory and (self.path or self.on_main_machine):
                with chdir(os.curdir if self.path else self.folder):
                    feeder = self.factory.open()()
                if self.fingerprint is None or self.fingerprint == feeder.fingerprint():
                    return feeder
        return None


class FeederCache:
    """Gives out a territory's feeders. Simulations that share it read each feeder only once.

    Attributes:
        fingerprints: The hash of each feeder that has been checked, by name.
        main_process_only: The names of the feeders that workers failed to make.
    """

    def __init__(self, territory: Territory) -> None:
        self.territory, self.many_feeders = territory, len(territory.feeders) > 1
        self.fingerprints: dict[str, str] = {}
        self.main_process_only: set[str] = set()
        self._numbers = {name: number for number, name in enumerate(territory.feeders)}
        self._factories: dict[str, Payload | None] = {}
        self._sendable = True
        self._single_feeder: Feeder | None = None

    def feeder(self, name: str) -> Feeder:
        """Return a feeder in this process, from the cache if it is there."""
        cache_file = self._cache_file(name)
        if kept := self._single_feeder or (cache_file and cache_file.read()):
            return kept
        feeder = self.territory.feeders[name]()
        if name in self.fingerprints and feeder.fingerprint() != self.fingerprints[name]:
            raise InputError("it changed during the run. Start the run again.")
        if cache_file:
            cache_file.write(feeder)
        elif not self.many_feeders:
            self._single_feeder = feeder
        return feeder

    def source(self, name: str) -> FeederSource | None:
        """Return how a worker can get a feeder, or None if the feeder must be sent to it."""
        if not (cache_file := self._cache_file(name)):
            return None
        make = self.territory.feeders[name]
        if name not in self._factories:
            self._factories[name] = self._pickled_factory(make)
        factory = None if name in self.main_process_only else self._factories[name]
        if not (factory or cache_file.file.exists()):
            return None
        return FeederSource(
            cache_file, factory, path_read_by(make), Path.cwd(), self.fingerprints.get(name)
        )

    def _cache_file(self, name: str) -> CacheFile | None:
        if not self.many_feeders or is_in_memory(self.territory.feeders[name]):
            return None
        scratch, least_free_bytes = self._disk_space
        return CacheFile(scratch.path / str(self._numbers[name]), least_free_bytes)

    @cached_property
    def _disk_space(self) -> tuple[ScratchFolder, float]:
        scratch = ScratchFolder()
        return scratch, (1 - _MOST_OF_FREE_DISK) * shutil.disk_usage(scratch.path).free

    def _pickled_factory(self, make: Callable[[], Feeder]) -> Payload | None:
        """Pickle the function that makes a feeder, or return None if workers should not call it.

        They should not if it holds much data, or reads environment variables that they may lack.
        """
        if self._sendable and is_small(make):
            with suppress(Unsendable):
                payload = pack(make, [make])
                if len(payload.buffers) == 1 and not mentions(make, "(environ|getenv)"):
                    return payload
        self._sendable = False  # the other feeders' functions are probably alike
        return None

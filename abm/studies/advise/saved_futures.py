"""The futures behind a piece of advice, on disk, so that a what-if needs no simulating.

Their folder holds `study.json`, which says what was simulated, and a store of realizations for each
scenario to learn from and to score on. The first of those is a whole results folder.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.results.output import PRODUCT, OutputFolder
from abm.results.realization import Realization
from abm.results.results import Results
from abm.results.store import FOLDER, Store
from abm.results.stored_run import StoredRun
from abm.results.write_errors import writing
from abm.scenario import Scenario

FUTURES, STUDY, RESULTS = "futures", "study.json", "results"
FORMAT_VERSION = 2
_OUR_FOLDER = re.compile(r"[0-9a-f]{12}(\.part)?")
_CURE = "Repeat the first `abm advise` command with --resume."


class _FuturesStore(Store):
    """A store within the futures' folder. It keeps that alive, if it is a temporary one."""

    def __init__(self, root: Store, place: str) -> None:
        super().__init__(root.path / place)
        self._root = root

    def read(self, feeder: int, index: int) -> Realization:
        try:
            return super().read(feeder, index)
        except InputError:
            raise InputError(
                f"{self.path}: future {index} is missing or damaged. {_CURE}"
            ) from None


@dataclass(frozen=True, eq=False)
class SavedFutures:
    """A folder of futures, finished or not.

    Attributes:
        root: The folder.
        study: What `study.json` holds. From the start that is each scenario's `identities`, and
            the realizations `asked` for. Once finished it has the number of `realizations`, whether
            there are `held_out` futures to score on, and whether a rule `reads_plan` or
            `reads_transformers`, which a what-if must heed.
    """

    root: Store
    study: Mapping[str, Any]

    @classmethod
    def open(cls, folder: Path) -> SavedFutures | None:
        """Return the futures in a folder, or None if it holds none that this release can read."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            study = json.loads((folder / STUDY).read_bytes())
            if (study["product"], study["format_version"]) == (PRODUCT, FORMAT_VERSION):
                return cls(Store(folder.absolute()), study)
        return None

    @classmethod
    def all_in(cls, advice_folder: Path) -> list[SavedFutures]:
        """Return the futures that an advice folder keeps."""
        return [own for path in _named_like_ours(advice_folder) if (own := cls.open(path))]

    def recorded(self, **facts: Any) -> SavedFutures:
        """Write `study.json` with these facts added, and return the futures as it now has them."""
        study = {"product": PRODUCT, "format_version": FORMAT_VERSION, **self.study, **facts}
        part = self.root.path / f"{STUDY}.part"
        with writing(self.root.path / STUDY):
            part.write_text(json.dumps(study, indent=1), encoding="utf-8")
        part.replace(self.root.path / STUDY)
        return replace(self, study=study)

    @property
    def name(self) -> str:
        """A hash of what was simulated. It names the folder, so no others can pass for them."""
        simulated = [self.study["identities"], self.study["realizations"]]
        return hashlib.sha256(json.dumps(simulated, sort_keys=True).encode()).hexdigest()[:12]

    def store(self, number: int, *, held_out: bool) -> Store:
        """Return the store of one scenario's futures to learn from, or of those to score on."""
        if not (number or held_out):
            return _FuturesStore(self.root, f"{RESULTS}/{FOLDER}/run-1")
        return _FuturesStore(self.root, f"{'score' if held_out else 'learn'}-{number + 1}")

    @cached_property
    def results(self) -> Results:
        """The first scenario's futures to learn from."""
        try:
            results = Results.load(self.root.path / RESULTS)
        except InputError:
            raise InputError(f"{self.root.path}: files are missing or damaged. {_CURE}") from None
        return replace(results, store=self.store(0, held_out=False))

    def runs(self, scenarios: list[Scenario], *, held_out: bool) -> list[StoredRun]:
        """Return each scenario's futures to learn from, or those to score on."""
        first = StoredRun.of(self.results)
        return [
            replace(
                first,
                store=self.store(number, held_out=held_out),
                scenario=scenario,
                seed=first.seed + held_out,
            )
            for number, scenario in enumerate(scenarios)
        ]

    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.root.path.rglob("*") if path.is_file())

    def copy_to(self, folder: Path) -> None:
        """Copy the files to a new folder. On one disk they are linked, which takes no space."""
        skipped = shutil.ignore_patterns(".abm", "*.part")
        for parent, folders, files in os.walk(self.root.path):
            folders[:] = {*folders} - skipped(parent, folders)
            target = folder / Path(parent).relative_to(self.root.path)
            target.mkdir(parents=True)
            for name in {*files} - skipped(parent, files):
                try:
                    (target / name).hardlink_to(Path(parent, name))
                except OSError:
                    shutil.copyfile(Path(parent, name), target / name)


@contextmanager
def keeping(futures: SavedFutures | None, out: OutputFolder) -> Iterator[None]:
    """Put futures in an advice folder. The earlier ones go only once the block has succeeded."""
    place = futures and out.path / FUTURES / futures.name
    added = [path for path in (place, out.path / FUTURES) if path and not path.exists()]
    try:
        if futures and place and place.resolve() != futures.root.path.resolve():
            part = place.with_suffix(".part")
            added.append(part)
            shutil.rmtree(part, ignore_errors=True)
            with writing(place):
                futures.copy_to(part)
            shutil.rmtree(place, ignore_errors=True)
            part.replace(place)
        yield
    except BaseException:
        for path in () if out.is_publishing else added:
            shutil.rmtree(path, ignore_errors=True)
        raise
    for path in _named_like_ours(out.path):
        if path != place and (path.suffix or SavedFutures.open(path)):
            shutil.rmtree(path, ignore_errors=True)


def _named_like_ours(advice_folder: Path) -> list[Path]:
    return sorted(p for p in (advice_folder / FUTURES).glob("*") if _OUR_FOLDER.fullmatch(p.name))

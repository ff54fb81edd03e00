"""Write a results folder so that nothing is lost: not earlier results, and not users' files.

Files are made in `.abm/staging`, then moved in together. A journal lets the next reader or writer
finish a move that a kill cut short. `summary.json` lists what we wrote, with hashes; only those
files are ever replaced or removed.
"""

from __future__ import annotations

import itertools
import json
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, Self

import filelock

from abm.errors import InputError
from abm.reading.files import file_hash

PRODUCT = "transformer-abm"
FORMAT_VERSION = 2  # the newest. A folder states the oldest format that can hold it.
SUMMARY, WORK_ORDER, EARLIER = "summary.json", "work_order.csv", "earlier"


class OutputFolder:
    """`with OutputFolder(path) as out:` write under `out.staging`, then call `out.publish`."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self._private = self.path / ".abm"
        self.staging = self._private / "staging"
        self._journal = self._private / "journal.json"
        self._lock = filelock.FileLock(self._private / "lock", timeout=0)
        self.set_aside: list[Path] = []

    def __enter__(self) -> Self:
        try:
            self._private.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.path}: another run is writing here. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot write a folder here ({error.strerror}). Choose another --out."
            ) from None
        self._finish_moves()
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir()
        return self

    def __exit__(self, *error: object) -> None:
        try:
            self._finish_moves()
            shutil.rmtree(self.staging, ignore_errors=True)
        finally:
            self._lock.release()

    def earlier_files(self) -> dict[str, str]:
        """Name and hash of each file that we wrote here before."""
        files = (our_summary(self.path) or {}).get("files", {})
        return {name: digest for name, digest in files.items() if _stays_inside(name)}

    def require_free(self, names: Iterable[str], *, archive: bool = False) -> None:
        """Refuse if any of `names` is taken by something that we did not write."""
        names = list(names)
        if archive and (self.path / EARLIER).is_file():
            raise InputError(
                f"{self.path / EARLIER}: abm needs a folder of this name. Move the file."
            )
        if WORK_ORDER in self.earlier_files() and WORK_ORDER not in names:
            raise InputError(f"{self.path}: this holds advice. Choose another --out.")
        ours = {*self.earlier_files(), *([SUMMARY] if our_summary(self.path) else [])}
        for name in (*names, SUMMARY):
            path = self.path / name
            blocked = path.parent.exists() and not path.parent.is_dir()
            taken = path.is_dir() or ((path.exists() or path.is_symlink()) and name not in ours)
            if blocked or taken:
                raise InputError(
                    f"{path.parent if blocked else path}: abm did not write this, and will not "
                    "replace it. Move it, or choose another --out."
                )

    def publish(
        self, summary: Mapping[str, Any], *, keep: Iterable[str] = (), archive: bool = False
    ) -> Path | None:
        """Replace our earlier files, except `keep`, by the staged ones. Set edited ones aside.

        With `archive`, copy the earlier files to a new folder under `earlier/`, and return it.
        """
        staged = sorted(path for path in self.staging.rglob("*") if path.is_file())
        new = {path.relative_to(self.staging).as_posix(): file_hash(path) for path in staged}
        self.require_free(new, archive=archive)
        earlier = self.earlier_files()
        kept = {name: earlier.pop(name) for name in keep if name in earlier and name not in new}
        if "failure.csv" in earlier and "failure.csv" not in new:
            raise InputError(f"{self.path}: this holds a run's results. Choose another --out.")
        archived = self._archive() if archive else None
        for name, digest in earlier.items():
            if (self.path / name).is_file() and file_hash(self.path / name) != digest:
                self._set_aside(self.path / name)
        head = {"product": PRODUCT, "format_version": 1}
        text = json.dumps({**head, **summary, "files": kept | new}, indent=1, default=_plain)
        (self.staging / SUMMARY).write_text(text + "\n", encoding="utf-8")
        moves = {"remove": [name for name in earlier if name not in new], "move": [*new, SUMMARY]}
        part = self._journal.with_suffix(".part")
        part.write_text(json.dumps(moves), encoding="utf-8")
        part.replace(self._journal)
        self._finish_moves()
        return archived

    def _archive(self) -> Path | None:
        if (summary := our_summary(self.path)) is None:
            return None
        year = summary.get("advice", {}).get("year")
        name = year if isinstance(year, int) else "results"
        names = (self.path / EARLIER / f"{name}{f'-{n}' * (n > 1)}" for n in itertools.count(1))
        kept = next(path for path in names if not path.exists())
        for file in (*self.earlier_files(), SUMMARY):
            if (self.path / file).is_file():
                (kept / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(self.path / file, kept / file)
        return kept

    def _finish_moves(self) -> None:
        if not self._journal.exists():
            return
        moves = json.loads(self._journal.read_bytes())
        for name in filter(_stays_inside, moves["remove"]):
            (self.path / name).unlink(missing_ok=True)
        for name in filter(_stays_inside, moves["move"]):
            if (self.staging / name).exists():
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (self.staging / name).replace(self.path / name)
        self._journal.unlink()

    def _set_aside(self, path: Path) -> None:
        names = (path.with_stem(f"{path.stem}.edited-{n}") for n in itertools.count(1))
        self.set_aside.append(Path(shutil.copy2(path, next(n for n in names if not n.exists()))))


def read_summary(folder: str | Path) -> dict[str, Any]:
    """Read `summary.json`, first finishing any move that was cut short."""
    folder = Path(folder).expanduser()
    if (folder / ".abm" / "journal.json").exists():
        with OutputFolder(folder):
            pass
    summary = our_summary(folder)
    if summary is None:
        raise InputError(
            f"{folder / SUMMARY}: missing or damaged, so this is not a results folder. "
            "Give the --out folder of a finished `abm run`."
        )
    version = summary.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder / SUMMARY}: format_version is {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Update transformer-abm."
        )
    return summary


def our_summary(folder: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and summary.get("product") == PRODUCT:
            return summary
    return None


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    return not (path.is_absolute() or Path(name).drive or ".." in path.parts)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)

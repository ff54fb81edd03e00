"""Write a results folder so that nothing is lost: not earlier results, and not users' files.

Files are made in `.abm/staging`, then moved in together. A journal lets the next reader or writer
finish a move that was cut short. `summary.json` lists what we wrote, with hashes; only those
files are ever replaced or removed. It moves last, so until then it tells which ones were edited.
"""

from __future__ import annotations

import errno
import itertools
import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, Self

import filelock

from abm.errors import InputError
from abm.reading.files import file_hash
from abm.results.scratch import remove_abandoned_folders
from abm.results.write_errors import DISK_FULL, FileInUse, WriteError, writing

PRODUCT = "transformer-abm"
FORMAT_VERSION = 2  # the newest. A folder states the oldest format that can hold it.
SUMMARY, WORK_ORDER, EARLIER = "summary.json", "work_order.csv", "earlier"
_UNFINISHED = "Until then the folder may mix old and new files. The next abm command mends that."


class OutputFolder:
    """`with OutputFolder(path) as out:` write under `out.staging`, then call `out.publish`."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self._private = self.path / ".abm"
        self.staging = self._private / "staging"
        self._staged_archive = self.staging / EARLIER
        self._journal = self._private / "journal.json"
        self._lock = filelock.FileLock(self._private / "lock", timeout=0)
        self.set_aside: list[Path] = []

    def __enter__(self) -> Self:
        remove_abandoned_folders()  # they may be what fills the disk
        try:
            self._private.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.path}: another run is writing here. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            if error.errno in DISK_FULL:
                raise WriteError.at(self.path, error) from error
            raise InputError(
                f"{self.path}: cannot write a folder here ({error.strerror}). Choose another --out."
            ) from None
        try:
            self._finish_moves()
            with writing(self.path):
                shutil.rmtree(self.staging, ignore_errors=True)
                self.staging.mkdir()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if not isinstance(error, OSError):  # after a refusal, a second try would fail alike
                self._finish_moves()
            if error:
                for notice in self._edit_notices():
                    error.add_note(notice)
            if isinstance(error, OSError) and (place := self._place_of(error)):
                raise WriteError.at(place, error) from error
        finally:
            if not self._journal.exists():
                shutil.rmtree(self.staging, ignore_errors=True)
            self._lock.release()

    def earlier_files(self) -> dict[str, str]:
        """Name and hash of each file that we wrote here before."""
        files = (our_summary(self.path) or {}).get("files", {})
        return {name: digest for name, digest in files.items() if _stays_inside(name)}

    @property
    def is_publishing(self) -> bool:
        """Whether `publish` was cut short too late to undo, so the next command finishes it."""
        return self._journal.exists()

    def require_free(
        self, names: Iterable[str], *, keep: Iterable[str] = (), archive: bool = False
    ) -> None:
        """Refuse if files of these `names` could not be published. Call it before any long work.

        A name may be taken by something that we did not write, or one of our earlier files may be
        open in another program. `keep` and `archive` are as for `publish`.
        """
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
        self.require_closed(sorted(ours - (set(keep) - set(names))))

    def require_closed(self, names: Iterable[str]) -> None:
        """Refuse if any of these files is open in a program that stops us from replacing it."""
        for path in filter(os.path.lexists, (self.path / name for name in names)):
            with suppress(WriteError), writing(path):  # other faults do not show that it is open
                path.replace(path)  # this changes nothing, but needs the same access
                if os.name == "nt" or os.access(path, os.W_OK):  # elsewhere read-only is no bar
                    path.open("r+b").close()

    def publish(
        self, summary: Mapping[str, Any], *, keep: Iterable[str] = (), archive: bool = False
    ) -> Path | None:
        """Replace our earlier files, except `keep`, by the staged ones. Set edited ones aside.

        With `archive`, copy the earlier files to a new folder under `earlier/`, and return it.
        """
        staged = sorted(path for path in self.staging.rglob("*") if path.is_file())
        new = {path.relative_to(self.staging).as_posix(): file_hash(path) for path in staged}
        earlier = self.earlier_files()
        kept = {name: earlier.pop(name) for name in keep if name in earlier and name not in new}
        self.require_free(new, keep=kept, archive=archive)
        if "failure.csv" in earlier and "failure.csv" not in new:
            raise InputError(f"{self.path}: this holds a run's results. Choose another --out.")
        head = {"product": PRODUCT, "format_version": 1}
        text = json.dumps({**head, **summary, "files": kept | new}, indent=1, default=_plain)
        (self.staging / SUMMARY).write_text(text + "\n", encoding="utf-8")
        moves = {
            "remove": [name for name in earlier if name not in new],
            "move": [*new, SUMMARY],
            "archive": self._stage_archive() if archive else None,
            "summary_hash": _hash_if_file(self.path / SUMMARY),
        }
        part = self.staging / self._journal.name
        with writing(self._journal):
            part.write_text(json.dumps(moves), encoding="utf-8")
            part.replace(self._journal)
        return self._finish_moves()

    def _stage_archive(self) -> str | None:
        """Copy our earlier files into staging, and return the name to keep them under, if any."""
        if (summary := our_summary(self.path)) is None:
            return None
        for name in (*self.earlier_files(), SUMMARY):
            if (self.path / name).is_file():
                with writing(self.path / EARLIER):
                    (self._staged_archive / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy2(self.path / name, self._staged_archive / name)
        year = summary.get("advice", {}).get("year")
        return str(year) if isinstance(year, int) else "results"

    def _finish_moves(self) -> Path | None:
        """Do whatever the journal lists that is not yet done. Return the archive, if one moved."""
        if not self._journal.exists():
            return None
        try:
            moves = json.loads(self._journal.read_bytes())
            names = [*moves["remove"], *(n for n in moves["move"] if (self.staging / n).exists())]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._journal}: this is damaged, so the folder may mix old and new files. "
                "Delete it, and repeat the command that wrote the folder."
            ) from None
        names = list(filter(_stays_inside, names))
        # A journal of an earlier release has neither this hash nor an archive.
        hashes = {SUMMARY: moves.get("summary_hash", _hash_if_file(self.path / SUMMARY))}
        hashes |= self.earlier_files()
        archive = None
        try:
            self.require_closed(names)
            for name in names:
                self._replace(name, hashes.get(name))
            if moves.get("archive") and self._staged_archive.exists():
                archive = self._move_archive(Path(moves["archive"]).name)
            with writing(self._journal):
                self._journal.unlink()
        except OSError as error:
            error.add_note(_UNFINISHED)
            raise
        return archive

    def _replace(self, name: str, our_hash: str | None) -> None:
        """Replace a file by the staged one, or remove it if none is staged. Keep it if edited."""
        path = self.path / name
        with writing(path):
            if _hash_if_file(path) not in (None, our_hash):
                others = (path.with_stem(f"{path.stem}.edited-{n}") for n in itertools.count(1))
                # Renaming needs no room on the disk, and cannot leave half a copy.
                self.set_aside.append(path.rename(_first_free(others)))
            if (self.staging / name).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                (self.staging / name).replace(path)
            else:
                path.unlink(missing_ok=True)

    def _move_archive(self, name: str) -> Path:
        """Make the archive appear under `earlier/` in one step, so that it is whole or absent."""
        folder = self.path / EARLIER
        archive = _first_free(folder / f"{name}{f'-{n}' * (n > 1)}" for n in itertools.count(1))
        with writing(archive):
            folder.mkdir(exist_ok=True)
            try:
                return self._staged_archive.rename(archive)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
            # `earlier` is a link to another disk, so the files must be copied there first.
            with tempfile.TemporaryDirectory(prefix=".abm-", dir=folder) as nearby:
                return shutil.copytree(self._staged_archive, Path(nearby, name)).rename(archive)

    def _place_of(self, error: OSError) -> str | Path | None:
        """Return what was being written, if `error` is about this folder and does not say so."""
        if isinstance(error, WriteError | FileInUse):
            return None
        if isinstance(error.filename, str | Path):
            path, staging = Path(error.filename).absolute(), self.staging.absolute()
            return self.path / path.relative_to(staging) if path.is_relative_to(staging) else None
        # A write to a file that is already open fails without a name.
        if error.errno not in (*DISK_FULL, errno.EFBIG, errno.EIO):
            return None
        if any(self.staging.glob("*")):
            return self.path
        return f"{self.path} or {tempfile.gettempdir()}"

    def _edit_notices(self) -> list[str]:
        return [f"A file that you had edited is now {path}." for path in self.set_aside]


def read_summary(folder: str | Path) -> dict[str, Any]:
    """Read `summary.json`, first finishing any move that was cut short."""
    folder = Path(folder).expanduser()
    if (folder / ".abm" / "journal.json").exists():
        with OutputFolder(folder) as out:
            for notice in out._edit_notices():
                warnings.warn(notice, stacklevel=2)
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


def holds_advice(folder: str | Path) -> bool:
    return "advice" in (our_summary(Path(folder).expanduser()) or {})


def refuse_advice(folder: str | Path, instead: str) -> None:
    """Refuse an advice folder where something else is needed, and say what to use `instead`."""
    if holds_advice(folder):
        raise InputError(f"{folder}: this is an advice folder, written by `abm advise`. {instead}")


def _hash_if_file(path: Path) -> str | None:
    return file_hash(path) if path.is_file() else None


def _first_free(paths: Iterable[Path]) -> Path:
    return next(path for path in paths if not os.path.lexists(path))


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    return not (path.is_absolute() or Path(name).drive or ".." in path.parts)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)

"""Temporary folders that do not pile up, even when the processes that made them are killed.

A process keeps all of its folders inside one, and holds a lock on a file beside that. The system
frees the lock when the process dies, however it dies. That tells any other that the folder may go.
"""

from __future__ import annotations

import os
import platform
import shutil
import tempfile
import uuid
import weakref
import zlib
from contextlib import suppress
from pathlib import Path

import filelock

from abm.results.write_errors import writing

# Machines can share a temporary folder without seeing each other's locks.
_PREFIX = f"abm-scratch-{zlib.crc32(platform.node().encode()):08x}-"
_CANNOT_LOCK = (OSError, NotImplementedError)


class ScratchFolder:
    """A temporary folder that no other user can open. It goes with the last reference to it."""

    def __init__(self) -> None:
        place = Path(tempfile.gettempdir())
        with writing(place):
            parent = _process_folders.get((os.getpid(), place))
            if parent is None or not parent.path.is_dir():
                remove_abandoned_folders()
                parent = _process_folders[os.getpid(), place] = _ProcessFolder(place)
            self._parent = parent
            self.path = Path(tempfile.mkdtemp(dir=parent.path))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class _ProcessFolder:
    """Holds a process's scratch folders, so that any number of them need only one open file."""

    def __init__(self, place: Path) -> None:
        self.path = place / f"{_PREFIX}{uuid.uuid4().hex[:16]}"
        lock = _lock_for(self.path)
        weakref.finalize(self, _remove, self.path, lock)
        with suppress(*_CANNOT_LOCK):  # then nobody else can lock it either, and it is left alone
            lock.acquire()
        self.path.mkdir(mode=0o700)


_process_folders: weakref.WeakValueDictionary[tuple[int, Path], _ProcessFolder]
_process_folders = weakref.WeakValueDictionary()


def remove_abandoned_folders() -> None:
    """Delete the scratch folders of this user's processes that have died."""
    with suppress(OSError):  # there may be no temporary folder at all
        for path in Path(tempfile.gettempdir()).glob(_PREFIX + "[0-9a-f]" * 16):
            with suppress(*_CANNOT_LOCK):
                lock = _lock_for(path)
                if _is_own(path) and _is_own(Path(lock.lock_file)):
                    lock.acquire()
                    _remove(path, lock)


def _lock_for(folder: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(f"{folder}.lock", timeout=0, thread_local=False)


def _is_own(path: Path) -> bool:
    owner = path.lstat().st_uid  # Windows has none, but has a temporary folder for each user
    return not path.is_symlink() and (not hasattr(os, "getuid") or owner == os.getuid())


def _remove(folder: Path, lock: filelock.BaseFileLock) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        if folder.exists():  # Windows keeps a file that a worker has mapped, so try again later
            Path(lock.lock_file).touch()
        else:
            Path(lock.lock_file).unlink()

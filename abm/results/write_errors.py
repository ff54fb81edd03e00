"""Turn the system's refusal to write into one message that names the path and the cure."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from abm.errors import InputError

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


class WriteError(OSError):
    """A file or folder cannot be written. It keeps the system's `errno`."""

    def __str__(self) -> str:
        if self.errno in DISK_FULL:
            cure = "Free some space on that disk"
        else:
            cure = "Check that disk, and that you may write there"
        return f"{self.filename}: cannot be written ({self.strerror}). {cure}, then try again."

    @classmethod
    def at(cls, path: str | Path, error: OSError) -> WriteError:
        """Restate `error` as a failure to write `path`, keeping any notes that were added to it."""
        restated = cls(error.errno, error.strerror or str(error), str(path))
        for note in getattr(error, "__notes__", ()):
            restated.add_note(note)
        return restated


class FileInUse(InputError, OSError):
    """A file cannot be replaced, as on Windows while a spreadsheet has it open.

    It is also an `OSError`, so that a command which has already simulated says how to resume.
    """


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report any refusal within the block as one to write `path`."""
    try:
        yield
    except (WriteError, FileInUse):
        raise
    except OSError as error:
        if (isinstance(error, PermissionError) or error.errno == errno.EBUSY) and path.is_file():
            raise FileInUse(
                f"{path}: cannot be replaced ({error.strerror or error}). Close it in Excel or "
                "whichever program has it open, or make it writable. Then try again."
            ) from error
        raise WriteError.at(path, error) from error

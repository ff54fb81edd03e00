"""What reading and checking a feeder found."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["read", "repaired", "warning"]


@dataclass(frozen=True)
class Finding:
    """One thing that was noticed while a feeder was read. `Feeder.findings` holds them.

    Attributes:
        level: `"read"` says how a file was understood, `"repaired"` what was changed, and
            `"warning"` what looks wrong but was left for you to judge.
        code: A short name for this kind of finding, such as `"long_gaps"` or `"overloaded"`.
        message: The finding in plain words, naming only the first few ids.
        ids: All the meters, transformers, files or columns concerned. It may be empty.
    """

    level: Level
    code: str
    message: str
    ids: tuple[str, ...] = ()

"""What reading and checking a feeder found."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["read", "repaired", "warning"]


@dataclass(frozen=True)
class Finding:
    """One plain sentence about the data: how it was read, what was repaired, or a doubt."""

    level: Level
    code: str
    message: str
    ids: tuple[str, ...] = ()

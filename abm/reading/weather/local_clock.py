"""Move the weather's stamps to the local clock."""

from pathlib import Path

import numpy as np

from abm.reading import clock
from abm.reading.notes import Notes, set_it
from abm.reading.settings import WeatherSettings
from abm.reading.tables.stamps import NO_OFFSET
from abm.reading.tables.stated_clock import StatedClock

CLOCK_CURE = set_it("weather.clock", "utc (or standard, local)")


def to_local_clock(
    time: np.ndarray,
    offset: np.ndarray,
    stated: StatedClock,
    path: Path,
    settings: WeatherSettings,
    notes: Notes,
) -> np.ndarray:
    """Move minutes since 1970. A stamp's own offset counts first, then settings, then the file."""
    zone, bare = settings.timezone or stated.zone, offset == NO_OFFSET
    kind = settings.clock or stated.kind
    if not settings.clock and bare.any():
        if kind == "standard" and clock.skips_an_hour(time, zone):
            text = "Weather states a fixed clock, but skips the hour in spring, so it is local time"
            notes.tally("warning", "clock_guessed", text, [path.name], advice=CLOCK_CURE)
            kind = "local"
        elif kind == "standard" and not zone:
            notes.tally(
                "warning",
                "standard_time",
                "Weather is left in standard time, an hour off where clocks change in summer",
                [path.name],
                advice=set_it("weather.timezone", "America/New_York"),
            )
            kind = "local"
        elif stated.offset is not None and zone:
            offset = np.where(bare, stated.offset, offset)
            text = f"Weather was moved from UTC{stated.offset / 60:+g} to the clock of {zone}"
            notes.tally("read", "weather_clock", text, [path.name])
        elif stated.zone and stated.zone != zone:
            offset = np.where(bare, offsets_on(time, kind, stated.zone), offset)
            text = f"Weather was moved from the clock of {stated.zone} to that of {zone}"
            notes.tally("read", "weather_clock", text, [path.name])
    time, offset = clock.to_local(time, offset, zone, kind, path, "weather")
    clock.check_offsets(set(np.unique(offset).tolist()), zone, path, "weather")
    return time


def offsets_on(time: np.ndarray, kind: str | None, zone: str) -> np.ndarray:
    """How many minutes each stamp is ahead of UTC, if it is on this kind of clock in `zone`."""
    if kind == "utc":
        return np.zeros_like(time)
    moved, local = clock.to_local(time, np.full_like(time, NO_OFFSET), zone, "standard", "", "")
    return local - (moved - time) * (kind == "standard")

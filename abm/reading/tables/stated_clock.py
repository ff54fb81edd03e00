"""What a file of loads or weather says of its clock."""

import re
import zoneinfo
from dataclasses import dataclass
from functools import cache

from abm.reading.tables.sheet import Sheet
from abm.reading.tables.time_words import UTC
from abm.reading.tables.times import TimeColumns

_ZONE = "(timezone|tz|zeitzone|tijdzone|fuseauhoraire|zonahoraria|fusohorario|fusoorario)"
_FACT = re.compile(
    rf"({_ZONE}|(utc|gmt|{_ZONE})offset|offset(from|to)(utc|gmt))(in)?([smh].*|utc)?"
)
_OFFSET = re.compile(r"(?i)(?:^|utc|gmt)\s*([-+]?)(\d+(?:\.\d+)?)(?::(\d\d))?(?![\d/])")
_STANDARD = re.compile(r"(?i:standard.?time)|(?<![A-Z])[LECMP]ST\b")


@dataclass(frozen=True)
class StatedClock:
    """All that is not stated is None.

    Attributes:
        kind: A value of the setting `clock`.
        offset: Minutes ahead of UTC, the same for every stamp.
        zone: The time zone of the place.
    """

    kind: str | None = None
    offset: int | None = None
    zone: str | None = None


def stated_clock(sheet: Sheet, times: TimeColumns) -> StatedClock:
    """The header of the stamps counts first, and then the lines above it."""
    facts = {name: text for name, text in sheet.facts.items() if _FACT.fullmatch(name)}
    names = (name for text in facts.values() for name in re.findall(r"\w+/[\w/-]+", text))
    zone = next((n for n in names if n in _zones() and not n.startswith("Etc/")), None)
    header = " ".join(sheet.label(i) for i in (times.date, *times.clocks[:1]) if i is not None)
    offsets = [_offset(name, text) for name, text in facts.items()]
    if own := re.search(r"(?i)(utc|gmt) ?[-+−]\d[\d:.]*", header):
        return StatedClock("standard", _offset("", own[0]), zone)
    if UTC.search(header):
        return StatedClock("utc", 0, zone)
    standard = _STANDARD.search(" ".join([header, *facts.values()]))
    if "local" in header.lower() and not standard:
        return StatedClock("local", None, zone)
    # "(UTC-05:00) Eastern Time" names a zone, daylight saving and all.
    if any(re.match(r"\((UTC|GMT)[-+][\d:]+\) *\w", text) for text in facts.values()):
        return StatedClock(None, None, zone)
    if (offset := next((each for each in offsets if each is not None), None)) is not None:
        return StatedClock("standard" if offset else "utc", offset, zone)
    if times.in_utc:
        return StatedClock("utc", 0, zone)
    return StatedClock("standard" if standard else "local" if zone else None, None, zone)


def _offset(name: str, text: str) -> int | None:
    """Read -7, 5.5, +05:30, -0700 or UTC-7; or seconds or minutes, if the name or size says so."""
    match = _OFFSET.search(text.replace("−", "-").strip())
    if not match:
        return None
    size = float(match[2])
    if "sec" in name or size >= 1800:
        minutes = size / 60
    elif len(match[2]) == 4 and match[2].isdigit():
        minutes = size // 100 * 60 + size % 100
    else:
        minutes = size if size > 14 else 60 * size + int(match[3] or 0)
    return round(minutes) * (-1 if match[1] == "-" else 1) if minutes <= 14 * 60 else None


_zones = cache(zoneinfo.available_timezones)

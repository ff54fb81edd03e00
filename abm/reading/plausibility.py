"""The last guard on load, however it was read. It changes nothing: each doubt is a finding."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from abm.feeder.findings import Finding
from abm.reading.gaps import runs
from abm.reading.notes import Notes
from abm.reading.settings import CheckSettings
from abm.text import counted, quoted, some

_NO_HOME_KW = 500  # a home's watts, read as kW, pass this
_SPIKE_KW = 20  # less than this over the usual is a car or a stove
_NEAR_ZERO_KW, _NEAR_ZERO_HOURS = 0.01, 1000  # a refrigerator alone draws more
_FEW_HOURS = 6  # fewer show no pattern
_SAMPLE_HOURS = 499  # between the hours that stand for a series, in the search for copies
_ONE_WAY = 10  # load falls about as often as it rises; a register, only when it is reset
_SUNNY_YEAR, _SUNNY_SUMMER = 0.6, 0.8  # above the share of hours in which the sun is up

# For each series: its largest kW, when that is, and how many hours are in doubt.
_Peaks = dict[str, tuple[float, str, int]]


class Plausibility:
    """Give `check` each series, a meter's or a whole transformer's, and then call `finish`.

    The series must not change until then. `shares` are meters that may equal another, since one
    series was split among them.
    """

    def __init__(self, settings: CheckSettings, notes: Notes, shares: Collection[str] = ()) -> None:
        self.settings, self.notes, self.shares = settings, notes, shares
        self._series: list[tuple[Hashable, str, np.ndarray]] = []
        self._spikes: _Peaks = {}
        self._huge: _Peaks = {}

    def check(self, name: str, load_kw: np.ndarray, start: pd.Timestamp) -> None:
        """Look at hourly load of any length, from the hour `start` on and with NaN in gaps."""
        kw, low_kw = load_kw, load_kw.min(initial=np.inf)
        if np.isnan(low_kw):
            kw = load_kw[~np.isnan(load_kw)]
            low_kw = kw.min(initial=np.inf)
        size_kw = kw if low_kw >= 0 else np.abs(kw)
        if not (peak_kw := size_kw.max(initial=0)):
            self._warn("no_load", "No load at any time, so taken as zero", name)
            return
        if peak_kw > _SPIKE_KW:
            self._check_peak(name, size_kw, shown_hour(start, int(np.nanargmax(np.abs(load_kw)))))
        if low_kw < _NEAR_ZERO_KW:
            self._check_near_zero(name, size_kw)
        if negative := _count(kw < 0) if low_kw < 0 else 0:
            text = "Negative load, kept as power sent to the grid"
            self.notes.tally("read", "negative", text, [name], amount=negative, unit="hour")
        if len(kw) >= _FEW_HOURS:
            self._check_shape(name, kw, negative / len(kw))
            if name not in self.shares:
                self._series.append(((start, load_kw[::_SAMPLE_HOURS].tobytes()), name, load_kw))

    def finish(self) -> None:
        """Note the doubts that compare one series with another."""
        self._note_peaks(
            "spikes",
            f"Spikes of over {self.settings.spike_ratio:g} times the 99th percentile",
            self._spikes,
            "They are kept, and age the transformer. Blank those that are errors.",
        )
        self._note_peaks(
            "huge_load",
            f"Load of over {_NO_HOME_KW} kW, which no home draws",
            self._huge,
            "Unless it is a large site, check the unit (loads.unit), and that the column is load.",
        )
        if groups := self._twins():
            listed = "; ".join(some(names, 3) for names in groups[:3])
            more = f"; and {counted(len(groups) - 3, 'more group')}" if len(groups) > 3 else ""
            message = f"Duplicated series, identical throughout: {listed}{more}. One may be a copy."
            twins = tuple(name for names in groups for name in names)
            self.notes.extend([Finding("warning", "duplicate_series", message, twins)])

    def _twins(self) -> list[list[str]]:
        """The groups of identical series. Only those with the same sample are compared in full."""
        series, self._series = self._series, []
        samples, same = Counter(sample for sample, *_ in series), defaultdict(list)
        for sample, name, load_kw in series:
            if samples[sample] > 1:
                same[sample, hashlib.sha256(load_kw.data).digest()].append(name)
        return [names for names in same.values() if len(names) > 1]

    def _check_peak(self, name: str, size_kw: np.ndarray, peak_at: str) -> None:
        # In a few days, the 99th percentile would be the spike itself.
        rank = max(min(len(size_kw) * 99 // 100, len(size_kw) - 4), len(size_kw) // 2)
        usual_kw = np.partition(size_kw, rank)[rank]
        spike_kw = max(self.settings.spike_ratio * usual_kw, usual_kw + _SPIKE_KW)
        if hours := (size_kw > spike_kw).sum():
            self._spikes[name] = (size_kw.max(), peak_at, hours)
        if hours := ((size_kw > _NO_HOME_KW) & (size_kw <= spike_kw)).sum():
            self._huge[name] = (size_kw.max(), peak_at, hours)

    def _check_near_zero(self, name: str, size_kw: np.ndarray) -> None:
        hours = _count(size_kw < _NEAR_ZERO_KW)
        if hours >= min(_NEAR_ZERO_HOURS, len(size_kw) / 2):
            advice = (
                "Unless the site is idle or has solar, the unit is wrong (loads.unit), readings "
                "are rounded, or zeros stand for gaps."
            )
            self._warn("near_zero", f"Load under {1000 * _NEAR_ZERO_KW:g} W", name, advice, hours)

    def _check_shape(self, name: str, kw: np.ndarray, negative_share: float) -> None:
        same, longest = kw[1:] == kw[:-1], self.settings.flat_hours
        level, rises = _count(same), _count(kw[1:] > kw[:-1])
        if level == len(same):
            advice = "It may be a rating or an id and not load, or the meter is stuck."
            self._warn("flat", "The same value in every hour", name, advice)
        elif level >= longest - 1 and (hours := _flat_hours(same, longest)):
            advice = "The home may be empty, or the meter stuck."
            self._warn("flat", f"Flat for {longest} hours or more", name, advice, hours)
        fewer, more = sorted([rises, len(same) - level - rises])
        if more >= _ONE_WAY * max(fewer, 1):
            advice = "These look like register readings. Export the use in each interval."
            self._warn("running_total", "Values only rise, or only fall", name, advice)
        if negative_share > (_SUNNY_YEAR if len(kw) > 300 * 24 else _SUNNY_SUMMER):
            advice = "Solar cannot do that. Check the sign, and which channel is delivered."
            self._warn("mostly_negative", "Load is negative in most hours", name, advice)

    def _warn(self, code: str, text: str, name: str, advice: str = "", hours: int = 0) -> None:
        unit = "hour" if hours else ""
        self.notes.tally("warning", code, text, [name], amount=hours, unit=unit, advice=advice)

    def _note_peaks(self, code: str, text: str, peaks: _Peaks, advice: str) -> None:
        if peaks:
            name = max(peaks, key=peaks.__getitem__)
            kw, when, _ = peaks[name]
            advice = f"The largest is {kw:,.0f} kW, in {quoted(name)} at {when}. {advice}"
            hours = sum(hours for *_, hours in peaks.values())
            self.notes.tally("warning", code, text, peaks, amount=hours, unit="hour", advice=advice)


def _count(mask: np.ndarray) -> int:
    return int(np.count_nonzero(mask))


def _flat_hours(same: np.ndarray, longest: int) -> int:
    """The hours in runs of `longest` or more, given whether each hour equals the one before."""
    if _count(same[1:] & same[:-1]) < longest - 2:
        return 0
    flat = runs(same)[1] + 1
    return flat[flat >= longest].sum()


def shown_hour(start: pd.Timestamp, hour: int) -> str:
    return f"{start + pd.Timedelta(hours=hour):%Y-%m-%d %H:%M}"

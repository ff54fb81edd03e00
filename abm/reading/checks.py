"""Doubts about a feeder's data. They change nothing: each is a finding for the user to judge."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.feeder.feeder import Feeder
from abm.feeder.findings import Finding
from abm.reading.gaps import runs
from abm.reading.notes import Notes
from abm.reading.settings import CheckSettings
from abm.text import counted, quoted, some

_PLACEHOLDER_KVA = (1, 99, 999, 9999, 99999)
_SPIKE_KW = 20  # less than this over the usual is a car or a stove
_MOSTLY = 0.6  # the sun is up for half of the year's hours


def check_series(
    ids: Sequence[str],
    load_kw: np.ndarray,
    start: pd.Timestamp,
    settings: CheckSettings,
    notes: Notes,
    shares: set[str],
) -> None:
    """Look at each series as it was read: a meter's, or a whole transformer's.

    `shares` are meters that may equal another, since one series was split among them.
    """
    same, spikes = defaultdict(list), {}
    for name, kw in zip(ids, load_kw, strict=True):
        if not kw.any():
            notes.tally("warning", "no_load", "No load all year, so taken as zero", [name])
            continue
        if name not in shares:
            same[hashlib.sha256(kw.data).digest()].append(name)
        size_kw, steps = np.abs(kw), np.diff(kw)
        usual_kw = np.partition(size_kw, rank := len(kw) * 99 // 100)[rank]
        if hours := (size_kw > max(settings.spike_ratio * usual_kw, usual_kw + _SPIKE_KW)).sum():
            spikes[name] = (size_kw.max(), int(size_kw.argmax()), hours)
        flat = runs(steps == 0)[1] + 1
        if hours := flat[flat >= settings.flat_hours].sum():
            text = f"Flat for {settings.flat_hours} hours or more"
            advice = "The home may be empty, or the meter stuck."
            notes.tally("warning", "flat", text, [name], amount=hours, unit="hour", advice=advice)
        if (kw < 0).mean() > _MOSTLY:
            advice = "Solar cannot do that. Check the sign, and which channel is delivered."
            text = "Load is negative in most hours"
            notes.tally("warning", "mostly_negative", text, [name], advice=advice)
        if hours := (kw < 0).sum():
            text = "Negative load, kept as power sent to the grid"
            notes.tally("read", "negative", text, [name], amount=hours, unit="hour")
        if (steps > 0).mean() > 0.5 and (steps < 0).mean() < 0.01:
            advice = "These look like register readings. Export the use in each interval."
            notes.tally("warning", "running_total", "Values only rise", [name], advice=advice)
    if spikes:
        name = max(spikes, key=spikes.__getitem__)
        notes.tally(
            "warning",
            "spikes",
            f"Spikes of over {settings.spike_ratio:g} times the 99th percentile",
            spikes,
            amount=sum(hours for *_, hours in spikes.values()),
            unit="hour",
            advice=f"The largest is {spikes[name][0]:,.0f} kW, in {quoted(name)} at "
            f"{_hour(start, spikes[name][1])}. They are kept, and age the transformer. "
            "Blank those that are errors.",
        )
    if groups := [names for names in same.values() if len(names) > 1]:
        listed = "; ".join(some(names, 3) for names in groups[:3])
        more = f"; and {counted(len(groups) - 3, 'more group')}" if len(groups) > 3 else ""
        message = f"Duplicated series, identical all year: {listed}{more}. One may be a copy."
        twins = tuple(name for names in groups for name in names)
        notes.extend([Finding("warning", "duplicate_series", message, twins)])


def check_transformers(feeder: Feeder, settings: CheckSettings, notes: Notes) -> None:
    """Look at ratings, and at today's load against the nameplate, whatever the scenario."""
    ids, kva = feeder.transformers["transformer_id"], feeder.transformers["kva"]
    notes.tally(
        "warning",
        "placeholder_kva",
        "A rating such as 99 or 9999 kVA looks like a placeholder",
        ids[kva.isin(_PLACEHOLDER_KVA)],
        advice="It is used as it stands. Give the real one.",
    )
    rows = feeder.meters.groupby("transformer_id").indices
    notes.tally(
        "warning", "no_meters", "Transformers with no customers and no load", ids[~ids.isin(rows)]
    )
    peak_kw = [np.abs(feeder.load_kw[rows.get(name, [])].sum(axis=0)).max() for name in ids]
    peak_pu = pd.Series(peak_kw / kva.to_numpy(), ids).sort_values(ascending=False, kind="stable")
    if len(over := peak_pu[peak_pu > settings.overload_pu]):
        worst = over.index[0]
        kw = np.abs(feeder.load_kw[rows[worst]].sum(axis=0))
        rating_kva = kva[ids == worst].iloc[0]
        hours = int((kw > settings.overload_pu * rating_kva).sum())
        cause = "The rating or the meters' mapping is probably wrong."
        if len(over) > max(len(ids) / 2, 2):
            cause = "With so many, the unit of the loads is probably wrong (loads.unit)."
        elif hours <= 3:
            cause = "Check that reading, then the rating and the meters' mapping."
        message = (
            f"Overloaded today, with peak kW over {settings.overload_pu:g} times the nameplate "
            f"kVA: {some(list(over.index))}. The worst, {quoted(worst)}, is {rating_kva:,g} kVA "
            f"with {counted(len(rows[worst]), 'meter')}. It is that high for "
            f"{counted(hours, 'hour')}, and peaks at {kw.max():,.1f} kW on "
            f"{_hour(feeder.start, int(kw.argmax()))}. {cause}"
        )
        notes.extend([Finding("warning", "overloaded", message, tuple(over.index))])
    elif peak_pu.iloc[0] < 0.01:
        message = "No transformer reaches 1% of its nameplate. Is the unit right (loads.unit)?"
        notes.say("warning", "underloaded", message)


def _hour(start: pd.Timestamp, hour: int) -> str:
    return f"{start + pd.Timedelta(hours=hour):%Y-%m-%d %H:%M}"

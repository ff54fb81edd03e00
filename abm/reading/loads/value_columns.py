"""Choose which of a long table's columns hold the readings."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from abm.errors import InputError
from abm.reading.loads.vocabulary import channel_in
from abm.reading.notes import set_it
from abm.reading.settings import LoadSettings
from abm.reading.tables.cells import BadCell
from abm.reading.tables.sheet import Sheet
from abm.reading.tables.words import TRUTH, key
from abm.text import some

_OF_THE_HOME = re.compile(r"capacity|size|flag|netmeter")
_USE = re.compile(r"usage|consumption|energy")


def choose_columns(
    sheet: Sheet, units: Mapping[int, str | None], roles: Mapping[str, int], settings: LoadSettings
) -> dict[int, tuple[str, str] | None]:
    """Of the columns in `units`, keep one for each channel, and return their channels."""
    names = {i: key(sheet.header[i]) for i in units}
    meanings = {i: channel_in(sheet.header[i], settings.channels) for i in units}
    columns = list(units)
    if len(columns) > 1:
        columns = [
            i
            for i in columns
            if not _OF_THE_HOME.search(names[i])
            and not (
                meanings[i] and not units[i] and any(units.values()) and _is_yes_or_no(sheet, i)
            )
            and not _is_register(sheet, i, roles.get("meter_id"))
        ] or columns
    by_channel = defaultdict(list)
    for i in columns:
        by_channel[None if meanings[i] == ("delivered", "") else meanings[i]].append(i)
    energy = {i for i in columns if (units[i] or "").endswith("h")}
    use = any(_USE.search(names[i]) for i in columns)
    # Beside energy, kW is often the interval's peak, or the size of the solar panels.
    preferences = (
        lambda i: sheet.first.distinct(i),
        lambda i: settings.unit and units[i] == settings.unit,
        lambda i: i in energy,
        lambda i: not (use and "demand" in names[i]),
        lambda i: units[i] and "unit" not in roles,
        lambda i: len(by_channel) > 1 and meanings[i],  # "Forward", beside "kWh" and "Reverse"
        lambda i: names[i] != "amount",  # of money
    )
    chosen: dict[int, tuple[str, str] | None] = {}
    for channel, rivals in by_channel.items():
        for preferred in preferences:
            rivals = list(filter(preferred, rivals)) or rivals
        if len(rivals) > 1:
            raise InputError(
                f"{sheet}: columns {some([sheet.header[i] for i in rivals])} could each hold the "
                f"readings. {set_it('loads.columns.value', 'NAME')} For power in and out, set "
                "loads.columns.delivered and loads.columns.received instead."
            )
        chosen[rivals[0]] = channel
    if any(i in energy and channel is None for i, channel in chosen.items()):
        return {i: channel for i, channel in chosen.items() if i in energy or not units[i]}
    return chosen


def _is_yes_or_no(sheet: Sheet, column: int) -> bool:
    cells = {cell.lower() for cell in sheet.first.distinct(column)}
    return cells <= TRUTH.keys() - {"1.0"} and bool(cells - {"0", "0.0"})


def _is_register(sheet: Sheet, column: int, meter: int | None) -> bool:
    """Whether the first meter's values run one way for days, as its dial does."""
    cells = sheet.first.column(column)
    if meter is not None:
        ids = sheet.first.column(meter)
        cells = cells.filter(pc.equal(ids, ids[0]))
    with suppress(BadCell):
        steps = np.diff(sheet.numbers(cells[:600]))
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        return max(rises, falls) > 40 and min(rises, falls) == 0
    return False

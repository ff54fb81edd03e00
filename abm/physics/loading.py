"""Build each transformer's load for a year, with or without control of charging, and heat it."""

from typing import Any, NamedTuple

import numpy as np

from abm.physics import charging as ev
from abm.physics import thermal
from abm.physics.elementary import f32, fused_kernel, inlined, kernel, larger, smaller
from abm.physics.peaks import Peaks, note_peaks
from abm.physics.year import DAYS, PEAK_HOT_SPOT, SCRATCH_ROWS, Site, Units, heat, new_grid

_ONE = np.uint64(1)  # indices are unsigned, so that numba does not test them for being negative


class Cars(NamedTuple):
    """A year's charges. Transformer `t` serves cars `first[t]` up to `first[t + 1]`."""

    table: np.ndarray
    first: np.ndarray
    spans: np.ndarray
    charges: np.ndarray
    curves: np.ndarray
    curve_row: np.ndarray  # for each transformer; −1 if it does not control charging


@fused_kernel
def fixed_load(
    load_kw: np.ndarray, site: Site, base_kw: np.ndarray, heat_pump_kw: float, own_kw: np.ndarray
) -> None:
    """Fill `load_kw` with all but the EVs. `own_kw`, from users' rules, may be empty."""
    flat, base, duty = load_kw.reshape(-1), base_kw.reshape(-1), site.heat_pump_duty.reshape(-1)
    peak_kw = f32(heat_pump_kw)
    for i in range(24 * DAYS):
        flat[i] = base[i] + peak_kw * duty[i]
    own = own_kw.reshape(-1)
    for i in range(len(own)):
        flat[i] += own[i]


@kernel
def add_cars(load_kw: np.ndarray, site: Site, cars: Cars, row: int) -> None:
    for i in range(cars.first[row], cars.first[row + 1]):
        charges = cars.charges[cars.spans[i, 0] : cars.spans[i, 1]]
        ev.add_charges(load_kw, cars.table[i], charges, 24 * site.days)


@kernel
def _add_controlled_cars(
    load_kw: np.ndarray, site: Site, units: Units, cars: Cars, row: int
) -> None:
    """Add charges hour by hour, each hour at the power that the last hot spot allows."""
    model, opening = thermal.from_row(units.parameters[row, 0]), units.state[row, 0]
    state = (opening[0], opening[1], opening[2], opening[3])
    per_kw, curve = 1 / units.capacity_kw[row, 0], cars.curves[cars.curve_row[row]]
    table = cars.table[cars.first[row] : cars.first[row + 1]]
    spans = cars.spans[cars.first[row] : cars.first[row + 1]]
    charges, air_c = cars.charges, site.air_c
    current, taken_kwh = spans[:, 0].astype(np.uint64), np.zeros(len(table))
    table[:, ev.OWED], table[:, ev.OWED_FROM], table[:, ev.HOME] = 0.0, 0.0, 0.0
    hour, hours, next_start = 0, 24 * site.days, 0.0
    memory_hours = thermal.memory_steps(model, hours)
    while hour < hours and next_start < hours:
        day, clock = divmod(np.uint32(hour), np.uint32(24))
        kw = float(load_kw[clock, day])
        if next_start < hour + 1:
            next_start, share = np.inf, ev.allowed_share(curve, state[thermal.HOT_SPOT])
            for i in range(np.uint64(len(table))):
                charger_kw, at, last = table[i, ev.CHARGER], current[i], np.uint64(spans[i, 1])
                while at < last and charges[at, 0] < hour + 1:
                    start, kwh, stop = charges[at, 0], charges[at, 1], np.inf
                    if (hour + 2 - start) * charger_kw > kwh:  # no deadline comes sooner
                        end = start + kwh / charger_kw
                        stop = ev.deadline_hour(start, end, site.habits.departure_hour)
                        if at + _ONE < last:
                            stop = smaller(stop, charges[at + _ONE, 0])
                    owed = kwh - taken_kwh[i]
                    now = ev.charge_in_hour(hour, start, stop, owed, charger_kw * share)
                    kw += now
                    table[i, ev.HOME] += now
                    taken_kwh[i] += now
                    if now < owed and stop > hour + 1:
                        break
                    if owed - now > ev.ROUNDING_KWH:
                        table[i, ev.UNSERVED] += owed - now
                    at += _ONE
                    current[i], taken_kwh[i] = at, 0.0
                if at < last:
                    next_start = smaller(next_start, charges[at, 0])
            load_kw[clock, day] = kw
        state = thermal.step(model, state, kw * per_kw, float(air_c[clock, day]))
        # The state is needed only when a car charges, and it forgets the hours long before.
        hour = max(hour + 1, int(smaller(next_start, hours)) - memory_hours)
    for i in range(len(table)):
        for left in range(np.int64(current[i]), spans[i, 1]):
            ev.owe(table[i], charges[left, 0], charges[left, 1] - taken_kwh[i], hours)
            taken_kwh[i] = 0.0


@kernel
def _curtails(curve: np.ndarray, hottest_c: float) -> bool:
    for i in range(len(curve)):
        if curve[i] < 1:
            return i == 0 or hottest_c > ev.CONTROL_HOT_SPOTS_C[i - 1]
    return False


@kernel
def run_year(
    rows: np.ndarray,
    site: Site,
    base_kw: np.ndarray,
    heat_pump_kw: np.ndarray,
    own_kw: np.ndarray,
    has_own: np.ndarray,
    cars: Cars,
    units: Units,
    peaks: Peaks,
) -> None:
    """Build the load of each transformer in `rows`, and heat its units with it."""
    load_kw, spare, scratch = new_grid(24), new_grid(24), new_grid(SCRATCH_ROWS)
    opening = np.empty(thermal.STATE_SIZE)
    in_service: Any = np.int64(0)  # a literal would have numba compile `heat` twice
    sizes = units.capacity_kw.shape[1]
    for place, row in enumerate(rows):
        ahead = base_kw[rows[min(place + 1, len(rows) - 1)]].reshape(-1)
        own, state = own_kw[row : row + has_own[row]], units.state[row, 0]
        fixed_load(load_kw, site, base_kw[row], heat_pump_kw[row], own)
        add_cars(load_kw, site, cars, row)
        note_peaks(load_kw, site.days, peaks, row, scratch)
        _copy(state, opening)
        heat(site, _kept(load_kw, spare, sizes > 1), units, row, in_service, scratch, ahead)
        # A controller that the uncontrolled year never sets off changes nothing.
        hottest_c = larger(opening[thermal.HOT_SPOT], units.outcome[row, 0, PEAK_HOT_SPOT])
        if cars.curve_row[row] >= 0 and _curtails(cars.curves[cars.curve_row[row]], hottest_c):
            _copy(opening, state)
            fixed_load(load_kw, site, base_kw[row], heat_pump_kw[row], own)
            _add_controlled_cars(load_kw, site, units, cars, row)
            note_peaks(load_kw, site.days, peaks, row, scratch)
            heat(site, _kept(load_kw, spare, sizes > 1), units, row, in_service, scratch, ahead)
        for unit in range(1, sizes):
            if _is_twin(units, row, unit, opening):
                _copy(state, units.state[row, unit])
                _copy(units.outcome[row, 0], units.outcome[row, unit])
            elif units.capacity_kw[row, unit] > 0:
                heat(site, _kept(load_kw, spare, sizes > 1), units, row, unit, scratch, ahead)


@inlined
def _is_twin(units: Units, row: int, unit: int, opening: np.ndarray) -> bool:
    """True if a replacement would repeat the year of the unit in service, which had `opening`."""
    same = units.capacity_kw[row, unit] == units.capacity_kw[row, 0]
    for i in range(units.parameters.shape[2]):
        same &= units.parameters[row, unit, i] == units.parameters[row, 0, i]
    for i in range(len(opening)):
        same &= units.state[row, unit, i] == opening[i]
    return same


@inlined
def _kept(load_kw: np.ndarray, spare: np.ndarray, needed_again: bool) -> np.ndarray:
    """The load for `heat` to use up: a copy, if it is needed again."""
    if not needed_again:
        return load_kw
    _copy(load_kw.reshape(-1), spare.reshape(-1))
    return spare


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):  # numba's slice assignment is several times slower
        target[i] = source[i]

"""Heat and age a transformer through a year, in float32, with many stretches of it side by side.

Each hour depends on the one before, which would force one hour at a time. But a unit forgets its
past. So the year is cut into stretches of a few days, one to a lane. First the end of each is run,
for as long as the unit remembers, which gives the opening of the next. Then all are run whole.

The work on a day is split into short loops, of which the processor can overlap several rounds.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.physics import charging as ev
from abm.physics import thermal
from abm.physics.compiling import fused_inlined, fused_kernel
from abm.physics.elementary import f32, larger, log, quick_exp
from abm.physics.lanes import NARROW, TILE, WIDE, filled, largest, pick, prefetch, read, turn, write

_DAYS = 6  # in a stretch
_HOURS = 24 * _DAYS
_FIRST_DAYS = _DAYS * np.arange(WIDE, dtype=f32)
_CACHE_LINE = 16  # float32 values
_CLOSE = len(thermal.MOMENTS) - 1
# Rows of the scratch, with a column a stretch. A day's loads come first, and then the logarithms
# of ageing rates, the three lags at the opening and at the close of each day, and two tallies.
_LOG_RATES, _OPENINGS, _CLOSINGS = 24, 48, 51
_RATES = _CLOSINGS + 3 * _DAYS
_PEAK_C = _RATES + 1
AGEING, PEAK_LOAD, PEAK_HOT_SPOT = range(3)


class Site(NamedTuple):
    """What every transformer of a feeder shares. Make it with `new_site`."""

    air_c: np.ndarray
    air_by_lane_c: np.ndarray  # [hour of a stretch, stretch]
    heat_pump_duty: np.ndarray
    ageing: np.ndarray  # the constants of `thermal.ageing_rate`
    habits: ev.Habits


class Units(NamedTuple):
    """Arrays are [transformer, unit, ...]: unit 0 is in service, and the rest could replace it."""

    capacity_kw: np.ndarray
    parameters: np.ndarray
    state: np.ndarray
    outcome: np.ndarray  # AGEING, PEAK_LOAD, PEAK_HOT_SPOT


class More(NamedTuple):
    """The scratch that only the standards' models need. The first three are laid out by lane."""

    losses: np.ndarray
    oil_rise: np.ndarray
    winding_rise: np.ndarray  # of unit 0. Another size's is in proportion.
    winding_exponent: np.ndarray  # the one that it was found with
    kept: np.ndarray  # [moment, lag]


def _aligned(values: np.ndarray) -> np.ndarray:
    """A float32 copy that starts on a cache line, so that no vector straddles two."""
    room = np.empty(values.size + _CACHE_LINE, f32)
    start = -room.ctypes.data % 64 // 4
    copy = room[start : start + values.size].reshape(values.shape)
    copy[:] = values
    return copy


def padded(hourly: Any = ()) -> np.ndarray:
    """A year's values, and zeros to fill the last stretches. Kernels build a load in one."""
    return _aligned(np.concatenate([hourly, np.zeros(WIDE * _HOURS - len(hourly))]))


def new_site(air_c: np.ndarray, duty: np.ndarray, ageing: Any, habits: ev.Habits) -> Site:
    by_lane_c = padded(air_c).reshape(WIDE, _HOURS).T
    return Site(*map(_aligned, (air_c, by_lane_c, duty)), np.array(ageing, f32), habits)


def new_scratch() -> np.ndarray:
    return _aligned(np.zeros((_PEAK_C + 1, WIDE)))


def more_scratch(units: Units) -> More | None:
    """None if every unit has a single lag. numba then leaves out the standards' models."""
    models = thermal.Thermal(*units.parameters.T)
    if thermal.is_single_lag.py_func(models).all():  # type: ignore[attr-defined]
        return None
    return More(padded(), padded(), padded(), np.zeros(1), np.empty((_CLOSE + 1, 3), f32))


@fused_inlined
def _get(rows: np.ndarray, row: int) -> Any:
    return read(rows, row * WIDE, WIDE)


@fused_inlined
def _put(rows: np.ndarray, row: int, lanes: Any) -> None:
    write(rows, row * WIDE, lanes)


@fused_kernel
def _take_day(load_kw: np.ndarray, day: int, scratch: np.ndarray) -> None:
    """Lay that day of every stretch side by side, a row an hour."""
    for lane in range(0, WIDE, NARROW):
        for hour in range(0, 24, TILE):
            rows = turn(load_kw, lane * _HOURS + 24 * day + hour, _HOURS)
            for i in range(TILE):
                write(scratch, (hour + i) * WIDE + lane, rows[i])


@fused_inlined
def _log_rate(model: Any, ageing: Any, hot_c: Any) -> Any:
    if model.ordinary_paper:
        return thermal.ordinary_log_rate(hot_c)
    return thermal.log_rate(hot_c, ageing[0], ageing[1], ageing[2])


@fused_inlined
def _in_year(site: Site, day: int) -> Any:
    return _get(_FIRST_DAYS, 0) < len(site.air_c) // 24 - day


@fused_inlined
def _tally(in_year: Any, rates: Any, peak_c: Any, scratch: np.ndarray) -> None:
    _put(scratch, _RATES, _get(scratch, _RATES) + pick(in_year, rates, 0))
    _put(scratch, _PEAK_C, larger(_get(scratch, _PEAK_C), pick(in_year, peak_c, -273)))


@fused_kernel
def _run_single(
    model: Any,
    per_kw: float,
    site: Site,
    load_kw: Any,
    scratch: Any,
    first: int,
    ages: bool,
    ahead: Any,
) -> None:
    """Run a single lag from the stretches' openings, from their `first` hour on."""
    gains, oil = thermal.single_lag_gains(model, per_kw), _get(scratch, _OPENINGS)
    ageing = site.ageing[0], site.ageing[1], site.ageing[2]
    for day in range(first // 24, _DAYS):
        _take_day(load_kw, day, scratch)
        rates, peak_c = filled(0, WIDE), filled(-273, WIDE)
        for hour in range(max(first - 24 * day, 0), 24):
            kw, air_c = _get(scratch, hour), _get(site.air_by_lane_c, 24 * day + hour)
            oil = model.oil_kept * oil + (gains[0] + gains[2] * air_c + gains[1] * kw * kw)
            if ages:
                _put(scratch, _LOG_RATES + hour, _log_rate(model, ageing, oil))
                peak_c = larger(peak_c, oil)
                prefetch(ahead, (48 * day + hour) * 2 * _CACHE_LINE)
                prefetch(ahead, (48 * day + hour) * 2 * _CACHE_LINE + _CACHE_LINE)
        _put(scratch, _CLOSINGS + 3 * day, oil)
        if ages:
            for hour in range(24):
                prefetch(ahead, (48 * day + 24 + hour) * 2 * _CACHE_LINE)
                prefetch(ahead, (48 * day + 24 + hour) * 2 * _CACHE_LINE + _CACHE_LINE)
                rates = rates + quick_exp(_get(scratch, _LOG_RATES + hour))
            _tally(_in_year(site, day), rates, peak_c, scratch)


@fused_kernel
def _raise_day(rows: np.ndarray, day: int, exponent: Any) -> None:
    for hour in range(24 * day, 24 * day + 24):
        _put(rows, hour, exponent * log(_get(rows, hour)))
    for hour in range(24 * day, 24 * day + 24):
        _put(rows, hour, quick_exp(_get(rows, hour)))


@fused_kernel
def _find_rises(
    model: Any, capacity_kw: Any, unit: int, load_kw: Any, scratch: Any, more: Any
) -> None:
    """Fill `more` with `thermal.rises` for every hour, and with what each moment keeps."""
    per_kw, first_per_kw = f32(1 / capacity_kw[unit]), f32(1 / capacity_kw[0])
    new_winding = unit == 0 or more.winding_exponent[0] != model.winding_exponent
    more.winding_exponent[0] = model.winding_exponent
    for day in range(_DAYS):
        _take_day(load_kw, day, scratch)
        for hour in range(24):
            losses = thermal.losses(model, _get(scratch, hour) * per_kw)
            _put(more.oil_rise, 24 * day + hour, losses)
            if model.corrected_oil:
                _put(more.losses, 24 * day + hour, losses)
        _raise_day(more.oil_rise, day, f32(model.oil_exponent))
        if new_winding:
            for hour in range(24):
                _put(more.winding_rise, 24 * day + hour, abs(_get(scratch, hour) * first_per_kw))
            _raise_day(more.winding_rise, day, f32(model.winding_exponent))
    for m in range(_CLOSE + 1):
        for i, kept in enumerate(thermal.kept_until(model, thermal.MOMENTS[m])):
            more.kept[m, i] = kept if kept > 1e-12 else 0  # subnormal products are slow


@fused_kernel
def _run_lags(
    exact: Any, smaller_by: float, site: Site, more: Any, scratch: Any, first: int, ages: bool
) -> None:
    """The same for the standards' models. `smaller_by` is unit 0's size over this one's."""
    model, rated = thermal.in_float32(exact), f32(thermal.rated_decay(exact))
    winding_share = f32(smaller_by**exact.winding_exponent)
    ageing, kept = (site.ageing[0], site.ageing[1], site.ageing[2]), more.kept
    earliest = 0 if ages and model.within_step else _CLOSE
    lags = _get(scratch, _OPENINGS), _get(scratch, _OPENINGS + 1), _get(scratch, _OPENINGS + 2)
    for m in range(_CLOSE + 1):
        _put(scratch, m, filled(kept[m, 0], WIDE))
    peak_c, waiting = filled(-273, WIDE), 0
    for hour in range(first, _HOURS):
        oil_rise, air_c = _get(more.oil_rise, hour), _get(site.air_by_lane_c, hour)
        if model.corrected_oil:
            decays = thermal.oil_decays(model, rated, _get(more.losses, hour), oil_rise, lags[0])
            for m in range(earliest, _CLOSE + 1):
                _put(scratch, m, thermal.corrected_kept(*decays, f32(thermal.MOMENTS[m])))
        to = thermal.targets(model, oil_rise, _get(more.winding_rise, hour) * winding_share, air_c)
        if ages:
            settled_c = thermal.hot_spot_c(model, to, air_c)
            for m in range(earliest, _CLOSE + 1):
                hot_c = settled_c + (lags[0] - to[0]) * _get(scratch, m)
                hot_c = hot_c + (lags[1] - to[1]) * kept[m, 1] + (lags[2] - to[2]) * kept[m, 2]
                _put(scratch, _LOG_RATES + waiting, _log_rate(model, ageing, hot_c))
                peak_c, waiting = larger(peak_c, hot_c), waiting + 1
        lags = thermal.lags_after(
            lags, to, (_get(scratch, _CLOSE), kept[_CLOSE, 1], kept[_CLOSE, 2])
        )
        if ages and hour % 4 == 3:
            rates = filled(0, WIDE)
            for i in range(waiting):
                weight = thermal.WEIGHTS[i % (_CLOSE + 1)] if model.within_step else 1
                rates = rates + weight * quick_exp(_get(scratch, _LOG_RATES + i))
            _tally(_in_year(site, hour // 24), rates, peak_c, scratch)
            peak_c, waiting = filled(-273, WIDE), 0
        if hour % 24 == 23:
            for i in range(3):
                _put(scratch, _CLOSINGS + 3 * (hour // 24) + i, lags[i])


@fused_inlined
def _hand_on(state: np.ndarray, lags: int, scratch: np.ndarray) -> bool:
    """Open the first stretch from `state`, and the rest as the one before closed. True if new."""
    moved = False
    for i in range(lags):
        before = _get(scratch, _OPENINGS + i)
        _put(scratch, _OPENINGS + i, read(scratch, (_RATES - 3 + i) * WIDE - 1, WIDE))
        scratch[_OPENINGS + i, 0] = state[i]
        moved |= largest(abs(_get(scratch, _OPENINGS + i) - before)) > 0
    return moved


@fused_kernel
def heat(
    site: Site,
    load_kw: Any,
    peak_kw: float,
    units: Units,
    row: int,
    unit: int,
    scratch: Any,
    more: Any,
    ahead: Any,
) -> None:
    """Advance one unit's state through the year, and fill in its outcome.

    `load_kw` is `padded`, and `peak_kw` is its peak in either direction. Unit 0 must be the first
    to meet that load. `ahead` is the array that the caller will read next: it is fetched from
    memory while this one is being computed.
    """
    state, capacity_kw, hours = units.state[row, unit], units.capacity_kw[row], len(site.air_c)
    model, per_kw = thermal.from_row(units.parameters[row, unit]), 1 / capacity_kw[unit]
    lags = 1 if thermal.is_single_lag(model) else 3
    if more is not None and lags > 1:
        if thermal.is_light(capacity_kw[unit], capacity_kw[0], peak_kw * per_kw):
            model = thermal.roughly(model)
        _find_rises(model, capacity_kw, unit, load_kw, scratch, more)
    for i in range(3):
        _put(scratch, _OPENINGS + i, filled(0, WIDE))
    _put(scratch, _RATES, filled(0, WIDE))
    _put(scratch, _PEAK_C, filled(-273, WIDE))
    # A memory that is longer than a stretch is handed on once for each that it reaches back.
    memory = thermal.memory_steps(model, 1e-6, hours)
    while True:
        first, ages = -memory % _HOURS, memory == 0
        if lags == 1:
            _run_single(model, per_kw, site, load_kw, scratch, first, ages, ahead)
        elif more is not None:
            _run_lags(model, capacity_kw[0] * per_kw, site, more, scratch, first, ages)
        if ages:
            break
        moved = _hand_on(state, lags, scratch)
        memory = memory + first - _HOURS if moved or first else 0
    outcome, rates = units.outcome[row, unit], 0.0
    for lane in range(WIDE):
        rates += scratch[_RATES, lane]
    outcome[AGEING], outcome[PEAK_LOAD] = rates / hours, peak_kw * per_kw
    outcome[PEAK_HOT_SPOT] = largest(_get(scratch, _PEAK_C))
    lane, day = divmod(hours // 24 - 1, _DAYS)
    for i in range(3):
        state[i] = scratch[_CLOSINGS + 3 * day + i, lane] if i < lags else 0
    state[thermal.HOT_SPOT] = thermal.hot_spot_c(model, state, site.air_c[hours - 1])

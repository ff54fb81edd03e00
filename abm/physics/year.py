"""A transformer's year in float32, laid out so that every inner loop vectorises.

Each hour depends on the one before, which would force one hour at a time. But the lags are linear.
So a year is held as [hour of day, day]; all days are stepped side by side from a state of zero;
and each day's true opening state, found by a short pass over the days, is then added as it decays.
That is exact, and no hour is skipped.

The standards' models find their opening states in the same way, and then run the days again from
them. IEEE's corrected oil is not linear, so there the openings are a first guess, and the days are
run until each opens as the one before it closed.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.physics import charging as ev
from abm.physics import thermal
from abm.physics.elementary import f32, fused_inlined, fused_kernel, kernel, larger, prefetch

# A fixed multiple of every vector width. Days past the year's end have no load and no weight.
DAYS = 368
_FOLD = 16
_CACHE_LINE = 16  # float32 values
# Rows of the scratch grid, after the three lags.
_PEAK_PU, _PEAK_C, _RATES, _HOT, _OPENING_DECAY, _MIDDLE_DECAY, _KEPT, _DAY_KEPT = range(3, 11)
_OPENINGS = 11  # a row for each lag
_OIL_RISES, _WINDING_RISES, SCRATCH_ROWS = 14, 14 + 24, 14 + 48  # a row for each hour
_MOST_ROUNDS = 50
_JOIN = 1e-5  # how closely days must join, as a share of the oil's rise
AGEING, PEAK_LOAD, PEAK_HOT_SPOT = range(3)


class Site(NamedTuple):
    """What every transformer of a feeder shares. Arrays are [hour of day, day]."""

    air_c: np.ndarray
    heat_pump_duty: np.ndarray
    days: int
    ageing: np.ndarray  # the constants of `thermal.ageing_rate`
    habits: ev.Habits


class Units(NamedTuple):
    """Arrays are [transformer, unit, ...]: unit 0 is in service, and the rest could replace it."""

    capacity_kw: np.ndarray
    parameters: np.ndarray
    state: np.ndarray
    outcome: np.ndarray  # AGEING, PEAK_LOAD, PEAK_HOT_SPOT


@kernel
def fill_grid(grid: np.ndarray, hourly: np.ndarray) -> None:
    for day in range(len(hourly) // 24):
        for hour in range(24):
            grid[hour, day] = hourly[np.uint64(24 * day + hour)]


def new_grids(count: int) -> np.ndarray:
    """Zeros, aligned as by `new_grid`, but from NumPy, which asks for large pages."""
    room = np.zeros(count * 24 * DAYS + _CACHE_LINE, f32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + count * 24 * DAYS].reshape(count, 24, DAYS)


def to_grid(hourly: np.ndarray) -> np.ndarray:
    grid = new_grids(1)[0]
    fill_grid(grid, np.array(hourly, float))
    return grid


def to_hourly(grid: np.ndarray, days: int) -> np.ndarray:
    return grid[:, :days].T.astype(float, order="C").ravel()


@fused_inlined
def _step_days(model: Any, grid: Any, per_kw: Any, air_c: Any, scratch: Any) -> None:
    """Turn load into the hot spots of days that open from zero, for a single lag."""
    oil, peak_pu = scratch[0], scratch[_PEAK_PU]
    for hour in range(24):
        values, air = grid[hour], air_c[hour]
        for day in range(DAYS):
            load_pu = values[day] * per_kw
            peak_pu[day] = larger(peak_pu[day], abs(load_pu))
            oil_rise, winding_rise = thermal.rises(model, load_pu, True)
            to_oil = thermal.targets(model, oil_rise, winding_rise, air[day])[0]
            oil[day] = total = thermal.relax(oil[day], to_oil, model.oil_kept)
            values[day] = total + model.direct_air * air[day]


@fused_inlined
def _open_days(lag: Any, spare: Any, opening: float, kept: Any, days: int) -> float:
    """Turn each day's closing lag, as if from zero, into its true opening lag. Returns the last."""
    kept_daily = float(kept) ** 24
    if kept_daily >= 1e-9:
        for day in range(days):
            lag[day], opening = opening, kept_daily * opening + lag[day]
        return opening
    # Nothing of a state outlasts a day, to float32's last bit, so the days just shift along.
    for day in range(DAYS):
        spare[day] = lag[day]
    for day in range(DAYS - 1):
        lag[day + 1] = spare[day]
    lag[0] = opening
    return float(spare[days - 1])


@fused_inlined
def _rate(hot_c: Any, ageing: Any, ordinary: bool) -> Any:
    if ordinary:
        return thermal.ordinary_ageing_rate(hot_c)
    return thermal.ageing_rate(hot_c, ageing[0], ageing[1], ageing[2])


@fused_inlined
def _age_days(model: Any, grid: Any, ageing: Any, scratch: Any, ahead: Any, ordinary: bool) -> None:
    """Add the single lag's opening as it decays, and gather each day's peak and ageing."""
    oil, peak_c, rates = scratch[0], scratch[_PEAK_C], scratch[_RATES]
    for day in range(DAYS):
        peak_c[day], rates[day] = -273, 0
    left = f32(1)
    for hour in range(24):
        for index in range(hour * DAYS, (hour + 1) * DAYS, _CACHE_LINE):
            prefetch(ahead, index)
        left = _decayed(left, model.oil_kept)
        hot = grid[hour]
        for day in range(DAYS):
            closing_c = hot[day] + left * oil[day]
            peak_c[day] = larger(peak_c[day], closing_c)
            rates[day] += _rate(closing_c, ageing, ordinary)


@fused_inlined
def _decayed(value: Any, kept: Any) -> Any:
    """Flushed to zero before it becomes subnormal, which is slow."""
    return value * kept if value * kept > 1e-12 else f32(0)


@fused_inlined
def _rise_days(model: Any, grid: Any, per_kw: Any, air_c: Any, scratch: Any) -> None:
    """Turn load into pu, keep each hour's `rises`, and close days that open from zero."""
    peak_pu, kept = scratch[_PEAK_PU], (model.oil_kept, model.winding_kept, model.flow_kept)
    oil, winding, flow = scratch[0], scratch[1], scratch[2]
    for hour in range(24):
        values, air = grid[hour], air_c[hour]
        oil_rise, winding_rise = scratch[_OIL_RISES + hour], scratch[_WINDING_RISES + hour]
        for day in range(DAYS):
            values[day] = load_pu = values[day] * per_kw
            peak_pu[day] = larger(peak_pu[day], abs(load_pu))
            oil_rise[day], winding_rise[day] = thermal.rises(model, load_pu, False)
        for day in range(DAYS):
            to = thermal.targets(model, oil_rise[day], winding_rise[day], air[day])
            lags = (oil[day], winding[day], flow[day])
            oil[day], winding[day], flow[day] = thermal.lags_after(lags, to, kept)


@fused_inlined
def _find_decays(model: Any, rated: Any, load_pu: Any, oil_rise: Any, scratch: Any) -> None:
    oil, opening, middle = scratch[0], scratch[_OPENING_DECAY], scratch[_MIDDLE_DECAY]
    for day in range(DAYS):
        opening[day] = thermal.oil_decay(model, rated, load_pu[day], oil_rise[day], oil[day])
    # Short loops let the processor overlap more days.
    for day in range(DAYS):
        middle[day] = thermal.oil_halfway_k(model, oil_rise[day], oil[day], opening[day])
    for day in range(DAYS):
        middle[day] = thermal.oil_decay(model, rated, load_pu[day], oil_rise[day], middle[day])


@fused_inlined
def _warm_days(model: Any, rated: Any, grid: Any, scratch: Any) -> None:
    """Run the corrected oil alone through the days, and find how much of its opening each keeps."""
    oil, day_kept = scratch[0], scratch[_DAY_KEPT]
    opening, middle = scratch[_OPENING_DECAY], scratch[_MIDDLE_DECAY]
    for day in range(DAYS):
        oil[day], day_kept[day] = scratch[_OPENINGS, day], 1
    for hour in range(24):
        oil_rise = scratch[_OIL_RISES + hour]
        _find_decays(model, rated, grid[hour], oil_rise, scratch)
        for day in range(DAYS):
            kept = thermal.corrected_kept(opening[day], middle[day], f32(1))
            to_oil = thermal.targets(model, oil_rise[day], f32(0), f32(0))[0]
            oil[day] = thermal.relax(oil[day], to_oil, kept)
            # Of a small change, the share kept is this times the closing decay over the opening.
            quickening = middle[day] / opening[day]
            day_kept[day] = larger(day_kept[day] * kept * quickening * quickening, f32(1e-9))


@fused_inlined
def _join_days(scratch: Any, days: int) -> bool:
    """Open each day's oil as the day before would now close. True if they were already joined."""
    closing, opening, day_kept = scratch[0], scratch[_OPENINGS], scratch[_DAY_KEPT]
    moved, joined = f32(0), True
    for day in range(days - 1):
        moved = closing[day] - opening[day + 1] + day_kept[day] * moved
        opening[day + 1] += moved
        joined &= not abs(moved) > _JOIN * abs(closing[day])
    return joined


@fused_inlined
def _age_moment(ageing: Any, weight: Any, scratch: Any, ordinary: bool) -> None:
    hot_c, peak_c, rates = scratch[_HOT], scratch[_PEAK_C], scratch[_RATES]
    for day in range(DAYS):
        peak_c[day] = larger(peak_c[day], hot_c[day])
        rates[day] += weight * _rate(hot_c[day], ageing, ordinary)


@fused_inlined
def _age_within_hours(
    model: Any, rated: Any, kept_by_moment: Any, site: Site, grid: Any, scratch: Any
) -> None:
    """Run the days from their openings, and gather peak and ageing at every moment."""
    oil, winding, flow, hot_c = scratch[0], scratch[1], scratch[2], scratch[_HOT]
    opening, middle, oil_kept = scratch[_OPENING_DECAY], scratch[_MIDDLE_DECAY], scratch[_KEPT]
    ageing = (site.ageing[0], site.ageing[1], site.ageing[2])
    closing = len(thermal.MOMENTS) - 1
    for i in range(3):
        for day in range(DAYS):
            scratch[i, day] = scratch[_OPENINGS + i, day]
    for day in range(DAYS):
        scratch[_PEAK_C, day], scratch[_RATES, day] = -273, 0
    for hour in range(24):
        air = site.air_c[hour]
        oil_rise, winding_rise = scratch[_OIL_RISES + hour], scratch[_WINDING_RISES + hour]
        if model.corrected_oil:
            _find_decays(model, rated, grid[hour], oil_rise, scratch)
        for m in range(0 if model.within_step else closing, closing + 1):
            moment = f32(thermal.MOMENTS[m])
            weight = f32(thermal.WEIGHTS[m] if model.within_step else 1)
            rated_kept, winding_kept = kept_by_moment[m, 0], kept_by_moment[m, 1]
            flow_kept = kept_by_moment[m, 2]
            if model.corrected_oil:
                for day in range(DAYS):
                    oil_kept[day] = thermal.corrected_kept(opening[day], middle[day], moment)
            else:
                for day in range(DAYS):
                    oil_kept[day] = rated_kept
            for day in range(DAYS):
                lags = thermal.lags_after(
                    (oil[day], winding[day], flow[day]),
                    thermal.targets(model, oil_rise[day], winding_rise[day], air[day]),
                    (oil_kept[day], winding_kept, flow_kept),
                )
                hot_c[day] = thermal.hot_spot_c(model, lags, air[day])
                if moment == 1:
                    oil[day], winding[day], flow[day] = lags
            if model.ordinary_paper:
                _age_moment(ageing, weight, scratch, True)
            else:
                _age_moment(ageing, weight, scratch, False)


@fused_kernel
def _heat_lags(site: Site, grid: Any, units: Units, row: int, unit: int, scratch: Any) -> None:
    """The part of `heat` for a model with more to it than a single lag."""
    parameters, state, days = units.parameters[row, unit], units.state[row, unit], site.days
    exact, model = thermal.from_row(parameters), thermal.from_row(parameters.astype(f32))
    rated, capacity_kw = f32(thermal.rated_decay(exact)), units.capacity_kw[row]
    kept_by_moment = np.empty((len(thermal.MOMENTS), 3), f32)
    for m, moment in enumerate(thermal.MOMENTS):
        for i, kept in enumerate(thermal.kept_until(exact, moment)):
            kept_by_moment[m, i] = kept if kept > 1e-12 else 0
    _rise_days(model, grid, f32(1 / capacity_kw[unit]), site.air_c, scratch)
    if thermal.is_light(capacity_kw[unit], capacity_kw[0], _most(scratch[_PEAK_PU], days)):
        model = thermal.roughly(model)
    for i in range(3):
        _open_days(scratch[i], scratch[_RATES], state[i], kept_by_moment[-1, i], days)
        for day in range(DAYS):
            scratch[_OPENINGS + i, day] = scratch[i, day]
    for _ in range(_MOST_ROUNDS):
        if model.corrected_oil:
            _warm_days(model, rated, grid, scratch)
            _join_days(scratch, days)
        _age_within_hours(model, rated, kept_by_moment, site, grid, scratch)
        if not model.corrected_oil or _join_days(scratch, days):
            break
    for i in range(3):
        state[i] = scratch[i, days - 1]


@fused_kernel
def heat(
    site: Site, grid: Any, units: Units, row: int, unit: int, scratch: Any, ahead: Any
) -> None:
    """Advance one unit's state through the year, and fill in its outcome.

    `grid` holds the load in kW, and is used up. `ahead` is the grid that the caller will read
    next: it is fetched from memory while this one is being computed.
    """
    state, days = units.state[row, unit], site.days
    model = thermal.from_row(units.parameters[row, unit].astype(f32))
    for i in range(_PEAK_PU + 1):
        for day in range(DAYS):
            scratch[i, day] = 0
    if thermal.is_single_lag(model):
        _step_days(model, grid, f32(1 / units.capacity_kw[row, unit]), site.air_c, scratch)
        state[0] = _open_days(scratch[0], scratch[_RATES], state[0], model.oil_kept, days)
        state[1] = state[2] = 0
        ageing = (site.ageing[0], site.ageing[1], site.ageing[2])
        # Constants for `ordinary`, so that each case is compiled by itself.
        if model.ordinary_paper:
            _age_days(model, grid, ageing, scratch, ahead, True)
        else:
            _age_days(model, grid, ageing, scratch, ahead, False)
    else:
        _heat_lags(site, grid, units, row, unit, scratch)
    state[thermal.HOT_SPOT] = thermal.hot_spot_c(model, state, site.air_c[23, days - 1])
    outcome = units.outcome[row, unit]
    outcome[AGEING] = _total(scratch[_RATES], days) / (24 * days)
    outcome[PEAK_LOAD] = _most(scratch[_PEAK_PU], days)
    outcome[PEAK_HOT_SPOT] = _most(scratch[_PEAK_C], days)


@fused_inlined
def _total(by_day: np.ndarray, days: int) -> float:
    """Fold the days onto each other first, since that vectorises and a running sum does not."""
    by_day[days:] = 0
    for day in range(_FOLD):
        for part in range(1, DAYS // _FOLD):
            by_day[day] += by_day[part * _FOLD + day]
    return by_day[:_FOLD].sum()


@fused_inlined
def _most(by_day: np.ndarray, days: int) -> float:
    by_day[days:] = by_day[0]
    for day in range(_FOLD):
        for part in range(1, DAYS // _FOLD):
            by_day[day] = larger(by_day[day], by_day[part * _FOLD + day])
    most = by_day[0]
    for day in range(_FOLD):
        most = larger(most, by_day[day])
    return most


@kernel
def new_grid(rows: int) -> np.ndarray:
    """Starting on a cache line, so that no vector straddles two."""
    room = np.empty(rows * DAYS + _CACHE_LINE, f32)
    skip = np.int64(room.ctypes.data % 64) // 4
    start = (_CACHE_LINE - skip) % _CACHE_LINE
    return room[start : start + rows * DAYS].reshape(rows, DAYS)

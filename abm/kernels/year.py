"""Heat and age a transformer through a year, in float32, with its `stretches` side by side.

Each hour depends on the one before, which would force one hour at a time. But the effect of a past
state decays exponentially. So a warm-up first runs the last hours of each stretch, as many as have
any effect, and that gives the opening state of the next stretch. Then all stretches are run whole,
side by side. No hour is skipped.

The work is split into short loops, because the processor can overlap several rounds of those.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.kernels import charging as ev
from abm.kernels import thermal
from abm.kernels.compiling import fused_inlined, fused_kernel
from abm.kernels.elementary import f32, larger, log, quick_exp
from abm.kernels.lanes import WIDE, align_stack, filled, largest, pick, read
from abm.kernels.stretches import (
    DAYS,
    HOURS,
    aligned,
    by_lane,
    get,
    in_year,
    prefetch_part,
    put,
    take_day,
)
from abm.physics.thermal import HOT_SPOT, MOMENTS, WEIGHTS, Thermal

_NEGLIGIBLE = 1e-6  # the share of a state that may be dropped
_MOMENT_COUNT = len(MOMENTS)
_CLOSE = _MOMENT_COUNT - 1
_COLDEST_C = -273
# Rows of the scratch, which is by lane. After a day's loads come the logarithms of ageing rates,
# the oil's share kept until each moment, the three lags at the opening, and those at each day's
# close. The last two are tallies.
_LOG_RATES, _OIL_KEPT = 24, 48
_OPENINGS = _OIL_KEPT + _MOMENT_COUNT
_CLOSINGS = _OPENINGS + 3
_RATES = _CLOSINGS + 3 * DAYS
_PEAK_C = _RATES + 1
AGEING, PEAK_LOAD, PEAK_HOT_SPOT = range(3)


class Site(NamedTuple):
    """What every transformer of a feeder shares. Make it with `new_site`."""

    air_c: np.ndarray
    air_by_lane_c: np.ndarray
    heat_pump_duty: np.ndarray
    ageing: np.ndarray  # the constants of `thermal.log_rate`
    habits: ev.Habits


class Units(NamedTuple):
    """Arrays are [transformer, unit, ...]: unit 0 is in service, and the rest could replace it."""

    capacity_kw: np.ndarray
    parameters: np.ndarray
    state: np.ndarray
    outcome: np.ndarray  # AGEING, PEAK_LOAD, PEAK_HOT_SPOT


class StandardsScratch(NamedTuple):
    """Working memory that only the IEC and IEEE models need. The first three are years by lane."""

    losses: np.ndarray
    oil_rise: np.ndarray
    winding_rise: np.ndarray  # at unit 0's size. That at another is in proportion.
    winding_exponent: np.ndarray  # the one that it was found with
    kept: np.ndarray  # [moment, lag], at the rated time constants


def new_site(air_c: np.ndarray, duty: np.ndarray, ageing: Any, habits: ev.Habits) -> Site:
    return Site(aligned(air_c), by_lane(air_c), aligned(duty), np.array(ageing, f32), habits)


def new_scratch() -> np.ndarray:
    return aligned(np.zeros((_PEAK_C + 1, WIDE)))


def standards_scratch(units: Units) -> StandardsScratch | None:
    """Return working memory for the IEC and IEEE models, or None if no unit uses them.

    Given None, numba does not compile those models.
    """
    models = Thermal(*units.parameters.T)
    if thermal.is_single_lag.py_func(models).all():  # type: ignore[attr-defined]
        return None
    return StandardsScratch(
        by_lane(), by_lane(), by_lane(), np.zeros(1), np.empty((_MOMENT_COUNT, 3), f32)
    )


@fused_inlined
def log_ageing_rate(model: Any, ageing: Any, hot_c: Any) -> Any:
    """Return the logarithm of the ageing rate for the model's kind of paper."""
    if model.ordinary_paper:
        return thermal.ordinary_log_rate(hot_c)
    return thermal.log_rate(hot_c, *ageing)


@fused_inlined
def _add_to_totals(site: Site, day: int, rates: Any, peak_c: Any, scratch: np.ndarray) -> None:
    counts = in_year(day, len(site.air_c))
    put(scratch, _RATES, get(scratch, _RATES) + pick(counts, rates, 0))
    put(scratch, _PEAK_C, larger(get(scratch, _PEAK_C), pick(counts, peak_c, _COLDEST_C)))


@fused_kernel
def _run_single_lag(
    model: Any,
    per_kw: float,
    site: Site,
    load_kw: Any,
    scratch: Any,
    first: int,
    ages: bool,
    next_kw: Any,
) -> None:
    """Run the paper's model through every stretch, from its opening state and its `first` hour.

    `ages` is False in the warm-up, which needs only the closing states.
    """
    gains, oil = thermal.single_lag_gains(model, per_kw), get(scratch, _OPENINGS)
    ageing = site.ageing[0], site.ageing[1], site.ageing[2]
    for day in range(first // 24, DAYS):
        take_day(load_kw, day, scratch)
        rates, peak_c = filled(0, WIDE), filled(_COLDEST_C, WIDE)
        for hour in range(max(first - 24 * day, 0), 24):
            kw, air_c = get(scratch, hour), get(site.air_by_lane_c, 24 * day + hour)
            oil = model.oil_kept * oil + (gains[0] + gains[2] * air_c + gains[1] * kw * kw)
            if ages:
                put(scratch, _LOG_RATES + hour, log_ageing_rate(model, ageing, oil))
                peak_c = larger(peak_c, oil)
                prefetch_part(next_kw, 48 * day + hour)
        put(scratch, _CLOSINGS + 3 * day, oil)
        if ages:
            for hour in range(24):
                rates = rates + quick_exp(get(scratch, _LOG_RATES + hour))
                prefetch_part(next_kw, 48 * day + 24 + hour)
            _add_to_totals(site, day, rates, peak_c, scratch)


@fused_kernel
def _raise_day(rows: np.ndarray, day: int, exponent: Any) -> None:
    for hour in range(24 * day, 24 * day + 24):
        put(rows, hour, exponent * log(get(rows, hour)))
    for hour in range(24 * day, 24 * day + 24):
        put(rows, hour, quick_exp(get(rows, hour)))


@fused_kernel
def _prepare_lags(
    model: Any, capacity_kw: Any, unit: int, load_kw: Any, scratch: Any, standards: Any
) -> None:
    """Find every hour's `thermal.ultimate_rises`, and each moment's `thermal.kept_until`."""
    per_kw, first_per_kw = 1 / capacity_kw[unit], 1 / capacity_kw[0]
    new_winding = unit == 0 or standards.winding_exponent[0] != model.winding_exponent
    standards.winding_exponent[0] = model.winding_exponent
    for day in range(DAYS):
        take_day(load_kw, day, scratch)
        for hour in range(24):
            losses = thermal.losses(model, get(scratch, hour) * per_kw)
            put(standards.oil_rise, 24 * day + hour, losses)
            if model.corrected_oil:
                put(standards.losses, 24 * day + hour, losses)
        _raise_day(standards.oil_rise, day, f32(model.oil_exponent))
        if new_winding:
            for hour in range(24):
                put(standards.winding_rise, 24 * day + hour, abs(get(scratch, hour) * first_per_kw))
            _raise_day(standards.winding_rise, day, f32(model.winding_exponent))
    for m in range(_MOMENT_COUNT):
        for i, kept in enumerate(thermal.kept_until(model, MOMENTS[m])):
            standards.kept[m, i] = kept if kept > 1e-12 else 0  # subnormal products are slow
        put(scratch, _OIL_KEPT + m, filled(standards.kept[m, 0], WIDE))


@fused_kernel
def _run_lags(
    exact: Any, load_share: float, site: Site, standards: Any, scratch: Any, first: int, ages: bool
) -> None:
    """Do as `_run_single_lag` does, for the IEC and IEEE models.

    `load_share` is this unit's load in pu over that of unit 0.
    """
    align_stack()
    model, rated = thermal.in_float32(exact), f32(thermal.rated_decay(exact))
    winding_share = f32(load_share**exact.winding_exponent)
    ageing, kept = (site.ageing[0], site.ageing[1], site.ageing[2]), standards.kept
    earliest = 0 if ages and model.within_step else _CLOSE
    lags = get(scratch, _OPENINGS), get(scratch, _OPENINGS + 1), get(scratch, _OPENINGS + 2)
    peak_c, waiting = filled(_COLDEST_C, WIDE), 0
    for hour in range(first, HOURS):
        oil_rise, air_c = get(standards.oil_rise, hour), get(site.air_by_lane_c, hour)
        if model.corrected_oil:
            decays = thermal.oil_decays(
                model, rated, get(standards.losses, hour), oil_rise, lags[0]
            )
            for m in range(earliest, _MOMENT_COUNT):
                oil_kept = thermal.corrected_kept(*decays, f32(MOMENTS[m]))
                put(scratch, _OIL_KEPT + m, oil_kept)
        to = thermal.targets(
            model, oil_rise, get(standards.winding_rise, hour) * winding_share, air_c
        )
        if ages:
            # The hot spot of `lags_after`, in the form that has least to do for each moment.
            settled_c = thermal.hot_spot_c(model, to, air_c)
            for m in range(earliest, _MOMENT_COUNT):
                hot_c = settled_c + (lags[0] - to[0]) * get(scratch, _OIL_KEPT + m)
                hot_c = hot_c + (lags[1] - to[1]) * kept[m, 1] + (lags[2] - to[2]) * kept[m, 2]
                put(scratch, _LOG_RATES + waiting, log_ageing_rate(model, ageing, hot_c))
                peak_c, waiting = larger(peak_c, hot_c), waiting + 1
        oil_kept = get(scratch, _OIL_KEPT + _CLOSE)
        lags = thermal.lags_after(lags, to, (oil_kept, kept[_CLOSE, 1], kept[_CLOSE, 2]))
        if ages and hour % 4 == 3:  # the rows hold the moments of four hours
            rates = filled(0, WIDE)
            for i in range(waiting):
                weight = WEIGHTS[i % _MOMENT_COUNT] if model.within_step else 1
                rates = rates + weight * quick_exp(get(scratch, _LOG_RATES + i))
            _add_to_totals(site, hour // 24, rates, peak_c, scratch)
            peak_c, waiting = filled(_COLDEST_C, WIDE), 0
        if hour % 24 == 23:
            for i in range(3):
                put(scratch, _CLOSINGS + 3 * (hour // 24) + i, lags[i])


@fused_inlined
def _pass_states_on(state: np.ndarray, lags: int, scratch: np.ndarray) -> bool:
    """Open the first stretch at `state`, and each of the others where the one before it closed.

    Returns whether any opening state changed.
    """
    moved = False
    for i in range(lags):
        before, closings = get(scratch, _OPENINGS + i), _CLOSINGS + 3 * (DAYS - 1) + i
        put(scratch, _OPENINGS + i, read(scratch, closings * WIDE - 1, WIDE))
        scratch[_OPENINGS + i, 0] = state[i]
        moved |= largest(abs(get(scratch, _OPENINGS + i) - before)) > 0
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
    standards: Any,
    next_kw: Any,
) -> None:
    """Advance one unit's state through the year, and fill in its outcome.

    `load_kw` is `padded`, and `peak_kw` is its peak in either direction. Unit 0 must be the first
    to meet that load. `next_kw` is the load that the caller will read next: it is fetched from
    memory while this one is being computed.
    """
    state, capacity_kw, hours = units.state[row, unit], units.capacity_kw[row], len(site.air_c)
    model, per_kw = thermal.from_row(units.parameters[row, unit]), 1 / capacity_kw[unit]
    lags = 1 if thermal.is_single_lag(model) else 3
    if standards is not None and lags > 1:
        if thermal.is_light(capacity_kw[unit], capacity_kw[0], peak_kw * per_kw):
            model = thermal.roughly(model)
        _prepare_lags(model, capacity_kw, unit, load_kw, scratch, standards)
    for cleared in (_OPENINGS, _OPENINGS + 1, _OPENINGS + 2, _RATES):
        put(scratch, cleared, filled(0, WIDE))
    put(scratch, _PEAK_C, filled(_COLDEST_C, WIDE))
    # If a state's effect outlasts a stretch, the warm-up runs once for each stretch that it spans.
    memory = thermal.memory_steps(model, _NEGLIGIBLE, hours)
    while True:
        first, ages = -memory % HOURS, memory == 0
        if lags == 1:
            _run_single_lag(model, per_kw, site, load_kw, scratch, first, ages, next_kw)
        elif standards is not None:
            _run_lags(model, capacity_kw[0] * per_kw, site, standards, scratch, first, ages)
        if ages:
            break
        is_settled = not _pass_states_on(state, lags, scratch) and first == 0
        memory = 0 if is_settled else memory - (HOURS - first)
    outcome, rates = units.outcome[row, unit], 0.0
    for lane in range(WIDE):
        rates += scratch[_RATES, lane]
    outcome[AGEING], outcome[PEAK_LOAD] = rates / hours, peak_kw * per_kw
    outcome[PEAK_HOT_SPOT] = largest(get(scratch, _PEAK_C))
    lane, day = divmod(hours // 24 - 1, DAYS)
    for i in range(3):
        state[i] = scratch[_CLOSINGS + 3 * day + i, lane] if i < lags else 0
    state[HOT_SPOT] = thermal.hot_spot_c(model, state, site.air_c[hours - 1])

"""Screen a year under the IEC or IEEE model: bound every day's hot spot, and heat only the worst.

Most sizes never get warm, and a hot one does nearly all its ageing on a few days. So:

1. Both standards' rises are concave in the square of the load, and so lie under their tangents at
   rated load. With those tangents the hot spot is linear in kW². One pass over the load then gives
   an upper bound on the hot spot in each quarter of each day, for every size at once.
2. For each size, the days with the highest bounds are heated in full, `NARROW` at a time. That goes
   on until the other days could add no more than the tolerance, nor hide a breach of the limit.
3. The other days are counted at a typical share of their bounds.

The ageing is then within `TOLERANCE_YEARS` plus `TOLERANCE_SHARE` of itself. A peak hot spot is
never understated. The year is taken as a loop: its last hours warm its first, as if it had come
before as well.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.kernels import thermal
from abm.kernels.compiling import fused_inlined, fused_kernel
from abm.kernels.elementary import f32, larger, power, quick_exp
from abm.kernels.lanes import NARROW, WIDE, filled, largest, pick, read, total, write
from abm.kernels.stretches import DAYS, aligned, get, in_year, prefetch_part, put, take_day
from abm.kernels.year import AGEING, PEAK_HOT_SPOT, PEAK_LOAD, Site, log_ageing_rate
from abm.physics.thermal import MOMENTS, WEIGHTS, Thermal

TOLERANCE_YEARS, TOLERANCE_SHARE = 0.02, 0.05
_TYPICAL_SHARE = 0.13  # of its bound, by which a day that is not heated ages the unit
_MARGIN_K = 0.25  # for rounding, and for the way in which IEEE's oil is stepped
_BLOCK_HOURS, _BLOCKS_A_DAY = 6, 4
_BLOCKS = _BLOCKS_A_DAY * DAYS  # in a stretch
_LONGEST_WARM_UP_HOURS = 48
_MOMENT_COUNT = len(MOMENTS)
_RANKS = 64  # days are ranked by their bounds' half powers of two
_RANK_SHIFT = 22  # leaves a float32's exponent and the first bit after it
_AIR_MEMORY_HOURS = 240  # by when the oil has forgotten the air
# The quantities of an hour in `Screen.hours`. The first holds the load until it holds the losses.
_LOSS, _AIR, _OIL_RISE, _WINDING_RISE = range(4)
_OPENING_OIL, _COUNTS = range(2)  # those of the row after the last hour
_COLDEST_C = -273


class Screen(NamedTuple):
    """One thermal model's bound under one year's air, with working memory. See `new_screen`.

    A unit of `capacity_kw` stays under `floor_c` + `heating` / `capacity_kw`². Those two and
    `oil_kw2` are by lane, with a row for each block of six hours.

    Attributes:
        model: The fields of the `Thermal` model.
        limit_c: The hot spot whose passing must not be missed.
        warm_up_hours: How long before a day its heating starts, from the bound on the oil.
        oil_kept: The share of the oil's bound that outlasts an hour.
        oil_k: The oil's rise for each pu² of load, on the tangent.
        winding_k: The winding's, likewise.
        kept: The share of each lag that is left at each moment of an hour, [moment, lag].
        floor_c: The bound at no load.
        oil_floor: The bound on the oil's lag at no load, at the end of each block in order.
        heating: What the load adds to the bound, in K × kW².
        oil_kw2: The load's square after the oil's lag, at the end of each block.
        days: By lane, each day's bound on the ageing rate, and then those on the hot spot.
        order: The days, from the highest bound to the lowest.
        hours: Rows of `NARROW` days for each hour that is heated.
    """

    model: np.ndarray
    limit_c: float
    warm_up_hours: int
    oil_kept: float
    oil_k: float
    winding_k: float
    kept: np.ndarray
    floor_c: np.ndarray
    oil_floor: np.ndarray
    heating: np.ndarray
    oil_kw2: np.ndarray
    days: np.ndarray
    order: np.ndarray
    hours: np.ndarray


def new_screen(model: Thermal, air_c: np.ndarray, limit_c: float) -> Screen | None:
    """Return the screen for a model, or None if its bound would not hold or would not pay."""
    concave = model.oil_exponent <= 1 and model.winding_exponent <= 2 and model.flow_k <= 0
    hours = np.arange(_BLOCK_HOURS, _LONGEST_WARM_UP_HOURS + 1, _BLOCK_HOURS)
    forgets = (model.oil_kept**hours < 0.02) & (model.winding_kept**hours < 1e-4)
    forgets &= (model.flow_kept**hours < 0.02) | (model.flow_k == 0)
    if not (model.within_step and concave and forgets.any()):
        return None
    n, half_y = model.oil_exponent, model.winding_exponent / 2
    oil_floor_k = model.oil_scale_k * (1 - n + n * model.no_load_rise_k)
    lagged_c = np.convolve(
        np.concatenate([air_c[1 - _AIR_MEMORY_HOURS :], air_c]),
        (1 - model.oil_kept) * model.oil_kept ** np.arange(_AIR_MEMORY_HOURS),
        "valid",
    )
    air_bound_c = model.lagged_air * np.maximum(lagged_c, np.roll(lagged_c, 1))
    air_bound_c += model.direct_air * air_c
    floor_c = np.full(WIDE * _BLOCKS, float(_COLDEST_C))
    floor_c[: len(air_c) // _BLOCK_HOURS] = air_bound_c.reshape(-1, _BLOCK_HOURS).max(axis=1)
    floor_c += oil_floor_k + model.winding_k * (1 - half_y) + _MARGIN_K
    kept = np.array([model.oil_kept, model.winding_kept, model.flow_kept]) ** MOMENTS[:, None]
    return Screen(
        model=np.array(model),
        limit_c=float(limit_c),
        warm_up_hours=int(hours[forgets.argmax()]),
        # IEEE's correction makes the oil 1/n times as quick at its rated rise.
        oil_kept=model.oil_kept ** (1 / n if model.corrected_oil else 1),
        oil_k=model.oil_scale_k * n * model.load_rise_k,
        winding_k=model.winding_k * half_y,
        kept=np.where(kept > 1e-12, kept, 0).astype(f32),  # subnormal products are slow
        floor_c=aligned(floor_c.reshape(WIDE, _BLOCKS).T),
        oil_floor=oil_floor_k + model.lagged_air * lagged_c[_BLOCK_HOURS - 1 :: _BLOCK_HOURS],
        heating=aligned(np.zeros((_BLOCKS, WIDE))),
        oil_kw2=aligned(np.zeros((_BLOCKS, WIDE))),
        days=aligned(np.zeros((2, DAYS * WIDE))),
        order=np.zeros((2, DAYS * WIDE + _RANKS), np.int64),
        hours=aligned(np.zeros((_LONGEST_WARM_UP_HOURS + 25, 4, NARROW))),
    )


@fused_kernel
def bound_heating(
    screen: Screen, load_kw: Any, peak_kw: float, hours: int, scratch: Any, next_kw: Any
) -> None:
    """Fill in `heating` and `oil_kw2` for a `padded` load, whose peak either way is `peak_kw`."""
    for hour in range(24):  # the last lane is spare, and here stands for the day before the first
        load_kw[len(load_kw) - 24 + hour] = load_kw[hours - 24 + hour]
    oil_kept, winding_kept = f32(screen.oil_kept), f32(thermal.from_row(screen.model).winding_kept)
    oil = winding = filled(peak_kw * peak_kw, WIDE)
    for day in range(-1, DAYS):  # each stretch opens as the one before it closes
        take_day(load_kw, day % DAYS, scratch)
        for block in range(_BLOCKS_A_DAY):
            most_oil, most_winding = oil, winding
            for hour in range(_BLOCK_HOURS * block, _BLOCK_HOURS * (block + 1)):
                kw2 = get(scratch, hour) * get(scratch, hour)
                oil, winding = kw2 + oil_kept * (oil - kw2), kw2 + winding_kept * (winding - kw2)
                most_oil, most_winding = larger(most_oil, oil), larger(most_winding, winding)
                for half in range(2):
                    prefetch_part(next_kw, 48 * max(day, 0) + 2 * hour + half)
            row = _BLOCKS_A_DAY * max(day, 0) + block
            put(screen.heating, row, screen.oil_k * most_oil + screen.winding_k * most_winding)
            put(screen.oil_kw2, row, oil)
        if day < 0:
            oil, winding = _from_lane_before(oil, scratch), _from_lane_before(winding, scratch)


@fused_inlined
def _from_lane_before(lanes: Any, scratch: np.ndarray) -> Any:
    put(scratch, 0, lanes)
    put(scratch, 1, lanes)
    return read(scratch, WIDE - 1, WIDE)


@fused_kernel
def screen_size(
    screen: Screen, site: Site, load_kw: Any, peak_kw: float, capacity_kw: float, outcome: Any
) -> None:
    """Fill in the year's `outcome` for one size, once `bound_heating` has seen the load."""
    days, bounds = len(site.air_c) // 24, screen.days
    left, hottest_c = _bound_days(screen, site, 1 / capacity_kw)
    heated, peak_c, done = 0.0, float(_COLDEST_C), 0
    while done < days and (
        left > TOLERANCE_YEARS * days + TOLERANCE_SHARE * heated
        or peak_c <= screen.limit_c < hottest_c
    ):
        if not done:
            _rank_days(screen)
        chosen = screen.order[0, done : min(done + NARROW, days)]
        rates, high_c = _heat_days(screen, site, load_kw, 1 / capacity_kw, chosen)
        heated, peak_c, done = heated + rates, larger(peak_c, high_c), done + len(chosen)
        for place in chosen:
            bounds[0, place], bounds[1, place] = 0, _COLDEST_C
        left, hottest_c = _sum_days(screen.days)
    outcome[AGEING] = (heated + _TYPICAL_SHARE * left) / days
    outcome[PEAK_LOAD], outcome[PEAK_HOT_SPOT] = peak_kw / capacity_kw, larger(peak_c, hottest_c)


@fused_kernel
def _bound_days(screen: Screen, site: Site, per_kw: float) -> tuple[float, float]:
    """Fill in `days`, and return what `_sum_days` does."""
    model, ageing = thermal.from_row(screen.model), (site.ageing[0], site.ageing[1], site.ageing[2])
    for day in range(DAYS):
        rates, hottest_c = filled(0, WIDE), filled(_COLDEST_C, WIDE)
        for row in range(_BLOCKS_A_DAY * day, _BLOCKS_A_DAY * (day + 1)):
            hot_c = get(screen.floor_c, row) + per_kw * per_kw * get(screen.heating, row)
            rates = rates + quick_exp(log_ageing_rate(model, ageing, hot_c))
            hottest_c = larger(hottest_c, hot_c)
        counts = in_year(day, len(site.air_c))
        put(screen.days, day, pick(counts, rates * (1 / _BLOCKS_A_DAY), 0))
        put(screen.days, DAYS + day, pick(counts, hottest_c, _COLDEST_C))
    return _sum_days(screen.days)


@fused_inlined
def _sum_days(days: np.ndarray) -> tuple[float, float]:
    """Return the sum of the days' bounds on ageing, and the highest of those on the hot spot."""
    rates, hottest_c = get(days, 0), get(days, DAYS)
    for day in range(1, DAYS):
        rates, hottest_c = rates + get(days, day), larger(hottest_c, get(days, DAYS + day))
    return float(total(rates)), float(largest(hottest_c))


@fused_kernel
def _rank_days(screen: Screen) -> None:
    """Put the places of `days` in `order`, by a counting sort on their bounds' exponents."""
    bits, order, starts = screen.days[0].view(np.int32), screen.order[0], screen.order[1]
    highest = 0
    for place in range(len(bits)):
        highest = max(highest, bits[place] >> _RANK_SHIFT)
    for rank in range(_RANKS + 1):
        starts[rank] = 0
    for place in range(len(bits)):
        starts[_rank(bits[place], highest) + 1] += 1
    for rank in range(_RANKS):
        starts[rank + 1] += starts[rank]
    for place in range(len(bits)):
        rank = _rank(bits[place], highest)
        order[starts[rank]] = place
        starts[rank] += 1


@fused_inlined
def _rank(bits: int, highest: int) -> int:
    """Return a day's rank. The last is kept for the days past the year's end."""
    return min(highest - (bits >> _RANK_SHIFT), _RANKS - 2) if bits else _RANKS - 1


@fused_kernel
def _heat_days(
    screen: Screen, site: Site, load_kw: Any, per_kw: float, places: np.ndarray
) -> tuple[float, float]:
    """Heat up to `NARROW` days side by side. Return the sum of their mean rates, and their peak."""
    exact, rows, kept = thermal.from_row(screen.model), screen.hours, screen.kept
    model, rated = thermal.in_float32(exact), f32(thermal.rated_decay(exact))
    ageing, year_hours = (site.ageing[0], site.ageing[1], site.ageing[2]), len(site.air_c)
    span = screen.warm_up_hours + 24
    for lane in range(NARROW):
        place = places[min(lane, len(places) - 1)]
        hour = (24 * (DAYS * (place % WIDE) + place // WIDE) - screen.warm_up_hours) % year_hours
        block = (hour - 1) % year_hours // _BLOCK_HOURS
        oil_kw2 = screen.oil_kw2[block % _BLOCKS, block // _BLOCKS]
        oil_rise_k = screen.oil_k * oil_kw2 * per_kw * per_kw
        rows[span, _OPENING_OIL, lane] = screen.oil_floor[block] + oil_rise_k
        rows[span, _COUNTS, lane] = lane < len(places)
        for i in range(span):
            at = np.uint64(hour + i if hour + i < year_hours else hour + i - year_hours)
            rows[i, _LOSS, lane], rows[i, _AIR, lane] = load_kw[at], site.air_c[at]
    for i in range(span):
        load_pu = _hour(rows, i, _LOSS) * per_kw
        loss = thermal.losses(model, load_pu)
        write(rows, (4 * i + _LOSS) * NARROW, loss)
        write(rows, (4 * i + _OIL_RISE) * NARROW, power(loss, model.oil_exponent))
        write(rows, (4 * i + _WINDING_RISE) * NARROW, power(abs(load_pu), model.winding_exponent))
    lags = _hour(rows, span, _OPENING_OIL), filled(0, NARROW), filled(0, NARROW)
    rates, peak_c = filled(0, NARROW), filled(_COLDEST_C, NARROW)
    for i in range(span):
        oil_rise, air_c = _hour(rows, i, _OIL_RISE), _hour(rows, i, _AIR)
        to = thermal.targets(model, oil_rise, _hour(rows, i, _WINDING_RISE), air_c)
        decays = rates, rates  # any lanes will do, unless the oil is corrected
        if model.corrected_oil:
            decays = thermal.oil_decays(model, rated, _hour(rows, i, _LOSS), oil_rise, lags[0])
        after = lags
        for m in range(0 if i >= span - 24 else _MOMENT_COUNT - 1, _MOMENT_COUNT):
            oil_kept = filled(kept[m, 0], NARROW)
            if model.corrected_oil:
                oil_kept = thermal.corrected_kept(*decays, f32(MOMENTS[m]))
            after = thermal.lags_after(lags, to, (oil_kept, kept[m, 1], kept[m, 2]))
            if i >= span - 24:
                hot_c = thermal.hot_spot_c(model, after, air_c)
                rates = rates + WEIGHTS[m] * quick_exp(log_ageing_rate(model, ageing, hot_c))
                peak_c = larger(peak_c, hot_c)
        lags = after
    return float(total(rates * _hour(rows, span, _COUNTS))) / 24, float(largest(peak_c))


@fused_inlined
def _hour(rows: np.ndarray, hour: int, quantity: int) -> Any:
    return read(rows, (4 * hour + quantity) * NARROW, NARROW)

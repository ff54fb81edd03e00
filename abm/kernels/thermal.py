"""One step of a `physics.thermal.Thermal` model, in pieces that take a number or `lanes`.

`hot_spots_c` joins the pieces in float64, one hour at a time, and `year.heat` in float32.
A step is exact, except that IEEE's oil time constant changes as the oil warms: see `oil_decay`.
"""

import math
from typing import Any

import numpy as np

from abm.kernels.compiling import fused_inlined, kernel
from abm.kernels.elementary import f32, from_physics, larger, power, quick_exp, smaller
from abm.kernels.lanes import pick
from abm.physics import thermal as physics
from abm.physics.thermal import HOT_SPOT, MOMENTS, Thermal

LIGHT_LOAD_PU = 0.7


@fused_inlined
def from_row(p: np.ndarray) -> Thermal:
    """Return the model whose fields are held, in order, in an array."""
    first = (p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11])
    return Thermal(*first, p[12], p[13], p[14])


@fused_inlined
def is_light(capacity_kw: float, in_service_kw: float, peak_pu: float) -> bool:
    """Return whether this is a larger replacement that stays lightly loaded all year.

    Most replacements do. They hardly age, so they are run `roughly`, in a quarter of the time.
    """
    return capacity_kw > in_service_kw and peak_pu <= LIGHT_LOAD_PU


@fused_inlined
def in_float32(p: Any) -> Thermal:
    oil: Any = (f32(p[0]), f32(p[1]), f32(p[2]), f32(p[3]), f32(p[4]), f32(p[5]))
    rest: Any = (f32(p[6]), f32(p[7]), f32(p[8]), f32(p[9]), f32(p[10]), f32(p[11]))
    switches: Any = (f32(p[12]), f32(p[13]), f32(p[14]))
    return Thermal(*(oil + rest + switches))


@fused_inlined
def roughly(model: Thermal) -> Thermal:
    """Return a cheaper model, aged at each step's close and with the rated oil time constant."""
    return Thermal(*model[:12], 0.0, 0.0, model.ordinary_paper)


@fused_inlined
def is_single_lag(model: Thermal) -> bool:
    """Return whether it is like the paper's model: one lag, no exponent, no moments in a step."""
    is_linear = (model.oil_exponent == 1) & (model.winding_k == 0) & (model.flow_k == 0)
    return is_linear & (model.within_step == 0) & (model.direct_air == 0)


@fused_inlined
def memory_steps(model: Thermal, share: float, most: int) -> int:
    """Return the number of steps, up to `most`, after which under `share` of a state is left."""
    oil_kept = model.oil_kept
    if model.corrected_oil:
        if model.oil_exponent > 1:  # then the hotter the oil, the slower, without bound
            return most
        oil_kept **= model.no_load_rise_k ** (1 - model.oil_exponent)  # cold, and with no load
    kept = max(oil_kept, model.winding_kept, model.flow_kept, share)
    return int(min(math.log(share) / math.log(kept) + 1, most)) if kept < 1 else most


@fused_inlined
def losses(model: Thermal, load_pu: Any) -> Any:
    """Return the base of the oil's exponent: in the standards, the losses over the rated losses."""
    return model.no_load_rise_k + model.load_rise_k * load_pu * load_pu


@fused_inlined
def ultimate_rises(model: Thermal, load_pu: Any, single_lag: bool) -> tuple[Any, Any]:
    """Return the ultimate rises of the oil and the winding, in the standards as shares of rated."""
    if single_lag:
        return losses(model, load_pu), load_pu
    oil_rise = power(losses(model, load_pu), model.oil_exponent)
    return oil_rise, power(abs(load_pu), model.winding_exponent)


@fused_inlined
def targets(model: Thermal, oil_rise: Any, winding_rise: Any, air_c: Any) -> tuple[Any, Any, Any]:
    """Return where the oil, winding and flow lags would settle, given the `ultimate_rises`."""
    oil_c = model.oil_scale_k * oil_rise + model.lagged_air * air_c
    return oil_c, model.winding_k * winding_rise, model.flow_k * winding_rise


@fused_inlined
def relax(lag: Any, target: Any, kept: Any) -> Any:
    """Return `physics.thermal.first_order_lag`, given `kept` = exp(−minutes / time constant)."""
    return kept * lag + (target - kept * target)


@fused_inlined
def single_lag_gains(model: Thermal, per_kw: float) -> tuple[Any, Any, Any]:
    """Return what a step adds to a single lag: at no load, for each kW², and for each °C of air."""
    share, per_kw2 = relax(0.0, 1.0, model.oil_kept), model.load_rise_k * per_kw * per_kw
    return (
        f32(share * targets(model, model.no_load_rise_k, 0.0, 0.0)[0]),
        f32(share * targets(model, per_kw2, 0.0, 0.0)[0]),
        f32(share * targets(model, 0.0, 0.0, 1.0)[0]),
    )


@fused_inlined
def rated_decay(model: Thermal) -> float:
    """Return a step's length over the oil's rated time constant."""
    return -math.log(max(model.oil_kept, 1e-300))


@fused_inlined
def oil_decay(model: Thermal, rated: Any, loss: Any, rise: Any, oil_k: Any) -> Any:
    """Return a step's length over `physics.thermal.ieee_oil_time_constant_min`.

    In that equation's terms `rise` is u, `loss` is u^(1/n), and `oil_k` is i in kelvin. `rated` is
    the `rated_decay`. It is divided through by u, so that only one power is needed.
    """
    per_k = f32(1) / (rise * model.oil_scale_k)
    ratio = larger(oil_k * per_k, f32(1e-6))
    gap, exponent = f32(1) - ratio, f32(1) / model.oil_exponent
    # (1 − ratio^(1/n)) / (1 − ratio), by its series where that nears 0 / 0.
    near = abs(gap) < f32(0.01)
    series = exponent * (f32(1) - f32(0.5) * (exponent - f32(1)) * gap)
    above: Any = pick(near, series, f32(1) - power(ratio, exponent))
    below: Any = pick(near, f32(1), gap)
    return rated * model.oil_scale_k * loss * per_k * above / below


@fused_inlined
def oil_decays(model: Thermal, rated: Any, loss: Any, rise: Any, oil_k: Any) -> tuple[Any, Any]:
    """Return the `oil_decay` at a step's opening, and at a rough guess of the oil in its middle."""
    opening = oil_decay(model, rated, loss, rise, oil_k)
    kept = f32(1) / (f32(1) + opening * (f32(1 / 2) + opening * f32(1 / 8)))
    halfway_k = relax(oil_k, model.oil_scale_k * rise, kept)
    return opening, oil_decay(model, rated, loss, rise, halfway_k)


@fused_inlined
def corrected_kept(opening: Any, middle: Any, moment: Any) -> Any:
    """Return the share of the oil lag that is left at a moment of the step, in IEEE's model.

    It uses the decay halfway to that moment, interpolated between the two `oil_decays`.
    """
    return quick_exp(-moment * ((f32(1) - moment) * opening + moment * middle))


@fused_inlined
def lags_after(lags: Any, to: Any, kept: Any) -> tuple[Any, Any, Any]:
    oil = relax(lags[0], to[0], kept[0])
    return oil, relax(lags[1], to[1], kept[1]), relax(lags[2], to[2], kept[2])


@fused_inlined
def hot_spot_c(model: Thermal, lags: Any, air_c: Any) -> Any:
    return lags[0] + lags[1] + lags[2] + model.direct_air * air_c


@fused_inlined
def kept_until(model: Thermal, moment: float) -> tuple[float, float, float]:
    """Return the share of each lag left at a moment of the step, at its rated time constant."""
    if moment == 1:
        return model.oil_kept, model.winding_kept, model.flow_kept
    return model.oil_kept**moment, model.winding_kept**moment, model.flow_kept**moment


@fused_inlined
def step(
    model: Thermal, state: Any, load_pu: float, air_c: float, moment: float = 1.0
) -> tuple[Any, Any, Any, Any]:
    """Return the state one step later, or after the share `moment` of a step."""
    oil_rise, winding_rise = ultimate_rises(model, load_pu, is_single_lag(model))
    kept = kept_until(model, moment)
    if model.corrected_oil:
        opening, middle = oil_decays(
            model, rated_decay(model), losses(model, load_pu), oil_rise, state[0]
        )
        kept = (corrected_kept(opening, middle, moment), kept[1], kept[2])
    lags = lags_after(state, targets(model, oil_rise, winding_rise, air_c), kept)
    return lags[0], lags[1], lags[2], hot_spot_c(model, lags, air_c)


@kernel
def hot_spots_c(
    parameters: np.ndarray, load_pu: np.ndarray, air_c: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """Return hot spots in float64, as [moment, step], and advance `state` in place.

    The last row is each step's close, and the paper's model has no other.
    """
    model = from_row(parameters)
    now = (state[0], state[1], state[2], state[3])
    inner = len(MOMENTS) - 1 if model.within_step else 0
    hot_c = np.empty((inner + 1, len(load_pu)))
    for i in range(len(load_pu)):
        for m in range(inner):
            hot_c[m, i] = step(model, now, load_pu[i], air_c[i], MOMENTS[m])[HOT_SPOT]
        now = step(model, now, load_pu[i], air_c[i])
        hot_c[inner, i] = now[HOT_SPOT]
    state[0], state[1], state[2], state[3] = now
    return hot_c


log_rate = from_physics(physics.log_ageing_rate)


@fused_inlined
def ordinary_log_rate(hot_spot_c: Any) -> Any:
    """Return the logarithm of `physics.thermal.ordinary_ageing_rate`, with float32 constants."""
    capped_c = smaller(hot_spot_c, f32(physics.ORDINARY_HOTTEST_C))
    return (capped_c - f32(physics.ORDINARY_NORMAL_C)) * f32(physics.ORDINARY_PER_K)

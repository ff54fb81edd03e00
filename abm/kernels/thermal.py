"""Hot-spot temperature and insulation ageing.

All three thermal models are a sum of first-order lags, each drawn toward a target that depends on
the load and the air. Load and air are constant within a step, so a step is:

    lag' = target + (lag − target) × exp(−step / time constant)

The lags are the oil, the winding over the oil, and the oil flow that takes back the winding's
overshoot. A state is those three and the last hot spot. A step is exact, except that IEEE's oil
time constant changes as the oil warms: see `oil_decay`.

The paper's model ages a unit at each step's closing hot spot. In the standards' models the winding
moves in minutes, so ageing is integrated over `MOMENTS` within each step.
"""

import math
from typing import Any

import numpy as np

from abm.kernels.compiling import fused_inlined, kernel
from abm.kernels.elementary import at_most, f32, larger, power, quick_exp
from abm.kernels.lanes import pick
from abm.physics.thermal import HOT_SPOT, MOMENTS, ORDINARY_NORMAL_C, ORDINARY_PER_K, Thermal
from abm.physics.thermal import STATE_SIZE as STATE_SIZE
from abm.physics.thermal import WEIGHTS as WEIGHTS

LIGHT_LOAD_PU = 0.7
_ORDINARY_PER_K = f32(ORDINARY_PER_K)


@fused_inlined
def from_row(p: np.ndarray) -> Thermal:
    first = (p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11])
    return Thermal(*first, p[12], p[13], p[14])


@fused_inlined
def is_light(capacity_kw: float, in_service_kw: float, peak_pu: float) -> bool:
    """True for a larger size, tried in a unit's place, whose year is too light to matter.

    It hardly ages, and most such sizes are so. They are run `roughly`, in a quarter of the time.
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
    """The model aged at each step's close, with the oil's time constant at its rated value."""
    return Thermal(*model[:12], 0.0, 0.0, model.ordinary_paper)


@fused_inlined
def is_single_lag(model: Thermal) -> bool:
    """True for the paper's model, which takes no power and needs only each step's close."""
    is_linear = (model.oil_exponent == 1) & (model.winding_k == 0) & (model.flow_k == 0)
    return is_linear & (model.within_step == 0) & (model.direct_air == 0)


@fused_inlined
def memory_steps(model: Thermal, share: float, most: int) -> int:
    """After this many steps, under that `share` of a state is left."""
    oil_kept = model.oil_kept
    if model.corrected_oil:
        if model.oil_exponent > 1:  # then the hotter the oil, the slower, without bound
            return most
        oil_kept **= model.no_load_rise_k ** (1 - model.oil_exponent)  # cold, and with no load
    kept = max(oil_kept, model.winding_kept, model.flow_kept, share)
    return int(min(math.log(share) / math.log(kept) + 1, most)) if kept < 1 else most


@fused_inlined
def losses(model: Thermal, load_pu: Any) -> Any:
    return model.no_load_rise_k + model.load_rise_k * load_pu * load_pu


@fused_inlined
def rises(model: Thermal, load_pu: Any, single_lag: bool) -> tuple[Any, Any]:
    """The oil's and the winding's ultimate rise, each over its scale."""
    if single_lag:
        return losses(model, load_pu), load_pu
    oil_rise = power(losses(model, load_pu), model.oil_exponent)
    return oil_rise, power(abs(load_pu), model.winding_exponent)


@fused_inlined
def targets(model: Thermal, oil_rise: Any, winding_rise: Any, air_c: Any) -> tuple[Any, Any, Any]:
    """Where the oil, winding and flow lags would settle, given the `rises`."""
    oil_c = model.oil_scale_k * oil_rise + model.lagged_air * air_c
    return oil_c, model.winding_k * winding_rise, model.flow_k * winding_rise


@fused_inlined
def relax(lag: Any, target: Any, kept: Any) -> Any:
    return kept * lag + (target - kept * target)


@fused_inlined
def single_lag_gains(model: Thermal, per_kw: float) -> tuple[Any, Any, Any]:
    """What a step adds to a single lag: at no load, for each kW², and for each °C of air."""
    share, per_kw2 = relax(0.0, 1.0, model.oil_kept), model.load_rise_k * per_kw * per_kw
    return (
        f32(share * targets(model, model.no_load_rise_k, 0.0, 0.0)[0]),
        f32(share * targets(model, per_kw2, 0.0, 0.0)[0]),
        f32(share * targets(model, 0.0, 0.0, 1.0)[0]),
    )


@fused_inlined
def rated_decay(model: Thermal) -> float:
    """A step's length over the oil's rated time constant."""
    return -math.log(max(model.oil_kept, 1e-300))


@fused_inlined
def oil_decay(model: Thermal, rated: Any, loss: Any, rise: Any, oil_k: Any) -> Any:
    """A step's length over IEEE's corrected oil time constant, while the oil lag is `oil_k`.

    With the ultimate rise u and the present one i, both over the rated rise, clause 7 has

        time constant = rated time constant × (u − i) / (u^(1/n) − i^(1/n))

    `rated` is `rated_decay`, `rise` is u, and `loss` is u^(1/n), which is the `losses`.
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
    """The `oil_decay` at a step's opening, and at a rough guess of the oil in its middle."""
    opening = oil_decay(model, rated, loss, rise, oil_k)
    kept = f32(1) / (f32(1) + opening * (f32(1 / 2) + opening * f32(1 / 8)))
    halfway_k = relax(oil_k, model.oil_scale_k * rise, kept)
    return opening, oil_decay(model, rated, loss, rise, halfway_k)


@fused_inlined
def corrected_kept(opening: Any, middle: Any, moment: Any) -> Any:
    """The share of the oil lag left at a moment of the step, by the decay halfway to it.

    `opening` and `middle` are the `oil_decays`.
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
    """The share of each lag that is left at a moment of the step, at its rated time constant."""
    if moment == 1:
        return model.oil_kept, model.winding_kept, model.flow_kept
    return model.oil_kept**moment, model.winding_kept**moment, model.flow_kept**moment


@fused_inlined
def step(
    model: Thermal, state: Any, load_pu: float, air_c: float, moment: float = 1.0
) -> tuple[Any, Any, Any, Any]:
    """The state one step later, or a share `moment` of one."""
    oil_rise, winding_rise = rises(model, load_pu, is_single_lag(model))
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
    """Hot spots in float64, as [moment, step]. `state` is advanced in place.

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


@fused_inlined
def log_rate(hot_spot_c: Any, activation_k: Any, reference_k: Any, zero_celsius_k: Any) -> Any:
    """The logarithm of the years of ageing a year: B / reference − B / hot spot, both in kelvin."""
    return activation_k / reference_k - activation_k / (hot_spot_c + zero_celsius_k)


@fused_inlined
def ordinary_log_rate(hot_spot_c: Any) -> Any:
    """That of IEC 60076-7 for paper that is not thermally upgraded: 2^((hot spot − 98 °C) / 6).

    It is held level above 600 °C, so that a year's sum stays within float32.
    """
    return (at_most(hot_spot_c, f32(600)) - f32(ORDINARY_NORMAL_C)) * _ORDINARY_PER_K

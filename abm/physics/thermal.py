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
from typing import Any, NamedTuple

import numpy as np

STATE_SIZE = 4
HOT_SPOT = 3

# Five-point Gauss-Radau quadrature in the square root of time. That puts one moment in the first
# minute of an hour, while the winding sheds the last hour's heat, and the last at the close.
_ROOTS = np.array([0.057104196115, 0.276843013638, 0.583590432369, 0.860240135656, 1.0])
MOMENTS = _ROOTS**2  # as shares of a step
WEIGHTS = 2 * _ROOTS * [0.143713560791, 0.281356015149, 0.311826522976, 0.223103901084, 0.04]

# Ordinary paper ages at a rate of 1 at 98 °C, and twice as fast for each 6 K more. The kernels work
# in float32, so the slope is rounded to that, and the cap keeps a year's sum within its range.
ORDINARY_NORMAL_C, ORDINARY_HOTTEST_C = 98, 600
ORDINARY_PER_K = float(np.float32(math.log(2) / 6))


class Thermal(NamedTuple):
    """One transformer's model. A `kept` is the share of a lag that outlasts one step.

    The last three are 0 or 1: whether ageing is integrated within each step, whether the oil's
    time constant is corrected for load, and whether the paper is not thermally upgraded.
    """

    no_load_rise_k: float
    load_rise_k: float
    oil_scale_k: float
    oil_exponent: float
    lagged_air: float
    direct_air: float
    winding_k: float
    flow_k: float
    winding_exponent: float
    oil_kept: float
    winding_kept: float
    flow_kept: float
    within_step: float = 0.0
    corrected_oil: float = 0.0
    ordinary_paper: float = 0.0


def empirical(
    *,
    heating_k_per_min: float,
    cooling_per_min: float,
    no_load_k_per_min: float,
    step_min: float = 60,
) -> Thermal:
    """dT/dt = heating × L² − cooling × (T − air) + no-load heating: a single lag."""
    return Thermal(
        no_load_rise_k=no_load_k_per_min / cooling_per_min,
        load_rise_k=heating_k_per_min / cooling_per_min,
        oil_scale_k=1.0,
        oil_exponent=1.0,
        lagged_air=1.0,
        direct_air=0.0,
        winding_k=0.0,
        flow_k=0.0,
        winding_exponent=1.0,
        oil_kept=math.exp(-step_min * cooling_per_min),
        winding_kept=0.0,
        flow_kept=0.0,
    )


def iec_60076_7(
    *,
    top_oil_rise_k: float,
    hot_spot_gradient_k: float,
    loss_ratio: float,
    oil_exponent: float,
    winding_exponent: float,
    tau_oil_min: float,
    tau_winding_min: float,
    k11: float,
    k21: float,
    k22: float,
    step_min: float = 60,
) -> Thermal:
    """The differential equations of IEC 60076-7. The oil follows the air with its own lag."""
    return Thermal(
        no_load_rise_k=1 / (1 + loss_ratio),
        load_rise_k=loss_ratio / (1 + loss_ratio),
        oil_scale_k=float(top_oil_rise_k),
        oil_exponent=float(oil_exponent),
        lagged_air=1.0,
        direct_air=0.0,
        winding_k=float(k21 * hot_spot_gradient_k),
        flow_k=float((1 - k21) * hot_spot_gradient_k),
        winding_exponent=float(winding_exponent),
        oil_kept=math.exp(-step_min / (k11 * tau_oil_min)),
        winding_kept=math.exp(-step_min / (k22 * tau_winding_min)),
        flow_kept=math.exp(-step_min * k22 / tau_oil_min),
        within_step=1.0,
    )


def ieee_c57_91(**parameters: float) -> Thermal:
    """Clause 7 of IEEE C57.91, with the oil's time constant corrected for load.

    Otherwise it is the IEC model with no overshoot, in which the air adds to the hot spot with
    no lag.
    """
    model = iec_60076_7(k11=1, k21=1, k22=1, **parameters)
    return model._replace(lagged_air=0.0, direct_air=1.0, corrected_oil=1.0)


MODELS: dict[str, Any] = {
    "empirical": empirical,
    "iec_60076_7": iec_60076_7,
    "ieee_c57_91": ieee_c57_91,
}


def log_ageing_rate(
    hot_spot_c: Any, activation_k: float, reference_k: float, zero_celsius_k: float
) -> Any:
    """Return the logarithm of `ageing_rate`, for one hot spot or an array of them."""
    return activation_k / reference_k - activation_k / (hot_spot_c + zero_celsius_k)


def ageing_rate(
    hot_spot_c: np.ndarray | float, activation_k: float, reference_k: float, zero_celsius_k: float
) -> np.ndarray:
    """Return the years of ageing a year of thermally upgraded paper, at hot spots in °C.

    This is the Arrhenius law of IEC 60076-7, with B the `activation_k`:

        rate = exp(B / reference − B / (hot spot + 273))

    With the standard's constants it is 1 at 110 °C:

    >>> ageing_rate(np.array([110.0, 140.0]), 15000, 383, 273).round(1).tolist()
    [1.0, 17.2]
    """
    return np.exp(log_ageing_rate(hot_spot_c, activation_k, reference_k, zero_celsius_k))


def ordinary_ageing_rate(hot_spot_c: np.ndarray | float) -> np.ndarray:
    """Return the years of ageing a year of paper that is not thermally upgraded.

    IEC 60076-7 gives rate = 2^((hot spot − 98 °C) / 6 K). Here it is held level above 600 °C.

    >>> ordinary_ageing_rate(np.array([98.0, 110.0])).round(3).tolist()
    [1.0, 4.0]
    """
    return np.exp((np.minimum(hot_spot_c, ORDINARY_HOTTEST_C) - ORDINARY_NORMAL_C) * ORDINARY_PER_K)

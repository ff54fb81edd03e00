"""The paper's heat pump, whose load is its peak power times its `duty`.

Its size, in BTU/h of heat, is the smallest on sale plus a `distributions.weibull_quantile`.
Its peak power is size × 2.93e-4 kW per BTU/h × 0.3, where 0.3 is one over the coefficient of
performance. The paper's mean size draws 2.47 kW:

>>> from math import gamma
>>> round((7000 + 23700 * gamma(1 + 1 / 1.73)) * 2.93e-4 * 0.3, 2)
2.47
"""

import numpy as np


def duty(air_c: np.ndarray, setpoint_c: float, full_load_delta_k: float) -> np.ndarray:
    """Return the share of peak power drawn, for heating or cooling, at air temperatures in °C.

        duty = min(|air − set point| / full-load difference, 1)

    >>> duty(np.array([-10.0, 12.0, 27.0]), setpoint_c=22, full_load_delta_k=25).tolist()
    [1.0, 0.4, 0.2]
    """
    return np.minimum(np.abs(air_c - setpoint_c) / full_load_delta_k, 1.0)

"""The voltage at a customer, behind a transformer and a service wire."""

from typing import Any

import numpy as np

# kVA, and resistance and reactance in per cent: the single-phase defaults of PNNL's TESP.
_TYPICAL = np.array(
    [
        (5, 2.10, 1.53),
        (10, 1.90, 1.30),
        (15, 1.70, 1.47),
        (25, 1.60, 1.51),
        (37.5, 1.45, 1.65),
        (50, 1.30, 1.77),
        (75, 1.25, 1.69),
        (100, 1.20, 2.19),
        (167, 1.15, 2.77),
        (250, 1.10, 3.85),
        (333, 1.00, 4.90),
    ]
).T


def typical_impedance_percent(kva: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return a unit's typical resistance and reactance in per cent, interpolated by its kVA.

    >>> print(*typical_impedance_percent(25))
    1.6 1.51
    """
    return np.interp(kva, _TYPICAL[0], _TYPICAL[1]), np.interp(kva, _TYPICAL[0], _TYPICAL[2])


def customer_voltage_pu(
    load_pu: Any,
    power_factor: float,
    r_percent: Any,
    x_percent: Any,
    service_drop_percent: Any,
    primary_pu: Any,
) -> np.ndarray:
    """Return the customer's voltage V in pu, by a two-bus power flow with a constant-power load L.

        V⁴ − (primary² − 2a) V² + a² + b² = 0
        a = L (R cos φ + X sin φ + service drop)
        b = L (X cos φ − R sin φ)

    To first order V = primary − a. A load too large to have a solution gets the voltage at the
    point of collapse, or less.

    Args:
        load_pu: The load over the unit's rating.
        power_factor: cos φ.
        r_percent: The unit's resistance R, in per cent on its own rating.
        x_percent: Its reactance X, likewise.
        service_drop_percent: The drop along the service wire at rated load.
        primary_pu: The voltage on the unit's primary side.

    A typical 25 kVA unit at 1.5 pu:

    >>> print(customer_voltage_pu(1.5, 0.9, 1.6, 1.51, 0.5, primary_pu=1.0).round(3))
    0.959
    """
    along, across = _drops_pu(load_pu, power_factor, r_percent, x_percent, service_drop_percent)
    half = np.maximum(primary_pu**2 / 2 - along, 0)
    return np.sqrt(half + np.sqrt(np.maximum(half**2 - along**2 - across**2, 0)))


def load_at_voltage_pu(
    voltage_pu: float,
    power_factor: float,
    r_percent: Any,
    x_percent: Any,
    service_drop_percent: Any,
    primary_pu: Any,
) -> np.ndarray:
    """Return the load in pu at which `customer_voltage_pu` falls to `voltage_pu`.

    That equation is a quadratic in the load. The answer is 0 if the primary is already too low, and
    infinite if nothing drops the voltage.

    >>> print(load_at_voltage_pu(0.9594, 0.9, 1.6, 1.51, 0.5, primary_pu=1.0).round(2))
    1.5
    """
    along, across = _drops_pu(1.0, power_factor, r_percent, x_percent, service_drop_percent)
    room = np.maximum(primary_pu**2 - voltage_pu**2, 0)
    root = along + np.sqrt(along**2 + (along**2 + across**2) * room / max(voltage_pu, 1e-9) ** 2)
    # Under half the primary's voltage lies only the collapse, which is past any other limit.
    holds = (root > 0) & (2 * voltage_pu > primary_pu)
    return np.where(holds, room / np.where(holds, root, 1), np.inf)


def _drops_pu(
    load_pu: Any, power_factor: float, r_percent: Any, x_percent: Any, service_drop_percent: Any
) -> tuple[Any, Any]:
    """Return a and b of `customer_voltage_pu`."""
    sine = np.sqrt(1 - power_factor**2)
    along = load_pu * (r_percent * power_factor + x_percent * sine + service_drop_percent) / 100
    return along, load_pu * (x_percent * power_factor - r_percent * sine) / 100

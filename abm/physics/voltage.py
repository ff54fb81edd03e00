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
    """Resistance and reactance by size, on straight lines between the listed sizes."""
    return np.interp(kva, _TYPICAL[0], _TYPICAL[1]), np.interp(kva, _TYPICAL[0], _TYPICAL[2])


def customer_voltage_pu(
    load_pu: Any,
    power_factor: float,
    r_percent: Any,
    x_percent: Any,
    service_drop_percent: Any,
    primary_pu: Any,
) -> np.ndarray:
    """Solve the two-bus power flow for a load that keeps its power as the voltage sags.

    To first order it is V = primary − L (R cos φ + X sin φ + service drop). A load too large to
    have a solution gets the voltage at the point of collapse, or less.
    """
    sine = np.sqrt(1 - power_factor**2)
    along = load_pu * (r_percent * power_factor + x_percent * sine + service_drop_percent) / 100
    across = load_pu * (x_percent * power_factor - r_percent * sine) / 100
    half = np.maximum(primary_pu**2 / 2 - along, 0)
    return np.sqrt(half + np.sqrt(np.maximum(half**2 - along**2 - across**2, 0)))

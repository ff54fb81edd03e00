"""The energy that a transformer turns into heat."""

from typing import Any

import numpy as np

from abm.physics.voltage import typical_impedance_percent

HOURS_A_YEAR = 8760
# These are the defaults of PNNL's TESP, in per cent of the rating. First, kVA and no-load loss.
_SINGLE_PHASE = np.array(
    [
        (5, 10, 15, 25, 37.5, 50, 75, 100, 167, 250, 333, 500),
        (0.90, 0.68, 0.60, 0.52, 0.47, 0.45, 0.42, 0.40, 0.38, 0.36, 0.34, 0.29),
    ]
)
# Then kVA, no-load loss and resistance.
_THREE_PHASE = np.array(
    [
        (30, 45, 75, 112.5, 150, 225, 300, 500, 750, 1000, 1500, 2000, 2500),
        (0.79, 0.70, 0.63, 0.59, 0.54, 0.50, 0.46, 0.45, 0.44, 0.43, 0.39, 0.36, 0.35),
        (1.90, 1.75, 1.60, 1.45, 1.30, 1.30, 1.30, 1.10, 0.97, 0.85, 0.78, 0.72, 0.70),
    ]
)


def typical_losses_percent(kva: Any, three_phase: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return a unit's typical no-load loss and resistance in per cent, interpolated by its kVA.

    >>> print(*typical_losses_percent(75, three_phase=True))
    0.63 1.6
    """
    single = np.interp(kva, *_SINGLE_PHASE), typical_impedance_percent(kva)[0]
    no_load, resistance = (
        np.where(three_phase, np.interp(kva, _THREE_PHASE[0], three), one)
        for three, one in zip(_THREE_PHASE[1:], single, strict=True)
    )
    return no_load, resistance


def lost_kwh(kva: Any, no_load_percent: Any, r_percent: Any, mean_square_kva2: Any) -> np.ndarray:
    """Return the energy lost in a year: the no-load loss in every hour, and R × load².

    Args:
        kva: The unit's rating, on which both per cents are taken.
        no_load_percent: The loss in its core.
        r_percent: The resistance of its windings, which is their loss at rated load.
        mean_square_kva2: The year's mean of the load's square.

    A typical 25 kVA unit at a steady half load loses 130 W and 100 W:

    >>> print(round(lost_kwh(25, 0.52, 1.6, 12.5**2)))
    2015
    """
    return HOURS_A_YEAR * (no_load_percent * kva + r_percent * mean_square_kva2 / kva) / 100

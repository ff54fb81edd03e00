"""The limits that a unit can pass. A year's breaches are kept as the bits of one small number."""

import numpy as np

BREACHES = ("overload", "overheat", "fuse", "low_voltage")


def has_breach(breaches: np.ndarray, name: str) -> np.ndarray:
    """Return where the limit of this name was passed.

    >>> has_breach(np.array([0b01, 0b10, 0b11]), "overheat").tolist()
    [False, True, True]
    """
    return breaches & (1 << BREACHES.index(name)) > 0

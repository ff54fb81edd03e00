"""Energy in and out of a home battery, or out of a parked car.

Power is measured at the meter, and is negative while the battery feeds the home. A step lasts one
hour, so its kW are also its kWh. These equations are an addition to the paper's model.
"""

from typing import NamedTuple


class StorageLimits(NamedTuple):
    """What a battery can do, whatever is asked of it.

    Attributes:
        battery_kwh: The most energy that it holds.
        reserve_kwh: The energy under which it gives nothing.
        charger_kw: The most power that it draws.
        discharge_kw: The most power that it gives.
        efficiency: The share of energy that survives one way, in or out.
    """

    battery_kwh: float
    reserve_kwh: float
    charger_kw: float
    discharge_kw: float
    efficiency: float


def exchange(limits: StorageLimits, stored_kwh: float, wanted_kw: float) -> tuple[float, float]:
    """Charge or discharge for one hour, as near to `wanted_kw` as the limits allow.

    The stored energy changes by kW × η while charging, and by kW / η while discharging.

    Returns:
        The kWh stored after the hour, and the kW at the meter.

    This battery is asked for 5 kW, but has only 2.5 kWh above its reserve, and loses a fifth:

    >>> limits = StorageLimits(13.5, reserve_kwh=2.0, charger_kw=5, discharge_kw=5, efficiency=0.8)
    >>> exchange(limits, stored_kwh=4.5, wanted_kw=-5.0)
    (2.0, -2.0)
    """
    gain, loss = limits.efficiency, 1 / limits.efficiency
    kw = min(max(wanted_kw, -limits.discharge_kw), limits.charger_kw)
    lowest_kwh = min(limits.reserve_kwh, stored_kwh)
    stored_per_kw, kw_per_stored = (gain, loss) if kw > 0 else (loss, gain)
    after_kwh = min(max(stored_kwh + kw * stored_per_kw, lowest_kwh), limits.battery_kwh)
    return after_kwh, (after_kwh - stored_kwh) * kw_per_stored


def charge_back_kwh(given_kwh: float, efficiency: float) -> float:
    """Return the kWh that the meter supplies to restore what a battery gave: given / η².

    Energy is lost twice, on the way out and on the way back in.

    >>> round(charge_back_kwh(given_kwh=4.0, efficiency=0.8), 2)
    6.25
    """
    return given_kwh * (1 / efficiency**2)  # so that a compiled loop divides only once

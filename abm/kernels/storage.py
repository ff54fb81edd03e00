"""Energy in and out of a home battery, or out of a parked car.

Power is at the meter, and is negative while the home is fed. An hour's kW are also its kWh.
"""

import numpy as np

from abm.kernels import charging as ev
from abm.kernels.compiling import inlined, kernel
from abm.kernels.driving import opening_level
from abm.kernels.elementary import larger, pick, smaller
from abm.physics.storage import StorageLimits as StorageLimits


@inlined
def exchange(limits: StorageLimits, stored_kwh: float, wanted_kw: float) -> tuple[float, float]:
    """Come as near to `wanted_kw` as one hour allows. Returns the kWh stored, and the kW."""
    gain, loss = limits.efficiency, 1 / limits.efficiency
    kw = smaller(larger(wanted_kw, -limits.discharge_kw), limits.charger_kw)
    lowest_kwh = smaller(limits.reserve_kwh, stored_kwh)
    after_kwh = stored_kwh + kw * pick(kw > 0, gain, loss)
    after_kwh = smaller(larger(after_kwh, lowest_kwh), limits.battery_kwh)
    return after_kwh, (after_kwh - stored_kwh) * pick(kw > 0, loss, gain)


@kernel
def run_battery(
    limits: StorageLimits, stored_kwh: float, wanted_kw: np.ndarray
) -> tuple[np.ndarray, float, float, float]:
    """Returns a year's hourly kW, the closing kWh, and the kWh taken and given."""
    load_kw, taken_kwh, given_kwh = np.empty(len(wanted_kw)), 0.0, 0.0
    for hour in range(len(wanted_kw)):
        stored_kwh, kw = exchange(limits, stored_kwh, wanted_kw[hour])
        load_kw[hour] = kw
        taken_kwh += larger(kw, 0.0)
        given_kwh += larger(-kw, 0.0)
    return load_kw, stored_kwh, taken_kwh, given_kwh


@inlined
def charge_back_kwh(given_kwh: float, efficiency: float) -> float:
    """What the meter supplies to restore what was given, which is lost from in both directions."""
    return given_kwh * (1 / efficiency**2)  # so that a loop divides only once


@kernel
def plan_feeding(
    car: np.ndarray,
    trips: tuple[np.ndarray, ...],
    wanted_kw: np.ndarray,
    limits: StorageLimits,
    departure_hour: float,
    controlled: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do as `driving.plan_charges`, for a car that feeds its home before it charges.

    It gives only what it can charge back before it leaves, so it leaves as full as it would have.
    If charging is `controlled`, a charge may run on to its deadline, and the car waits for that.

    Returns:
        The charges, when each trip's would start, and a row `[hour, kWh]` for each hour of giving.
    """
    arrival_hour, used_kwh, start_hour, threshold, home_share = trips
    battery_kwh, efficiency, count = limits.battery_kwh, limits.efficiency, len(used_kwh)
    charges, starts, given = (
        np.empty((count + 1, 2)),
        start_hour.copy(),
        np.empty((len(wanted_kw), 2)),
    )
    level, queued, gifts, free_hour, busy_hour = opening_level(car, efficiency), 0, 0, 0.0, 0.0
    car[ev.AWAY], car[ev.DRIVEN] = 0.0, used_kwh.sum()
    start, home_kwh = car[ev.OWED_FROM], car[ev.OWED]
    for trip in range(count + 1):
        if home_kwh > 0:  # the charge after the trip before, or at first last year's
            charges[queued, 0], charges[queued, 1] = start, home_kwh
            queued, free_hour = queued + 1, start + home_kwh / limits.charger_kw
            late_hour = ev.deadline_hour(start, free_hour, departure_hour)
            busy_hour = late_hour if controlled else free_hour
        if trip == count:
            break
        car[ev.AWAY] += ev.beyond_kwh(level, used_kwh[trip], battery_kwh) / efficiency
        level = ev.drive(level, used_kwh[trip], battery_kwh)
        stored_kwh, home_kwh = level * battery_kwh, 0.0
        if level < threshold[min(trip, len(threshold) - 1)]:
            kwh = ev.refill_kwh(level, battery_kwh, efficiency)
            level, home_kwh = 1.0, kwh * home_share[min(trip, len(home_share) - 1)]
            car[ev.AWAY] += kwh - home_kwh

        start, home_from = (
            larger(start_hour[trip], free_hour),
            larger(arrival_hour[trip], busy_hour),
        )
        leaves = ev.next_departure(arrival_hour[trip], departure_hour)
        if trip + 1 < count and arrival_hour[trip + 1] < leaves:
            continue  # it goes out again at an hour that is not known
        for hour in range(int(home_from), min(int(leaves), len(wanted_kw))):
            if wanted_kw[hour] < 0:
                later = larger(start, hour + 1.0)
                spare_kwh = (leaves - later) * limits.charger_kw - home_kwh
                kwh = smaller(-wanted_kw[hour], limits.discharge_kw)
                kwh *= ev.hours_plugged(hour, home_from, leaves)
                kwh = smaller(kwh, spare_kwh * (1 / charge_back_kwh(1.0, efficiency)))
                after_kwh, kw = exchange(limits, stored_kwh, -larger(kwh, 0.0))
                if -kw > ev.ROUNDING_KWH:
                    given[gifts, 0], given[gifts, 1] = hour, -kw
                    gifts, stored_kwh, start, starts[trip] = gifts + 1, after_kwh, later, later
                    home_kwh += charge_back_kwh(-kw, efficiency)
    car[ev.LEVEL] = level
    return charges[:queued], starts, given[:gifts].copy()


@kernel
def audit(load_kw: np.ndarray, battery_kwh: float) -> tuple[float, float, float]:
    """The kWh taken, given, and given while even a lossless store that began full was empty."""
    taken_kwh, given_kwh, lacking_kwh, stored_kwh = 0.0, 0.0, 0.0, battery_kwh
    for kw in load_kw:
        taken_kwh += larger(kw, 0.0)
        given_kwh += larger(-kw, 0.0)
        lacking_kwh += larger(-(stored_kwh + kw), 0.0)
        stored_kwh = smaller(larger(stored_kwh + kw, 0.0), battery_kwh)
    return taken_kwh, given_kwh, lacking_kwh

"""The paper's EV driver: from a run of trips to the charges that follow them.

Each day's miles are a Weibull draw, and its plug-in hour a normal one: see `distributions`. A trip
uses its miles over the car's miles per kWh.
"""

from collections.abc import Iterable

from abm.physics.charging import drive, refill_kwh


def charges_after_trips(
    trips: Iterable[tuple[float, float]],
    level: float,
    *,
    battery_kwh: float,
    charger_kw: float,
    threshold: float,
    efficiency: float,
) -> tuple[list[tuple[float, float]], float]:
    """List the charges of a driver who fills the battery whenever it is under `threshold`.

    A charge starts when the car comes home, or when the charge before it ends if that is later.

    Args:
        trips: Each trip's hour of arrival, from the start of the year, and the kWh that it used.
        level: The battery's level before the first trip, 0 to 1.
        battery_kwh: The battery's capacity.
        charger_kw: The power that the charger draws at the meter.
        threshold: The level under which the driver plugs in.
        efficiency: The share of the meter's energy that reaches the battery.

    Returns:
        Each charge's start hour and kWh at the meter, and the level once they are all done.

    Only the second of these three trips leaves the battery under half full:

    >>> trips = [(18.5, 15.0), (43.0, 30.0), (66.0, 15.0)]
    >>> car = dict(battery_kwh=60.0, charger_kw=7.2, threshold=0.5, efficiency=0.9)
    >>> charges_after_trips(trips, level=1.0, **car)
    ([(43.0, 50.0)], 0.75)
    """
    charges, free_hour = [], 0.0
    for arrival_hour, used_kwh in trips:
        level = drive(level, used_kwh, battery_kwh)
        if level < threshold:
            start_hour, kwh = (
                max(arrival_hour, free_hour),
                refill_kwh(level, battery_kwh, efficiency),
            )
            charges.append((start_hour, kwh))
            level, free_hour = 1.0, start_hour + kwh / charger_kw
    return charges, level

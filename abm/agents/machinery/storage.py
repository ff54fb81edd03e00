"""Ask a battery or a car what it wants, and notice a rule that makes energy from nothing."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents.machinery.rule_errors import call_hook, checked, is_core
from abm.kernels import storage
from abm.physics.storage import StorageLimits

if TYPE_CHECKING:
    from abm.agents import Battery, Device

_STORAGE_WORDS = re.compile("batter|storage|powerwall|v2[gh]", re.IGNORECASE)
_ROUNDING_KWH = 0.1


def is_car(agent: Any) -> bool:
    return agent._table is agent.model.car_table


def is_storage(agent: Any) -> bool:
    """Tell whether the agent is a home battery, or a car that may feed its home."""
    if is_car(agent):
        return bool(agent.overrides("wanted_kw") and agent.discharge_kw != 0)
    return getattr(agent, "_is_battery", False)


def wanted_kw(device: Any) -> np.ndarray:
    """Call the device's `wanted_kw` with the rest of its home's load, and check the answer.

    Storage takes turns, and each sees the load of those before it: cars go before home batteries,
    and older devices before newer ones.
    """
    meter, cache = device.meter, device.model.hook_cache
    turns = sorted(meter.devices, key=lambda d: (d is device or is_storage(d), not is_car(d)))
    other_kw = cache.seen_kw(meter).copy()
    for other in turns[: turns.index(device)] if device in turns else turns:
        other_kw += cache.seen_kw(other)
    return checked(device, "wanted_kw", call_hook(device, "wanted_kw", other_kw), len(other_kw))


def number(device: Any, name: str, low: float = 0.0, high: float = np.inf) -> float:
    """Return an attribute of the device as a float, checked against these limits."""
    value = call_hook(device, "__getattribute__", name)
    if type(value) is float and low <= value <= high and value < np.inf:
        return value
    return checked(device, name, value, 1, low, high).item()


def battery_limits(battery: Battery) -> StorageLimits:
    battery_kwh = number(battery, "battery_kwh", low=1e-3)
    return StorageLimits(
        battery_kwh,
        battery_kwh * number(battery, "reserve_level", high=1),
        number(battery, "charger_kw"),
        number(battery, "discharge_kw"),
        number(battery, "round_trip_efficiency", low=0.01, high=1) ** 0.5,
    )


def store_for_a_year(battery: Battery) -> np.ndarray:
    """Return a battery's hourly kW. Its level and totals change only if the engine is asking."""
    year, level = battery._opening
    if year != battery.year:
        level = number(battery, "battery_level", high=1 + 1e-6)
    wanted, limits = wanted_kw(battery), battery_limits(battery)
    load_kw, kwh, *accounts = storage.run_battery(limits, level * limits.battery_kwh, wanted)
    if battery.model.hook_cache.asking is battery:
        battery._opening, battery.battery_level = (battery.year, level), kwh / limits.battery_kwh
        battery.taken_kwh, battery.given_kwh = accounts
        if battery._wanted_kw is not None:
            battery._wanted_kw = wanted.tolist()
    return load_kw


def check_energy(device: Device, load_kw: np.ndarray, member: str) -> None:
    """Warn if the load that a rule's `member` gave feeds the home with more than it can have."""
    if load_kw.min() >= 0 or getattr(device, "generates", False):
        return
    store: Any = device
    sized = is_car(device) or is_storage(device)
    taken, given, lacking = storage.audit(load_kw, float(store.battery_kwh) if sized else 0.0)
    rules = [cls for cls in type(device).__mro__ if not is_core(cls.__module__)]
    name = next((cls.__name__ for cls in rules if member in vars(cls)), type(device).__name__)
    cure = "Override wanted_kw instead, which keeps to energy, power and efficiency."
    if is_car(device):
        elsewhere_kwh = store.away_kwh + store.unserved_kwh + store.owed_kwh
        needed_kwh = (store.driven_kwh - store.battery_kwh) / device.settings.ev.charging_efficiency
        lacking = max(lacking, needed_kwh + given - taken) - elsewhere_kwh
    elif not sized:
        # A generator gives far more than it takes, so only its name can show a mere store.
        named = _STORAGE_WORDS.search(f"{name} {device.technology}")
        lacking = given - 1.01 * taken if named or taken > given / 5 else 0.0
        cure = f"If it stores energy, subclass abm.Battery. {cure} If it generates, set "
        cure += "generates = True in its class."
    if lacking > _ROUNDING_KWH:
        device.model.warn(
            f"Rule {name}.{member} gives back more energy than the {device.technology} took or "
            f"could hold, so it makes energy from nothing. {cure}"
        )

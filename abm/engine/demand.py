"""Collect the agents' decisions for a year into the arrays that the kernels read."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents import Battery, Device, EVDriver, Meter, Transformer
from abm.agents.machinery.overrides import DRIVING_HOOKS, TRIP_HOOKS, is_same_every_year
from abm.agents.machinery.rule_errors import checked_each
from abm.agents.machinery.state import numbers_of
from abm.agents.machinery.stepping import control_curve
from abm.agents.machinery.stores import check_energy, stores
from abm.agents.machinery.trips import decide_charging, decide_trips, plan_year
from abm.kernels import charging, driving, loading

if TYPE_CHECKING:
    from abm.model import FeederModel


def heat_pump_kw(model: FeederModel, profiled: list[Any]) -> np.ndarray:
    """Summed peak power, by transformer, of the heat pumps that have the built-in load."""
    table = model.pump_table
    slots = table.in_service(leaving_out=profiled)
    peak_kw = table.column("size_btu_h", slots) * model.prepared.heat_pump_kw_per_btu_h
    if table.slots_of(model.overriding("peak_kw")):
        pumps = [table.agents[slot] for slot in slots.tolist()]
        peak_kw = checked_each(pumps, "peak_kw", [pump.peak_kw for pump in pumps], low=0)
    rows = table.transformer_rows[slots]
    return np.bincount(rows, peak_kw, len(model.transformers)).astype(float)


def storing(model: FeederModel) -> list[Any]:
    """The home batteries, and the cars that may feed their homes, whose accounts start afresh."""
    cars = [agent for agent in model.overriding("wanted_kw") if isinstance(agent, EVDriver)]
    for car in cars:
        car.given_kwh = 0.0
    return [*(car for car in cars if car.discharge_kw != 0), *model.all_of(Battery)]


class OwnLoads:
    """Keeps the thermal state up to date with storage, and agents that override `hourly_kw`."""

    def __init__(self, model: FeederModel) -> None:
        self.model = model
        # By transformer: its agents and their attributes, or None if their load may change.
        self.seen: dict[int, list[tuple] | None] = {}
        self.air_version = self.load_version = 0

    def update(self, profiled: list[Meter | Device], stepped: set[int]) -> None:
        by_row = defaultdict(list)
        for agent in profiled:
            by_row[agent.transformer.row].append(agent)
        self._forget_other_conditions(by_row)
        for row in list(self.seen):
            if row not in by_row or row in stepped:
                self.model.thermal_state.set_own_load(row, None)
                del self.seen[row]
        for row, agents in by_row.items():
            if row not in stepped and not self._unchanged(row, agents):
                self._ask(row, agents)

    def _forget_other_conditions(self, by_row: dict[int, list[Meter | Device]]) -> None:
        """New air can change any agent's load, and growth a meter's."""
        now = self.model.conditions
        if now.load_version != self.load_version:
            new_air = now.air_version != self.air_version
            for row in self.seen.keys() & by_row.keys():
                if new_air or any(isinstance(agent, Meter) for agent in by_row[row]):
                    self.seen[row] = None
        self.air_version, self.load_version = now.air_version, now.load_version

    def _unchanged(self, row: int, agents: list[Meter | Device]) -> bool:
        try:
            return self.seen.get(row) == [
                (a, a.__dict__, a.attributes, numbers_of(a)) for a in agents
            ]
        except ValueError:  # an attribute is now another array
            return False

    def _ask(self, row: int, agents: list[Meter | Device]) -> None:
        total_kw, has_storage = None, any(map(stores, agents))
        self.model.answers.next_transformer(keep=has_storage)
        for agent in agents:
            kw = self._added_kw(agent)
            # A rule may refill one buffer for every agent, so a sum needs its own.
            if total_kw is None:
                total_kw = kw.copy() if len(agents) > 1 else kw
            else:
                total_kw += kw
        self.model.thermal_state.set_own_load(row, total_kw)
        lasting = not has_storage and all(map(is_same_every_year, agents))
        self.seen[row] = list(map(_snapshot, agents)) if lasting else None

    def _added_kw(self, agent: Meter | Device) -> np.ndarray:
        """The part of an agent's load that the kernels do not build themselves."""
        own = agent.overrides("hourly_kw")
        if isinstance(agent, EVDriver) and not own:  # its charges go with those of all cars
            plan = plan_year(agent)
            agent.given_kwh = float(plan.given[:, 1].sum())
            return plan.fed_kw(self.model.hours)
        kw = self.model.answers.hourly_kw(agent)
        if isinstance(agent, Meter):
            return kw - self.model.conditions.meter_kw(agent.row)
        if isinstance(agent, EVDriver):
            agent.home_kwh = float(kw.sum()) + (agent.given_kwh if stores(agent) else 0)
        if own:
            check_energy(agent, kw, "hourly_kw")
        return kw


def _snapshot(agent: Meter | Device) -> tuple:
    attributes = agent.attributes.copy()  # first, since reading them may add to __dict__
    own = {k: v.copy() if type(v) in (dict, list, set) else v for k, v in agent.__dict__.items()}
    return agent, own, attributes, numbers_of(agent)


def plan_cars(
    model: FeederModel, profiled: list[Any], stepped: set[int]
) -> tuple[np.ndarray, loading.Cars]:
    """The slots of the remaining drivers, grouped by transformer, and their year's charges."""
    table, habits = model.car_table, model.prepared.site.habits
    slots = table.in_service(leaving_out=profiled)
    if stepped:
        slots = slots[~np.isin(table.transformer_rows[slots], list(stepped))]
    slots = slots[np.argsort(table.transformer_rows[slots], kind="stable")]
    first = np.searchsorted(table.transformer_rows[slots], np.arange(len(model.transformers) + 1))
    deciding = np.zeros(len(table.agents), bool)
    plans = model.answers.plans or {}
    deciding[table.slots_of([*model.overriding(*TRIP_HOOKS), *plans])] = True

    cars, room = table.read(slots), model.days + 1
    charges, spans = np.empty((len(slots) * room, 2)), np.zeros((len(slots), 2), np.int64)
    used, efficiency = 0, habits.charging_efficiency
    own_driving = set(model.overriding(*DRIVING_HOOKS))
    plug_in = habits.plug_in_hour_mean, habits.plug_in_hour_sd
    year_and_habits = model.year, model.days, habits.miles_shape, *plug_in
    for i in np.flatnonzero(deciding[slots]).tolist():
        agent = table.agents[slots[i]]
        if plan := plans.get(agent):
            trips = plan.trips
        elif agent in own_driving:
            trips = decide_trips(agent)
        else:
            driven = driving.usual_trips(cars[i], model.run_key, agent.stream_id, *year_and_habits)
            trips = decide_charging(agent, *driven)
        _, kwh, start, below, home = trips
        needed = used + len(kwh) + len(slots) * room
        if len(kwh) >= room and needed > len(charges):
            charges = np.concatenate([charges[:used], np.empty((2 * needed - used, 2))])
        free = charges[used:]
        if plan:
            count = len(plan.charges)
            cars[i], free[:count] = plan.car, plan.charges
        else:
            count = driving.plan_charges(cars[i], kwh, start, below, home, efficiency, free)
        spans[i] = used, used + count
        used += count
    usual, keys = np.flatnonzero(~deciding[slots]), table.stream_ids[slots]
    driving.plan_usual_charges(
        cars, usual, keys, model.run_key, model.year, model.days, habits, charges, spans, used
    )
    return slots, loading.Cars(cars, first, spans, charges)


def control(model: FeederModel, cars: loading.Cars) -> loading.Control | None:
    """The curves of the transformers that control charging and have cars. None if there is none."""
    units: list[Transformer] = model.overriding("charging_share")
    has_cars = (np.diff(cars.first) > 0).tolist() if units else []
    if not (units := [unit for unit in units if has_cars[unit.row]]):
        return None
    curves = np.empty((len(units), len(charging.CONTROL_HOT_SPOTS_C)))
    curve_row = np.full(len(has_cars), -1, np.int64)
    for i, agent in enumerate(units):
        curves[i], curve_row[agent.row] = control_curve(agent), i
    return loading.Control(curves, curve_row)

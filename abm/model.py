"""The Mesa model: one possible future of one feeder, a year at a step."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from operator import attrgetter
from typing import Any, TypeVar

import mesa
import networkx as nx
import numpy as np
import pandas as pd

from abm import rules
from abm.agents import Device, EVDriver, HeatPump, Meter, Transformer
from abm.agents.machinery.base import FeederAgent
from abm.agents.machinery.census import Census
from abm.agents.machinery.roster import cast_roles, checked_rules, class_patches, watch
from abm.agents.machinery.rule_errors import blaming_rules, is_core
from abm.agents.machinery.state import DeviceTable, Table
from abm.engine import adoption, collector
from abm.engine.prepared import PreparedFeeder, prepare
from abm.engine.routes import Routes
from abm.errors import InputError, RuleError
from abm.feeder.feeder import Feeder
from abm.physics.failure import failure_probability
from abm.physics.streams import text_key
from abm.scenario import Scenario

T = TypeVar("T")


def _fixed(name: str) -> Any:
    def refuse(model: FeederModel, value: object) -> None:
        raise InputError(
            f"A model's {name} is fixed. Change the feeder or the scenario, and make a new model."
        )

    return property(attrgetter(f"prepared.{name}"), refuse)


class FeederModel(mesa.Model):
    """Agents on a radial graph. `FeederModel(..., rng=s, realization=i)` is realization `i` of
    `simulate(..., seed=s)`, unless `simulate` splits the feeder by `feeder_id`.

    Attributes:
        settings: the scenario. Mesa keeps the name `scenario` for itself.
        year: the year being simulated, or the last one done; at first, the one before the start.
        graph: a frozen networkx tree, with nodes such as `("meter", "007")`.
        transformers, meters: the agents, sorted by id.
        timestamps, air_c: the `hours` of the year that repeats, and their weather.
        datacollector: a row a year; see `abm.model.yearly_rows`.
    """

    def __init__(
        self,
        feeder: Feeder | PreparedFeeder,
        scenario: Scenario | str = "medium",
        *,
        rng: int | np.random.Generator | None = None,
        realization: int = 0,
        agents: Iterable[type] = (),
        record_agents: bool = True,
    ) -> None:
        self.seed = _as_seed(rng)
        self.run_key = text_key(f"seed {self.seed} realization {realization}")
        super().__init__(rng=self.run_key)
        self.prepared = feeder if isinstance(feeder, PreparedFeeder) else prepare(feeder, scenario)
        self.hours, self.days = len(self.air_c), len(self.air_c) // 24
        self.year = self.settings.start_year - 1
        self.occupied_kw = self.settings.adoption.occupied_kw
        self.thermal_state = self.prepared.thermal_state.copy()
        self.agent_ids = itertools.count(1)
        self.adoption_draws = np.zeros(0)
        # Dicts stand for sets here, because their order is repeatable.
        self.patched: dict[Any, None] = {}
        self.recorded: dict[Transformer, None] = {}
        self.census = Census()
        self._class_attributes: dict[type, frozenset[str]] = {}
        self._lasting: dict[Any, Any] = {}
        self._yearly: dict[Any, Any] = {}

        self.rules = rules.around(checked_rules(agents), self.prepared.rules)
        roster = cast_roles(self.rules)
        self.device_types = roster.devices
        self._make_tables()
        self._hours = Routes(self)
        with blaming_rules(self):
            for technology in self.device_types:
                adoption.check_curve(self, technology)
            self._place_agents(roster.transformer, roster.meter)
            self._hours.warm_up()
            self.opening_age_years = self.unit_table.column("age_years")
        self.datacollector = collector.make_collector(self, by_agent=record_agents)
        self.yearly_rows = collector.YearlyRows(self.datacollector)

    # The kernels' arrays were built from these, so assigning one could only half work.
    feeder: Feeder = _fixed("feeder")
    settings: Scenario = _fixed("scenario")
    graph: nx.DiGraph = _fixed("feeder.graph")
    timestamps: pd.DatetimeIndex = _fixed("timestamps")
    air_c: np.ndarray = _fixed("air_c")

    def step(self) -> None:
        """One year: adopt, let agents act, run the hours, and record."""
        self.year += 1
        self._yearly.clear()
        with blaming_rules(self):
            for technology in self.device_types:
                adoption.adopt(self, technology)
            for agent in sorted(self.overriding("step"), key=lambda agent: agent.unique_id):
                agent.step()
            # A rule may have renewed a unit, which starts its hazard again from the lower age.
            closed = self.yearly_rows.by_year("age_years") or [self.opening_age_years]
            self.opening_age_years = np.minimum(closed[-1], self.unit_table.column("age_years"))
            self._hours.run()
            self.yearly_rows.collect(self)
        self.running = self.year < self.settings.calendar_years[-1]

    def failure_probabilities(self) -> np.ndarray:
        """Each transformer's chance of having failed by now, in this realization."""
        if not self.yearly_rows.years:
            return np.zeros(len(self.transformers))
        key = ("failure", self.yearly_rows.years)
        if key not in self._yearly:
            with blaming_rules(self):
                hazard = collector.thermal_hazard(self) + collector.calendar_hazard(self)
            self._yearly[key] = failure_probability(hazard[:, -1])
        return self._yearly[key]

    def agent_at(self, node: tuple[str, str]) -> Meter | Transformer:
        """The agent at a node of `graph`, such as `("transformer", "T1")`."""
        return self.once(_agents_by_node)[node]

    def devices(self, technology: str) -> list[Device]:
        """The devices of one kind that have been adopted so far."""
        return self.census.agents(self.census.devices(technology))

    def all_of(self, kind: type[T]) -> list[T]:
        """The agents of a class or of its subclasses."""
        return self.census.agents(self.census.kinds_of(kind))

    def once(self, compute: Callable[[FeederModel], T]) -> T:
        """Call `compute(model)` the first time only: for what all of a rule's agents share."""
        if compute not in self._lasting:
            self._lasting[compute] = compute(self)
        return self._lasting[compute]

    def once_a_year(self, compute: Callable[[FeederModel], T]) -> T:
        """Like `once`, but computed again in each year."""
        if compute not in self._yearly:
            self._yearly[compute] = compute(self)
        return self._yearly[compute]

    def overriding(self, *methods: str) -> list[Any]:
        """The agents for which any of `methods` is not the built-in one."""
        found = self.census.agents(self.census.overriding(methods))
        patched = [agent for agent in self.patched if any(m in agent.patches for m in methods)]
        return list(dict.fromkeys(found + patched)) if patched else found

    def class_attributes(self, cls: type) -> frozenset[str]:
        """The names that users' classes set in their bodies, or that users set on ours."""
        if cls not in self._class_attributes:
            own = (vars(parent) for parent in cls.__mro__ if not is_core(parent.__module__))
            patched = [name for parent, name in class_patches() if issubclass(cls, parent)]
            self._class_attributes[cls] = frozenset(patched).union(*own)
        return self._class_attributes[cls]

    def register_agent(self, agent: mesa.Agent) -> None:
        if hasattr(mesa.Agent, "_ids") and not isinstance(agent, FeederAgent):
            agent.unique_id = next(self.agent_ids)  # Mesa 3.3 counted it apart from ours
        super().register_agent(agent)
        self.census.add(agent)

    def deregister_agent(self, agent: mesa.Agent) -> None:
        if isinstance(agent, Meter | Transformer):
            raise RuleError(
                f"In {self.year}, {agent!r} cannot be removed: the graph is fixed. "
                "Have its meters' hourly_kw return 0 instead."
            )
        super().deregister_agent(agent)
        self.census.remove(agent)
        self.patched.pop(agent, None)

    def _make_tables(self) -> None:
        """Where the agents keep their numbers: see `abm.agents.table`."""
        prepared = self.prepared
        self.meter_table = Table(self, Meter, prepared.mean_kw)
        nameplates = np.column_stack([prepared.rating_kva, np.ones(len(prepared.rating_kva))])
        self.unit_table = Table(self, Transformer, np.pad(nameplates, [(0, 0), (0, 4)]))
        self.pump_table, self.car_table = DeviceTable(self, HeatPump), DeviceTable(self, EVDriver)
        self.thermal_models = list(self.thermal_state.models)
        self.ownership: dict[str, np.ndarray] = defaultdict(
            partial(np.zeros, len(prepared.meters), np.int64)
        )
        self.ownership.update({name: np.array(owned) for name, owned in prepared.ownership.items()})

    def _place_agents(self, transformer: type[Transformer], meter: type[Meter]) -> None:
        self.transformers = [
            transformer(self, row) for row in range(len(self.prepared.transformers))
        ]
        meters: list[Any] = [None] * len(self.prepared.meters)
        for unit, facts in zip(self.transformers, self.prepared.transformers, strict=True):
            for row in facts.meter_rows:
                meters[row] = meter(self, row, unit)
            unit.meters = tuple([meters[row] for row in facts.meter_rows])
        self.meters: list[Meter] = meters


watch(FeederModel)


def _agents_by_node(model: FeederModel) -> dict[tuple[str, str], Any]:
    return {agent.node: agent for agent in (*model.transformers, *model.meters)}


def _as_seed(rng: Any) -> int:
    if isinstance(rng, Integral):
        return int(rng)
    return int(np.random.default_rng(rng).integers(2**63))

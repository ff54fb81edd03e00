"""The part of `FeederModel` that keeps the books: seeds, tables, look-ups and yearly records."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from numbers import Integral
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar, cast

import mesa
import networkx as nx
import numpy as np
import pandas as pd

from abm import rules
from abm.agents import Device, EVDriver, HeatPump, Meter, Transformer, Utility
from abm.agents.machinery.answers import Answers
from abm.agents.machinery.census import Census
from abm.agents.machinery.overrides import class_patches
from abm.agents.machinery.parameters import parameter_values
from abm.agents.machinery.roster import cast_roles, checked_rules
from abm.agents.machinery.rule_errors import BadCall, blaming_rules, is_core
from abm.agents.machinery.slips import counts_devices, slips
from abm.agents.machinery.state import DeviceTable, Table
from abm.engine import adoption, collector, idle
from abm.engine.agent_sets import LateSetsModel
from abm.engine.conditions import Conditions
from abm.engine.homes import Homes
from abm.engine.limits import Limits
from abm.engine.memory import Memory
from abm.engine.operations import LiveOperations
from abm.engine.prepared import PreparedFeeder, prepare
from abm.engine.routes import Routes
from abm.errors import InputError, RuleError
from abm.feeder.feeder import Feeder
from abm.kernels.streams import run_key
from abm.physics.failure import failure_probability
from abm.scenario import Scenario
from abm.text import did_you_mean

if TYPE_CHECKING:
    from abm.model import FeederModel

T = TypeVar("T")
_CALENDAR_AGE_STAYS = (
    "A rule lowered a transformer's age_years, but its calendar age stays, so with "
    "failure.calendar_hazard it still fails as an old unit. Use abm.Utility.replace, which resets "
    "both ages."
)


def _fixed(name: str, get: Callable[[ModelBase], Any] | None = None) -> Any:
    """The kernels' arrays were built from this, so assigning it could only half work."""

    def refuse(model: ModelBase, value: object) -> None:
        raise InputError(
            f"A model's {name} is fixed. Change the feeder or the scenario, and make a new model."
        )

    return property(get or attrgetter(f"prepared.{name}"), refuse)


class Cautions(set[str]):
    """Call it with messages, to give each warning once however often its cause comes up."""

    def __call__(self, *messages: str) -> None:
        for message in sorted({*messages} - self):
            self.add(message)
            warnings.warn(message, stacklevel=2)


class ModelBase(LateSetsModel):
    feeder: Feeder = _fixed("feeder")
    """The feeder's tables and measured load."""
    settings: Scenario = _fixed("scenario")
    """The scenario. Mesa keeps the name `scenario` for itself."""
    graph: nx.DiGraph = _fixed("graph", lambda model: model.homes.read_graph())
    """A frozen networkx tree from the substation out, with nodes such as `("meter", "007")`."""
    timestamps: pd.DatetimeIndex = _fixed("timestamps")
    """The start of each hour of the measured year, whose calendar repeats."""
    air_c: np.ndarray = _fixed("air_c", lambda model: model.conditions.read_air_c())
    """This year's air temperature in each of those hours, shape (hours,).

    Until a year's weather is drawn, which is after the utility's step, it is the year before's.
    """
    weather_year: int | None = _fixed("weather_year", attrgetter("conditions.weather_year"))
    """The year of `weather_years.file` that `air_c` comes from; None for the measured year."""
    year: int
    transformers: list[Transformer]
    meters: list[Meter] = _fixed("list of meters", lambda model: model.homes.read_meters())
    """The meter agents, sorted by id, and then any new homes in the order of joining."""
    utility: Utility | None = None
    others: Sequence[mesa.Agent] = ()
    hours_running = False

    def __init__(
        self, feeder: Any, scenario: Any, rng: Any, realization: int, agents: Iterable[type]
    ) -> None:
        whole = isinstance(rng, Integral)
        self.seed = int(rng if whole else np.random.default_rng(rng).integers(2**63))
        self.run_key = run_key(self.seed, realization)
        super().__init__(rng=self.run_key)
        ready = isinstance(feeder, PreparedFeeder)
        self.prepared: PreparedFeeder = feeder if ready else prepare(feeder, scenario)
        self.conditions: Conditions = Conditions(self._model)
        self.homes: Homes = Homes(self._model)
        self.hours, self.days = len(self.air_c), len(self.air_c) // 24
        self.occupied_kw = self.settings.adoption.occupied_kw
        self.thermal_state = self.prepared.thermal_state.copy(keep_loads=self.settings.limits.lines)
        self.adoption_draws, self.curve_chance = np.zeros(0), 0.0
        self.last_targets: dict[str, float] = {}
        self.offers_used: set[str] = set()
        # By rule and technology, the tables that rules have asked for, so those not hidden.
        self.consulted: dict[tuple[str, str], Any] = {}
        # Dicts stand for sets here, because their order is repeatable.
        self.patched: dict[Any, None] = {}
        self.recorded: dict[Any, None] = {}
        self.census, self.answers = Census(), Answers()
        self.warn: Callable[[str], None] = Cautions()
        self._other_names: set[str] = set()
        self._class_attributes: dict[type, frozenset[str]] = {}
        self.memories = self._lasting, self._yearly = Memory(self._model), Memory(self._model)
        self.rules = rules.around(checked_rules(agents), self.prepared.rules)
        self.roster = cast_roles(self.rules)
        self.device_types = self.roster.devices
        self.parameter_values = parameter_values(self.rules, self.settings)
        self._make_tables()

    @property
    def _model(self) -> FeederModel:
        return cast("FeederModel", self)

    def failure_probabilities(self) -> np.ndarray:
        """Return each unit's chance of having failed by now in this future, as an array.

        With a utility, failures really happen: it is 1 where a unit has failed, and 0 elsewhere.
        """
        if self.utility is not None:
            return self.operations.has_failed.ravel().astype(float)
        if not self.yearly_rows.years:
            return np.zeros(len(self.transformers))
        key = ("failure", self.yearly_rows.years)
        if key not in self._yearly:
            with blaming_rules(self._model):
                hazard = collector.thermal_hazard(self._model) + collector.calendar_hazard(
                    self._model
                )
            self._yearly[key] = failure_probability(hazard[:, -1])
        return self._yearly[key]

    def agent_at(self, node: tuple[str, str]) -> Meter | Transformer:
        """Return the agent at a node of `graph`, such as `("transformer", "T1")`."""
        return self.once(_agents_by_node)[node]

    def devices(self, technology: str) -> list[Device]:
        """Return the devices of one technology, such as `"ev"`, that have been adopted so far."""
        self.check_technology(technology)
        return self.census.agents(self.census.devices(technology))

    def share(self, technology: str) -> float:
        """Return the share of meters, 0 to 1, that have a technology such as `"ev"`."""
        self.check_technology(technology)
        return np.count_nonzero(self.ownership[technology]) / max(len(self.homes.meters), 1)

    def check_another(self, technology: str) -> None:
        """Warn that a home gets a second device of a kind, unless the rules look at what it has."""
        if self.year >= self.settings.start_year and not counts_devices(self.rules):
            self.warn(
                f"A rule gave a home another '{technology}' without looking at what it has. Shares "
                "count homes, so they hide that load. Use super().can_adopt, `has` or `owned`."
            )

    def check_technology(self, name: str) -> None:
        """Warn if `name` is no technology of this run, but looks like a slip for one."""
        if name not in self.device_types and name not in self._other_names:
            self._other_names.add(name)
            hint = did_you_mean(str(name), self.device_types)
            if hint and f"has_{name}" not in self.feeder.meters:
                self.warn(f"A rule asks about {name!r}, which no home can have in this run.{hint}")

    def all_of(self, kind: type[T]) -> list[T]:
        """Return the agents of a class. Unlike Mesa's `agents_by_type`, subclasses count."""
        return self.census.agents(self.census.kinds_of(kind))

    def once(self, compute: Callable[[FeederModel], T]) -> T:
        """Work out something that all of a rule's agents share, the first time only.

        If `compute` reads `air_c` or a meter's `hourly_kw()`, it is called again when they change.
        If it reads `meters` or `graph`, it is called again when a new home has joined.

        Args:
            compute: A function of the model. Give a named one, as a new lambda is called anew.

        Returns:
            What `compute(model)` returned.
        """
        return self._lasting.recall(compute)

    def once_a_year(self, compute: Callable[[FeederModel], T]) -> T:
        """Do as `once` does, but call `compute(model)` again in each new year."""
        return self._yearly.recall(compute)

    def overriding(self, *methods: str) -> list[Any]:
        """Return the agents for which a rule has replaced any of the methods of these names."""
        found = self.census.agents(self.census.overriding(methods))
        patched = [a for a in self.patched if any(m in a.patches for m in methods)]
        patched = [agent for agent in patched if agent is not self.utility]
        return list(dict.fromkeys(found + patched)) if patched else found

    def class_attributes(self, cls: type) -> frozenset[str]:
        """Return the names that rules have set on a class, in their own bodies or on ours."""
        if cls not in self._class_attributes:
            own = (vars(parent) for parent in cls.__mro__ if not is_core(parent.__module__))
            patched = [name for parent, name in class_patches() if issubclass(cls, parent)]
            self._class_attributes[cls] = frozenset(patched).union(*own)
        return self._class_attributes[cls]

    def register_agent(self, agent: mesa.Agent) -> None:
        """Add an agent to the model. Mesa calls this when the agent is made."""
        if isinstance(agent, Utility):
            if self.utility is not None or type(agent) is not self.roster.utility:
                raise InputError("A model makes its own utility. Pass the class in agents=[...].")
            self.utility = agent  # so that it can order from its own __init__
        super().register_agent(agent)
        self.census.add(agent)

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Take an agent out, as its `remove()` does. Meters and transformers must stay."""
        if isinstance(agent, Utility):
            raise RuleError(
                f"In {self.year}, the utility cannot be removed. Have its step do nothing instead."
            )
        if isinstance(agent, Meter | Transformer):
            raise RuleError(
                f"In {self.year}, {agent!r} cannot be removed: the graph is fixed. "
                "Have its meters' hourly_kw return 0 instead."
            )
        super().deregister_agent(agent)
        self.census.remove(agent)
        self.patched.pop(agent, None)
        self.others = [other for other in self.others if other is not agent]

    def require_between_hours(self, member: str) -> None:
        """Refuse a call to `member` while the year's hours are running."""
        if self.hours_running:
            raise BadCall(f"{member} was called in mid-year. Call it from a step().")

    def _make_tables(self) -> None:
        """Where the agents keep their numbers: see `abm.agents.machinery.state`."""
        prepared = self.prepared
        self.meter_table = Table(self._model, Meter, prepared.mean_kw)
        nameplates = np.column_stack([prepared.rating_kva, np.ones(len(prepared.rating_kva))])
        self.unit_table = Table(self._model, Transformer, np.pad(nameplates, [(0, 0), (0, 4)]))
        self.pump_table, self.car_table = (
            DeviceTable(self._model, HeatPump),
            DeviceTable(self._model, EVDriver),
        )
        self.thermal_models = list(self.thermal_state.models)
        self.ownership: defaultdict[str, np.ndarray] = defaultdict(
            partial(np.zeros, len(prepared.meters), np.int64)
        )
        self.ownership.update({name: np.array(owned) for name, owned in prepared.ownership.items()})

    def _warm_up(self, record_agents: bool) -> None:
        """Check the adoption curves, run the measured year, and make the DataCollector."""
        adoption.begin(self._model)
        self.routes, self._limits = Routes(self._model), Limits(self._model)
        self.routes.warm_up()
        self.opening_age_years = self.unit_table.column("age_years")
        self.year_limits = self._limits.passed()
        self.measured = collector.measured_year(self._model)
        self.datacollector = collector.make_collector(self._model, by_agent=record_agents)
        self.yearly_rows = collector.YearlyRows(self.datacollector)
        if self.roster.utility:
            self.operations = LiveOperations(self._model, self.roster.utility)

    def _make_others(self) -> list[mesa.Agent]:
        """One of each plain Mesa agent in `agents=`. Those that users make, they step."""
        return [kind(self) for kind in self.roster.others]

    def _begin_year(self) -> None:
        if self.year < self.settings.start_year:  # by now a run has put in its own `warn`
            self.warn(
                *slips(self.rules, tuple(self.device_types)), *idle.from_the_start(self._model)
            )
        self.year += 1
        self._yearly.clear()
        if self.utility is not None:
            self.operations.begin_year()

    def _draw_weather(self) -> None:
        if self.prepared.climate is not None:
            self.conditions.advance(self.prepared.climate)
            for memory in self.memories:
                memory.forget("conditions")

    def _step_agents(self) -> None:
        for agent in sorted(self.overriding("step"), key=attrgetter("unique_id")):
            agent.step()

    def _run_hours(self) -> None:
        self.conditions.load_transformers()
        # A rule may have renewed a unit, which starts its hazard again from the lower age.
        closed = self.yearly_rows.by_year("age_years") or [self.opening_age_years]
        self.opening_age_years = np.minimum(closed[-1], self.unit_table.column("age_years"))
        if self.settings.failure.calendar_hazard:
            lowered = self.opening_age_years < closed[-1]
            if self.utility is not None:
                lowered &= self.operations.service_years.ravel() > 0
            if lowered.any():
                self.warn(_CALENDAR_AGE_STAYS)
        self.hours_running = True
        self.routes.run()
        self.year_limits = self._limits.passed()
        if self.utility is not None:
            self.operations.draw_failures()


def _agents_by_node(model: FeederModel) -> dict[tuple[str, str], Any]:
    return {agent.node: agent for agent in (*model.transformers, *model.meters)}

"""The Mesa model: one possible future of one feeder, a year at a step."""

from collections.abc import Iterable, Sequence

import mesa
import numpy as np

from abm.agents import Meter, Transformer, Utility
from abm.agents.machinery.overrides import watched
from abm.agents.machinery.rule_errors import blaming_rules
from abm.engine import adoption
from abm.engine.model_base import ModelBase
from abm.engine.prepared import PreparedFeeder
from abm.feeder.feeder import Feeder
from abm.scenario import Scenario


@watched
class FeederModel(ModelBase):
    """Meters and transformers on a radial graph. Step it by hand to watch one future unfold.

    Args:
        feeder: The transformers, the meters, and a year of their load and weather.
        scenario: A `Scenario`, or the name of a built-in one.
        rng: The seed. By default it is a new one each time.
        realization: Which future of that seed. It is the same as that of `simulate`, unless
            `simulate` splits the feeder by `feeder_id`.
        agents: Your own rules, as subclasses of the agents. Of a plain `mesa.Agent` class, the
            model makes one and steps it each year, before adoption.
        record_agents: Whether the DataCollector also fills Mesa's table of agents, which is slow.

    Attributes:
        year: The year being simulated, or the last one done. At first, the one before the start.
        running: False once the scenario's last year is done, or once a rule has set it so.
        transformers: The transformer agents, sorted by id.
        utility: The utility, if `agents` or the scenario has one. Without it nothing is replaced.
        others: The plain Mesa agents that were made from `agents`.
        datacollector (mesa.DataCollector): A row a year, with the share that has each technology,
            and arrays of the transformers' `age_years`, `peak_load_pu` and `peak_hot_spot_c`.

    Example:
        ```python
        model = abm.FeederModel(abm.example_feeder(transformers=20), "high", rng=1)
        while model.running:
            model.step()
        print(model.failure_probabilities().sum(), "failures are expected in this future")
        ```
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
        super().__init__(feeder, scenario, rng, realization, agents)
        self.year: int = self.settings.start_year - 1
        with blaming_rules(self):
            sites = self.prepared.transformers
            self.transformers: list[Transformer] = [
                self.roster.transformer(self, row) for row in range(len(sites))
            ]
            meters: list[Meter] = []
            for unit, site in zip(self.transformers, sites, strict=True):
                unit.meters = tuple([self.roster.meter(self, row, unit) for row in site.meter_rows])
                meters += unit.meters
            self.homes.meters = sorted(meters, key=lambda meter: meter.row)
            self._warm_up(record_agents)  # each unit starts warm, and aged by its past service
            self.utility: Utility | None = (
                self.roster.utility(self) if self.roster.utility else None
            )
            self.others: Sequence[mesa.Agent] = self._make_others()

    def step(self) -> None:
        """Simulate one year.

        The hours run in compiled code, which does the same sums as the agents' `substep` methods.
        Those run instead, hour by hour, under any transformer where a rule overrides one.
        """
        with blaming_rules(self):
            self._begin_year()  # upgrades that were ordered for this year go in
            if self.utility is not None:
                self.utility.step()  # it orders upgrades, knowing only the past
            self._draw_weather()  # the year's air and base load, if the scenario varies them
            for agent in self.others:
                agent.step()  # your own kinds of agent act, such as an installer
            for technology in self.device_types:
                adoption.adopt(self, technology)  # meters decide, and install devices
            self._step_agents()  # any agent with a `step` of its own acts
            self._run_hours()  # cars charge, and transformers heat and age
            self.yearly_rows.collect(self)  # the DataCollector records the year
            if self.utility is not None:
                self.operations.replace_failed()  # units that failed in those hours are replaced
            self.hours_running = False
        self.running: bool = self.running and self.year < self.settings.calendar_years[-1]

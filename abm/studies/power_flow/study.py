"""Export a year's worst hour as an OpenDSS case, and have OpenDSS solve it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from abm.agents.machinery.roster import checked_rules
from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory, as_territory
from abm.montecarlo.sample_size import require_whole
from abm.reading.feeder_folder import model_behind
from abm.results.folder import draw_prefixes
from abm.results.results import Results
from abm.scenario import Scenario, as_scenario
from abm.studies.explain.saved import open_results
from abm.studies.power_flow import solving, stored
from abm.studies.power_flow.case import SOLVE, OpenDssCase
from abm.studies.power_flow.flow import PowerFlow
from abm.studies.power_flow.from_model import case_from_model
from abm.studies.power_flow.from_tables import case_from_tables, complete_lines
from abm.studies.power_flow.hour import WorstHour, find_worst_hour
from abm.text import quoted, some


def power_flow(
    source: Results | str | Path | Feeder | Territory,
    scenario: Scenario | str | Path | None = None,
    *,
    year: int | None = None,
    realization: int = 0,
    seed: int | None = None,
    agents: Iterable[type] = (),
    feeder: Feeder | Territory | str | Path | None = None,
    feeder_id: str | None = None,
    plan: bool = False,
    solve: bool = True,
) -> PowerFlow:
    """Export the hour in which a feeder draws most in a year as an OpenDSS case, and solve it.

    A feeder that was read from OpenDSS keeps its own circuit. Any other needs `r_ohm`, `x_ohm`
    and `kv` in its table of lines. Solving needs the `opendss` extra.

    Args:
        source: Results or their folder, or else a feeder to simulate.
        scenario: With a feeder: a `Scenario`, a built-in name or a TOML file; medium by default.
        year: The calendar year; the last by default.
        realization: Which simulated future, from 0.
        seed: With a feeder, the seed; 1 by default.
        agents: Your own rules. With results, those that the run was given.
        feeder: With results, their feeder, if it has moved or was built in Python.
        feeder_id: Which feeder of a territory.
        plan: With results, put in the sizes that their plan has installed by `year`.
        solve: False to export only.

    Returns:
        The case, and its voltages and line loading if its `status` is `"solved"`.

    Raises:
        InputError: If the lines lack what a power flow needs, or the run cannot be repeated.

    Example:
        `abm.power_flow("results", year=2035).save("flow-2035")`
    """
    require_whole("realization", realization, 0)
    rules, results, folder = checked_rules(agents), None, None
    if isinstance(source, Feeder | Territory):
        if plan or feeder is not None:
            raise InputError("--plan (in Python, plan= and feeder=) goes with results only.")
        require_whole("seed", seed := 1 if seed is None else seed, 0)
        chosen, settings = (
            _choose(as_territory(source), feeder_id),
            as_scenario(scenario or "medium"),
        )
    else:
        if scenario is not None or seed is not None:
            raise InputError("Results have their own scenario and seed. Leave those out.")
        results, folder = open_results(source)
        chosen = _choose(stored.feeders_of(results, feeder), feeder_id)
        settings, seed = results.scenario, results.seed
        stored.check_inputs(results, chosen, rules, realization)
    if (master := model_behind(chosen)) is None:
        complete_lines(chosen)  # refuses before the simulation
    year = settings.calendar_years[-1] if year is None else year
    name = stored.stored_name(results, chosen, feeder_id) if results else ""
    prefixes = draw_prefixes(results, name) if results else ("", "")
    hour = find_worst_hour(chosen, settings, year, seed, realization, rules, prefixes)
    if results is not None:
        stored.check_repeated(results, name, hour, realization, int(year))
        hour = stored.with_plan(results, folder, hour, year) if plan else hour
    case = case_from_model(hour, master) if master else case_from_tables(hour)
    flow = _exported(case, hour, int(year), realization)
    if solve and not find_spec("opendssdirect"):
        return replace(
            flow, reason="To solve it, pip install OpenDSSDirect.py (the opendss extra)."
        )
    return _solved(flow, case) if solve else flow


def _choose(territory: Territory, name: str | None) -> Feeder:
    names = list(territory.feeders)
    if name not in names and (name is not None or len(names) > 1):
        problem = "There are several feeders" if name is None else f"No feeder is {quoted(name)}"
        raise InputError(f"{problem}. Name one of {some(names)} with --feeder-id.")
    return territory.feeders[name or names[0]]()


def _exported(case: OpenDssCase, hour: WorstHour, year: int, realization: int) -> PowerFlow:
    settings, resized = hour.scenario.transformer, int(hour.resized.sum())
    notes = [
        *case.assumptions,
        f"Loads are hourly means, at constant power and power factor {settings.power_factor:g}.",
        f"Units of a new size ({resized:,}) have typical impedances."
        if resized
        else "No transformer has been given a new size.",
    ]
    if settings.capacity_scale != 1:
        notes.append(f"Every transformer's kVA is scaled by {settings.capacity_scale:g}.")
    title = f"! The worst hour of {year} in realization {realization}: {hour.time:%m-%d %H:%M}"
    units = hour.feeder.transformers[["transformer_id"]]
    return PowerFlow(
        script="\n".join([title, *case.commands, *SOLVE, ""]),
        year=year,
        realization=realization,
        time=hour.time,
        status="exported",
        reason="Only the case was asked for.",
        transformers=units.assign(kva=hour.kva, load_kw=hour.load_kw),
        min_voltage_pu=hour.scenario.limits.min_voltage_pu,
        assumptions=tuple(notes),
        synthetic=hour.feeder.synthetic,
    )


def _solved(flow: PowerFlow, case: OpenDssCase) -> PowerFlow:
    try:
        found = solving.solve(case)
    except solving.Unsolved as reason:
        return replace(flow, status="unsolved", reason=str(reason))
    buses = pd.DataFrame(found.buses, columns=solving.BUS_COLUMNS)
    lowest_pu = pd.Series(found.customer_pu, [c.row for c in case.customers]).groupby(level=0).min()
    primary_pu = buses.set_index("bus")["min_voltage_pu"].reindex(case.unit_buses)
    return replace(
        flow,
        status="solved",
        reason="",
        transformers=flow.transformers.assign(
            primary_voltage_pu=primary_pu.to_numpy(), customer_voltage_pu=lowest_pu
        ),
        buses=buses,
        lines=pd.DataFrame(found.lines, columns=solving.LINE_COLUMNS),
        source_kw=found.source_kw,
    )

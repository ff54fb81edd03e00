"""The case for a feeder of tables: a balanced three-phase equivalent of its lines."""

import math
import re

import numpy as np
import pandas as pd

from abm.engine.nameplates import site_values
from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.graph import SUBSTATION
from abm.feeder.lines import line_facts
from abm.physics.voltage import typical_impedance_percent
from abm.studies.power_flow.case import Bus, Customer, OpenDssCase, PrimaryLine, power
from abm.studies.power_flow.hour import WorstHour
from abm.text import quoted

_LOW_KV = 0.416  # any would do, since results are per unit
_LEAST = 1e-5  # ohms or per cent: OpenDSS cannot take an impedance of 0
_CURE = (
    "Give lines.csv the columns r_ohm and x_ohm (of one phase, over the line's length) and kv "
    "(between phases), or read the feeder from an OpenDSS model."
)


def complete_lines(feeder: Feeder) -> pd.DataFrame:
    """`line_facts`, if they are enough for a power flow."""
    lines = line_facts(feeder)
    if lines.empty:
        raise InputError(f"A power flow needs lines, and this feeder has none. {_CURE}")
    for name in ("r_ohm", "x_ohm", "kv"):
        if len(blank := lines[lines[name].isna()]):
            ends = " to ".join(map(quoted, blank[["from_bus", "to_bus"]].iloc[0]))
            raise InputError(f"lines.csv: a power flow needs {name} of the line {ends}. {_CURE}")
    if lines["kv"].nunique() > 1:
        raise InputError(
            "lines.csv: kv differs between lines, and tables cannot describe the step-down "
            "transformers. Give one kv, between phases, or read the feeder from an OpenDSS model."
        )
    return lines


def case_from_tables(hour: WorstHour) -> OpenDssCase:
    graph, lines = hour.feeder.graph, complete_lines(hour.feeder)
    kv, source_pu = lines["kv"].iloc[0], hour.scenario.limits.primary_voltage_pu
    labels = [name for kind, name in graph if kind == "bus"]
    bus = {label: _name("b", number, label) for number, label in enumerate(labels)}
    case = OpenDssCase(
        ["clear", f"new circuit.feeder basekv={kv:g} pu={source_pu:g} {_ohms(0, 0)}"],
        [
            f"The substation holds {source_pu:g} pu of {kv:g} kV (limits.primary_voltage_pu). "
            "There is no regulator or capacitor.",
            "Load is balanced over each line's phases: three, unless lines.csv gives phases.",
            "Where transformers.csv has none, impedances and service drops are the scenario's.",
        ],
        buses=[Bus(name, label, kv / math.sqrt(3)) for label, name in bus.items()],
    )
    for number, head in enumerate(name for kind, name in graph[SUBSTATION]):
        case.commands.append(_line(f"head{number}", "sourcebus", bus[head], 0, 0))
    for number, line in enumerate(lines.to_dict("records")):
        # On fewer phases the same power takes more current, and so drops more.
        more, start, end = 3 / line["phases"], line["from_bus"], line["to_bus"]
        name, amps = _name("l", number, end), line["rating_kva"] / (math.sqrt(3) * kv)
        command = _line(name, bus[start], bus[end], more * line["r_ohm"], more * line["x_ohm"])
        case.commands.append(command + (f" normamps={amps:.8g}" if amps > 0 else ""))
        case.spans.append(PrimaryLine(name, start, end, amps, real_per_amp=more))
    _add_transformers(case, hour, bus, kv)
    case.commands += [f"set voltagebases=[{kv:g} {_LOW_KV}]", "calcvoltagebases"]
    return case


def _add_transformers(case: OpenDssCase, hour: WorstHour, bus: dict[str, str], kv: float) -> None:
    feeder, settings = hour.feeder, hour.scenario.transformer
    sites = site_values(feeder, hour.scenario)
    r_percent, x_percent = (
        np.where(hour.resized | np.isnan(sites[name]), typical, sites[name]).clip(_LEAST)
        for name, typical in zip(
            ("r_percent", "x_percent"), typical_impedance_percent(hour.kva), strict=True
        )
    )
    first_kva = feeder.transformers["kva"].to_numpy() * settings.capacity_scale
    base_ohm = 1000 * _LOW_KV**2 / first_kva
    service_ohm = sites["service_drop_percent"] / 100 / settings.power_factor * base_ohm
    for row, label in enumerate(feeder.transformers["transformer_id"]):
        name = _name("t", row, label)
        [(_, at)] = feeder.graph.predecessors(("transformer", label))
        kva, r = f"{hour.kva[row]:.8g}", f"{r_percent[row] / 2:.8g}"
        case.commands += [
            f"new transformer.{name} buses=[{bus[at]} {name}_low] kvs=[{kv:g} {_LOW_KV}] "
            f"kvas=[{kva} {kva}] %rs=[{r} {r}] xhl={x_percent[row]:.8g}",
            _line(f"{name}_service", f"{name}_low", f"{name}_home", service_ohm[row], 0),
            f"new load.{name} bus1={name}_home kv={_LOW_KV} "
            + power(hour.load_kw[row], settings.power_factor),
        ]
        case.customers.append(Customer(name, row, _LOW_KV / math.sqrt(3), _LOW_KV))
        case.unit_buses.append(at)


def _name(kind: str, number: int, label: str) -> str:
    """A name that OpenDSS cannot take for anything else, and that no other id shares."""
    return f"{kind}{number}_{re.sub(r'[^a-z0-9]', '_', label.lower())[:30]}"


def _line(name: str, start: str, end: str, r_ohm: float, x_ohm: float) -> str:
    return f"new line.{name} bus1={start} bus2={end} {_ohms(r_ohm, x_ohm)} c1=0 c0=0 length=1"


def _ohms(r_ohm: float, x_ohm: float) -> str:
    r, x = f"{r_ohm:.8g}", f"{max(x_ohm, _LEAST):.8g}"
    return f"r1={r} x1={x} r0={r} x0={x}"

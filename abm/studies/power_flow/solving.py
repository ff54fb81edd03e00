"""Have OpenDSS solve a case, and read its voltages and currents.

This runs in the engine's own process, which has no pandas.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.reading.opendss.process import Crash, Engine, in_engine
from abm.studies.power_flow.case import SOLVE, Customer, OpenDssCase, PrimaryLine

BUS_COLUMNS = ["bus", "min_voltage_pu", "max_voltage_pu"]
LINE_COLUMNS = ["line", "from_bus", "to_bus", "kw", "current_a", "rating_a", "loading_pu"]
_UNSERVED = 0.01  # a load that is this far from its kW has left constant power


class Unsolved(Exception):
    """Why there is no solution."""


class SolvedCase(NamedTuple):
    customer_pu: list[float]  # for each of the case's customers
    buses: list[tuple[str, float, float]]  # as in BUS_COLUMNS
    lines: list[tuple[Any, ...]]  # as in LINE_COLUMNS
    source_kw: float


def solve(case: OpenDssCase) -> SolvedCase:
    try:
        return in_engine(_solve, case)
    except Crash as crash:
        raise Unsolved(
            f"At {crash.place or 'the start'}, {crash}. Check that part of the case."
        ) from None


def _solve(engine: Engine, case: OpenDssCase) -> SolvedCase:
    dss = engine.dss
    try:
        for command in (*case.commands, *SOLVE):
            engine.reached(f"the command '{command[:60].strip()}'")
            dss.Text.Command(command)
    except dss.DSSException as error:
        reason = " ".join(str(error.args[-1]).split())[:300].rstrip(".")
        raise Unsolved(f"OpenDSS says: {reason}.") from None
    source_kw = -dss.Circuit.TotalPower()[0]
    if not (dss.Solution.Converged() and np.isfinite(source_kw)):
        raise Unsolved(
            "OpenDSS did not converge. The load may be more than a line or a transformer can "
            "carry at any voltage: try an earlier year."
        )
    volts = [_customer_pu(dss, customer) for customer in case.customers]
    lines = [_loading(dss, span) for span in case.spans]
    return SolvedCase(volts, _bus_voltages(dss, case), lines, source_kw)


def _customer_pu(dss: Any, customer: Customer) -> float:
    """The lowest voltage across any of a load's phases, over what the transformer is rated for."""
    dss.Loads.Name(customer.name)
    element, wanted_kw = dss.CktElement, dss.Loads.kW()
    if abs(sum(element.Powers()[::2]) - wanted_kw) > _UNSERVED * max(abs(wanted_kw), 1):
        raise Unsolved(
            f"The voltage collapses at the load '{customer.name}', which cannot be given its "
            f"{wanted_kw:,.1f} kW. Try an earlier year."
        )
    volts, nodes = np.array(element.Voltages()).view(complex), element.NodeOrder()
    phases, ring = element.NumPhases(), dss.Loads.IsDelta()
    found = []
    for one in range(phases):
        other = (one + 1) % len(nodes) if ring else phases
        both_live = 1 <= nodes[one] <= 3 and 1 <= nodes[other] <= 3
        kv = customer.across_kv if both_live else customer.neutral_kv
        found.append(abs(volts[one] - volts[other]) / (1000 * kv))
    return min(found)


def _bus_voltages(dss: Any, case: OpenDssCase) -> list[tuple[str, float, float]]:
    rows = []
    for bus in case.buses:
        dss.Circuit.SetActiveBus(bus.name)
        nodes = zip(dss.Bus.Nodes(), dss.Bus.VMagAngle()[::2], strict=True)
        pu = [v / (1000 * bus.phase_kv) for node, v in nodes if node in bus.nodes]
        rows.append((bus.label, min(pu), max(pu)))
    return rows


def _loading(dss: Any, span: PrimaryLine) -> tuple[Any, ...]:
    dss.Circuit.SetActiveElement(f"line.{span.name}")
    element = dss.CktElement
    amps = max(element.CurrentsMagAng()[: 2 * element.NumPhases() : 2])
    kw = sum(element.Powers()[: 2 * element.NumConductors() : 2])
    real = span.real_per_amp
    flow = (-kw if span.backwards else kw, real * amps, real * span.amps, amps / span.amps)
    return span.name, span.from_bus, span.to_bus, *flow

"""The job that reads a model in the engine's process, and the plain facts that it sends back."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from abm.errors import InputError
from abm.reading.opendss.circuit import Builder, Circuit
from abm.reading.opendss.process import Crash, Engine, in_engine

BusNode = tuple[str, int]  # a bus, and a conductor's number there
LOW_VOLTAGE_KV = 1.0
_WINDINGS = ("kvs", "kvas", "bank", "conns", "%rs", "xhl", "xscarray")
_PROPERTIES = {
    "vsource": (),
    "line": ("switch", "normamps"),
    "reactor": ("rcurve", "lcurve"),
    "capacitor": (),
    "transformer": _WINDINGS,
    "autotrans": _WINDINGS,
    "load": ("kw", "status", "numcust", "yearly", "daily", "duty"),
}


@dataclass
class Element:
    kind: str
    name: str
    phases: int
    terminals: list[list[BusNode | None]]  # each one's conductors: None if open or earthed
    whole: bool  # enabled, with nothing open
    values: dict[str, str]

    def __str__(self) -> str:
        return f"{self.kind.title()}.{self.name}"

    def numbers(self, name: str) -> list[float]:
        cells = self.values[name].strip("[]").replace(",", " ").split()
        return [float(f"{float(cell):.12g}") for cell in cells]


class CompiledCircuit(NamedTuple):
    circuit: Circuit
    elements: list[Element]
    load_mult: float
    admittances: dict[str, list[float]]  # each line's primitive matrix, real and imaginary in turn


def build(master: Path) -> CompiledCircuit:
    try:
        return in_engine(_build, master)
    except Crash as crash:
        raise InputError(
            f"{crash.place or master.name}: {crash}. Look there for a wrong count of phases, "
            "windings or conductors, or for a value that is missing, and correct it."
        ) from None


def _build(engine: Engine, master: Path) -> CompiledCircuit:
    builder, dss = Builder(engine, master), engine.dss
    builder.read(master)
    circuit = builder.circuit
    if "vsource" not in circuit.names:
        raise InputError(
            f"{master.name}: there is no 'New Circuit' line in it or in the files it "
            "redirects to. Name the master file with the setting opendss.master."
        )
    elements = []
    for kind in _PROPERTIES:
        engine.reached(f"{master.name}, in an element of the class {kind.title()}")
        for name in circuit.names.get(kind, {}).values():
            try:
                elements.append(_element(dss, kind, name))
            except dss.DSSException as error:
                raise InputError(
                    f"{master.name}: OpenDSS cannot describe {kind.title()}.{name} "
                    f"({error.args[-1]}). Correct or remove it."
                ) from None
    reactors = (element for element in elements if element.kind == "reactor")
    builder.fill_curves({curve for each in reactors for curve in each.values.values()} - {""})
    engine.reached(f"{master.name}, in the codes and geometries of its lines")
    admittances = _admittances(dss, circuit) if _has_service_wires(elements) else {}
    return CompiledCircuit(circuit, elements, dss.Solution.LoadMult(), admittances)


def _has_service_wires(elements: list[Element]) -> bool:
    low, wired = set(), set()
    for element in elements:
        buses = [{node[0] for node in nodes if node} for nodes in element.terminals]
        if "kvs" in element.values:
            windings = zip(buses, element.numbers("kvs"), strict=False)
            low |= {bus for own, kv in windings if kv <= LOW_VOLTAGE_KV for bus in own}
        elif element.kind != "load":
            wired |= set().union(*buses)
    return not low.isdisjoint(wired)


def _element(dss: Any, kind: str, name: str) -> Element:
    dss.Circuit.SetActiveElement(f"{kind}.{name}")
    active = dss.CktElement
    phases, conductors = active.NumPhases(), active.NumConductors()
    enabled, terminals = active.Enabled(), []
    whole = enabled
    for terminal, text in enumerate(active.BusNames(), 1):
        bus, *given = text.lower().split(".")
        numbers = [int(n) if n.isdecimal() else 0 for n in given]
        numbers += [n + 1 if n < phases else 0 for n in range(len(numbers), conductors)]
        closed = [enabled] * conductors
        if active.IsOpen(terminal, 0):
            whole = False
            closed = [enabled and not active.IsOpen(terminal, c + 1) for c in range(phases)]
            closed += [any(closed)] * (conductors - phases)
        pairs = zip(numbers, closed, strict=False)
        terminals.append([(bus, n) if n and shut else None for n, shut in pairs])
    values = {key: dss.Properties.Value(key) for key in _PROPERTIES[kind]}
    return Element(kind, name, phases, terminals, whole, values)


def _admittances(dss: Any, circuit: Circuit) -> dict[str, list[float]]:
    found = {}
    with suppress(dss.DSSException):
        dss.Solution.BuildYMatrix(1, True)  # works out geometries, and solves nothing
        for name in circuit.names.get("line", {}).values():
            dss.Circuit.SetActiveElement(f"line.{name}")
            if dss.CktElement.Enabled():
                found[name] = dss.CktElement.YPrim()
    return found

"""Read a `Network` from a folder's tables, or from its OpenDSS model."""

from dataclasses import replace
from pathlib import Path

from abm.errors import InputError
from abm.feeder.graph import SUBSTATION
from abm.reading import files
from abm.reading.assets import equipment
from abm.reading.assets.network import Network
from abm.reading.notes import Notes
from abm.reading.opendss.reader import find_master, read_opendss
from abm.reading.settings import FeederSettings
from abm.reading.tables.frame import Frame
from abm.reading.tables.words import KnownIds


def find_topology(path: Path, settings: FeederSettings) -> Path:
    """Return the table of transformers, or else the OpenDSS master file."""
    if path.is_file():
        return path
    if settings.opendss.master:
        return files.named(path, settings.opendss.master, "opendss.master")
    table = files.find(path, "transformers", settings.transformers.file)
    # Models often keep their scripts in files such as Transformers.txt.
    if table is None or (table.suffix.lower() == ".txt" and not settings.transformers.file):
        table = find_master(path) or table
    if table is None:
        raise InputError(files.missing(path, "transformers"))
    return table


def is_model(topology: Path, settings: FeederSettings) -> bool:
    return bool(settings.opendss.master) or topology.suffix.lower() == ".dss"


def read_network(folder: Path, topology: Path, settings: FeederSettings, notes: Notes) -> Network:
    """Read what `find_topology` found, then the optional tables beside it."""
    model = is_model(topology, settings)
    if model:
        network = read_opendss(topology)
        notes.extend(network.findings)
    else:
        frame = equipment.open_table(topology, "transformers", settings, notes)
        network = Network(equipment.read_transformers(frame), files=[topology])

    def optional(table: str) -> Frame | None:
        path = files.find(folder, table, getattr(settings, table).file, scripts=model)
        if path is None:
            return None
        network.files.append(path)
        return equipment.open_table(path, table, settings, notes)

    if meters := optional("meters"):
        placed, unplaced = equipment.read_meters(meters, network.transformers, settings)
        network = replace(network, meters=placed, unplaced=unplaced)
    if not model and (lines := optional("lines")) and lines.has_rows:
        network = replace(network, lines=equipment.read_lines(lines))
    if not model and (buses := optional("buses")) and buses.has_rows:
        network = replace(network, buses=equipment.read_buses(buses))
    _join_buses(network, notes)
    return network


def _join_buses(network: Network, notes: Notes) -> None:
    """Check the lines before any load is read, and place transformers at their buses."""
    transformers, lines, buses = network.transformers, network.lines, network.buses
    if lines is not None and len(lines):
        if "bus" in transformers:
            known = KnownIds([*lines["from_bus"], *lines["to_bus"]])
            spelt = transformers["bus"].map(known.find, na_action="ignore")
            transformers["bus"] = spelt.astype("str").fillna(transformers["bus"])
        heads = [name for _, name in network.graph()[SUBSTATION]]
        if len(heads) > (transformers["feeder_id"].nunique() if "feeder_id" in transformers else 1):
            text = "The lines are in separate parts, each taken to be fed from the substation at"
            notes.tally("warning", "islands", text, heads)
    if buses is not None and "bus" in transformers and not {"x", "y"} & {*transformers.columns}:
        for axis in "xy":
            transformers[axis] = transformers["bus"].map(buses.set_index("bus")[axis])

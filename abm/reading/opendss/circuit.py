"""Build a model's circuit in the OpenDSS engine, without running the model.

A script can start programs, load libraries and write files, through commands and through elements'
properties. So the engine never sees a script. We follow the redirects ourselves, and pass on only
commands that we spell, for classes of element that have no such property.
"""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.reading.opendss.controls import CONTROL_CLASSES, safe_properties
from abm.reading.opendss.script import (
    Word,
    first_word,
    locate,
    locate_file,
    script_lines,
    spelt_out,
    words,
)
from abm.reading.opendss.switches import SWITCH_CLASSES, Switch

_BUILT = {
    *("circuit", "vsource", "line", "reactor", "capacitor", "transformer", "autotrans", "load"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
}
# Made with no properties, since built elements refer to them by name.
_NAME_ONLY = {"loadshape", "growthshape", "spectrum"}
# Skipping one of these leaves the circuit other than its author meant it.
_RESHAPING = {"allocateloads", "estimate", "makeposseq", "reduce", "remove", "rephase"}
_FRAGILE = {"transformer", "xfmrcode", "linegeometry"}
_DEEPEST = 50
_USUAL_FREQUENCY = "set defaultbasefrequency=60"

# An engine's memory is never freed, so engines are used again.
_idle_engines: list[Any] = []


class Circuit:
    """The engine with a model in it, and what was seen on the way.

    Attributes:
        names: for each class, its elements' names as spelt in the model, by lower-case name.
        places: x and y by lower-case bus name.
        skipped: how often each command was passed over.
        doubts: lines that were passed over and may have mattered.
        script: the commands that built the circuit.
        controls: commands, not sent, that add its controls and voltage bases for a power flow.
    """

    def __init__(self, master: Path) -> None:
        self.dss = take_engine()
        self.names: dict[str, dict[str, str]] = {}
        self.places: dict[str, tuple[float, float]] = {}
        self.files: dict[Path, None] = {}
        self.skipped: Counter[str] = Counter()
        self.doubts: list[str] = []
        self.script: list[str] = []
        self.controls: list[str] = []
        self._frequency = _USUAL_FREQUENCY
        executive = self.dss.Executive
        self._verbs = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._classes = {name.lower() for name in self.dss.Basic.Classes()} | _BUILT
        self._variables: dict[str, str] = {}
        self._switches: dict[tuple[str, str], Switch] = {}
        self._sized_geometries: set[str] = set()
        self._kind = self._name = self._place = ""
        self._folder = master.parent
        self._reading: list[Path] = []

    def close(self) -> None:
        put_back(self.dss)

    def read(self, path: Path) -> None:
        if path in self._reading or len(self._reading) >= _DEEPEST:
            raise InputError(
                f"{self._place}: {path.name} is redirected to from within itself, or over "
                f"{_DEEPEST} files deep. Remove this line."
            )
        self.files[path] = None
        self._reading.append(path)
        self._folder = path.parent
        for number, line in script_lines(path):
            self._place = f"{path.name}, line {number}"
            self._run(line)
        self._reading.pop()

    def _run(self, line: str) -> None:
        if "@" in line:
            line = re.sub(r"(?<!\w)@\w+\b(?!\s*=)", self._expand, line)
        first = Word("", "~", line[1:]) if line.startswith("~") else first_word(line)
        if first.key:
            # `Line.x.length=2`, or `length=2` for the element last named.
            target = first.key.rpartition(".")[0]
            if not target or self._select(target):
                self._edit(line[line.index(first.key) + len(target) :].removeprefix("."))
            return
        verb, argument = spelt_out(first.value, self._verbs), first_word(first.rest)
        match verb:
            case "new":
                self._new(argument)
            case "edit" | "select":
                if self._select(argument.value) and verb == "edit":
                    self._edit(argument.rest)
            case "more" | "m" | "~":
                self._edit(first.rest)
            case "open" | "close" | "enable" | "disable" | "batchedit":
                self._operate(verb, argument)
            case "redirect" | "compile":
                self._redirect(argument.value, come_back=verb == "redirect")
            case "cd":
                self._change_folder(argument.value)
            case "set" | "solve":
                self._set(first.rest)
                self.skipped.update({verb} - {"set"})
            case "var":
                self._variables |= {w.key.lower(): w.value for w in words(first.rest)}
            case "buscoords" | "latlongcoords":
                self._read_places(argument.value, swap=verb == "latlongcoords")
            case "setbusxy":
                given = zip("bxy", words(first.rest), strict=False)
                values = {word.key[:1].lower() or key: word.value for key, word in given}
                self._add_place([values.get(key, "") for key in "bxy"])
            case "clear" | "clearall":
                self._send("clear")
                self.names, self.places, self._kind, self._switches = {}, {}, "", {}
                self.script, self.controls = [self._frequency], []
            case _ if verb in _RESHAPING or (first.value and not verb):
                self.doubts.append(f"{self._place}: the command '{first.value[:40]}'")
            case _ if verb:
                self.skipped[verb] += 1

    def _expand(self, variable: re.Match[str]) -> str:
        value = self._variables.get(variable[0].lower(), variable[0])
        quoted = variable.string[: variable.start()].rstrip().endswith(tuple("\"'([{"))
        return f'"{value}"' if re.search(r"[\s,]", value) and not quoted else value

    def _new(self, argument: Word) -> None:
        if not self._select(argument.value, known=True):
            return
        if self._kind in _BUILT | _NAME_ONLY:
            self._define("new", argument.rest if self._kind in _BUILT else "")
        if self._kind == "circuit":
            self.names = {}
            self._kind, self._name = "vsource", "source"
        self.names.setdefault(self._kind, {})[self._name.lower()] = self._name
        if self._kind in SWITCH_CLASSES:
            self._edit(argument.rest)
        elif self._kind in CONTROL_CLASSES:
            self._control("new", argument.rest)

    def _select(self, target: str, *, known: bool = False) -> bool:
        """Make `class.name` the element that later lines continue. Say whether there is one."""
        kind, dot, name = target.partition(".")
        self._kind, self._name = (kind.lower(), name) if dot else (self._kind, target)
        if self._kind == "circuit" and not known:
            self._kind, self._name = "vsource", "source"
        matters = self._kind in _BUILT or self._kind in SWITCH_CLASSES
        exists = known or not matters or self._name.lower() in self.names.get(self._kind, {})
        if not (self._kind in self._classes and self._name and exists):
            self.doubts.append(f"{self._place}: the unknown element '{target[:60]}'")
            self._kind = ""
        return bool(self._kind)

    def _element(self) -> str:
        if '"' in self._name:
            raise InputError(f"{self._place}: the name {self._name} has a quote in it. Remove it.")
        return f'"{self._kind}.{self._name}"'

    def _edit(self, properties: str) -> None:
        if self._kind in _BUILT:
            self._define("edit", properties)
        elif self._kind in SWITCH_CLASSES:
            self._edit_switch(self._kind, self._name, properties)
        elif self._name.lower() in self.names.get(self._kind, {}) and self._kind in CONTROL_CLASSES:
            self._control("edit", properties)

    def _control(self, verb: str, properties: str) -> None:
        if '"' not in self._name:
            kept = safe_properties(self._kind, properties)
            self.controls.append(f"{verb} {self._element()} {kept}")

    def _operate(self, verb: str, target: Word) -> None:
        many = verb == "batchedit" or target.value.endswith(".*")
        if not self._select(target.value, known=many):
            return
        kind, name = self._kind, self._name
        if kind in _BUILT:
            self._define(verb, target.rest)
        elif kind in CONTROL_CLASSES and verb not in ("open", "close"):
            self._control(verb, target.rest)
        elif kind in SWITCH_CLASSES and verb not in ("open", "close"):
            change = {"enable": "enabled=yes", "disable": "enabled=no"}.get(verb, target.rest)
            pattern = name if verb == "batchedit" else f"^{re.escape(name)}$".replace(r"\*", ".*")
            try:
                chosen = [n for n in self.names.get(kind, {}) if re.search(pattern, n, re.I)]
            except re.error as error:
                raise InputError(f"{self._place}: '{name}': {error}. Correct this line.") from None
            for each in chosen:
                self._edit_switch(kind, each, change)

    def _edit_switch(self, kind: str, name: str, properties: str) -> None:
        switch = self._switches.setdefault((kind, name.lower()), Switch(kind))
        before, selected = switch.held_open(), (self._kind, self._name)
        switch.edit(properties)
        if switch.held_open() != before:
            for verb, contacts in (("close", before), ("open", switch.held_open())):
                for element, terminal in contacts:
                    self._operate(verb, Word("", element, terminal))
        self._kind, self._name = selected

    def _define(self, verb: str, properties: str) -> None:
        """Send an element's properties, but refuse two mistakes that crash DSS C-API 0.14.5."""
        kind, name, fault = self._kind, self._name.lower(), ""
        if verb == "new" and kind == "linegeometry":
            self._sized_geometries.discard(name)
        for word in words(properties if kind in _FRAGILE else ""):
            key = spelt_out(word.key, ("nconds", "like", "windings", "cond", "wire", "wires"))
            if kind != "linegeometry":
                if key == "windings" and re.fullmatch(r"-.*|[01](\.0*)?", word.value):
                    fault = "a transformer needs at least two windings"
            elif key in ("nconds", "like") or not word.key:
                self._sized_geometries.add(name)
            elif key and name not in self._sized_geometries:
                fault = "a line geometry needs nconds before its conductors"
        if fault:
            raise InputError(f"{self._place}: {fault}. Correct this line.")
        self._send(f"{verb} {self._element()} {properties}")

    def _send(self, command: str) -> None:
        try:
            self.dss.Text.Command(command)
        except self.dss.DSSException as error:
            reason = str(error.args[-1]).rpartition("Error Description:")[2].strip().splitlines()
            raise InputError(
                f"{self._place}: OpenDSS says: {reason[0][:300].strip(' .')}. Correct this line."
            ) from None
        self.script.append(command)

    def _set(self, options: str) -> None:
        for word in words(options):
            option = spelt_out(word.key, self._options)
            if option == "datapath":
                self._change_folder(word.value)
            elif option in ("element", "object"):
                self._select(word.value)
            elif option in ("type", "class"):
                self._kind, self._name = word.value.lower(), ""
            elif option in ("allocationfactors", "cfactors") and '"' not in word.value:
                self._send(f'set {option}="{word.value}"')
            elif option == "defaultbasefrequency" and re.fullmatch(r"[56]0(\.0*)?", word.value):
                self._frequency = f"set {option}={word.value}"
                self._send(self._frequency)
            elif option == "voltagebases" and re.fullmatch(r"[\d.,\s]+", word.value):
                self.controls += [f"set {option}=[{word.value}]", "calcvoltagebases"]
            elif option == "controlmode" and word.value.lower() == "off":
                self.controls.append("set controlmode=off")

    def _change_folder(self, name: str) -> None:
        folder = locate(name, self._folder)
        if folder and folder.is_dir():
            self._folder = folder

    def _find(self, name: str) -> Path | None:
        return locate_file(name, [self._folder, self._reading[-1].parent])

    def _redirect(self, name: str, *, come_back: bool) -> None:
        path, folder = self._find(name), self._folder
        if path is None:
            raise InputError(
                f"{self._place}: there is no file '{name}' in {folder}. "
                "Put it there, or correct this line."
            )
        self.read(path)
        self._folder = folder if come_back else path.parent

    def _read_places(self, name: str, *, swap: bool) -> None:
        path = self._find(name)
        if path is None:
            self.doubts.append(f"{self._place}: the missing file of coordinates '{name}'")
            return
        self.files[path] = None
        unread = []
        for row, (number, line) in enumerate(script_lines(path)):
            cells = [word.value for word in words(line)][:3]
            read = self._add_place([*cells[:1], *cells[:0:-1]] if swap else cells)
            # The first row may be a header.
            if cells and not read and (row or len(cells) < 3):
                unread.append(number)
        if unread:
            self.doubts.append(
                f"{path.name}, line {unread[0]}: {len(unread):,} rows that are not 'bus, x, y'"
            )

    def _add_place(self, cells: list[str]) -> bool:
        try:
            bus, x, y = cells
            self.places[bus.lower()] = (float(x), float(y))
        except ValueError:
            return False
        return True


def take_engine() -> Any:
    """An empty engine, to be given to `put_back` afterwards."""
    return _idle_engines.pop() if _idle_engines else _new_engine()


def put_back(dss: Any) -> None:
    dss.Basic.ClearAll()
    dss.Text.Command(_USUAL_FREQUENCY)  # clearing keeps it
    _idle_engines.append(dss)


def _new_engine() -> Any:
    """Start an engine of our own, so that a circuit the caller has open is left alone."""
    try:
        import opendssdirect
    except ImportError:
        raise InputError(
            "Reading an OpenDSS model needs the package OpenDSSDirect.py. "
            "Install it with: pip install OpenDSSDirect.py (the `opendss` extra of this package)."
        ) from None
    # Left to itself, a new engine moves the process to the folder in which it was first imported.
    allowed = opendssdirect.Basic.AllowChangeDir()
    opendssdirect.Basic.AllowChangeDir(False)
    try:
        return opendssdirect.NewContext()
    finally:
        opendssdirect.Basic.AllowChangeDir(allowed)

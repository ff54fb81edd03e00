"""Read scenario files and `KEY=VALUE` arguments. Neither ever runs code."""

import codecs
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from abm.bundled import bundled
from abm.errors import InputError, unreadable
from abm.text import did_you_mean


def built_in_names() -> list[str]:
    return sorted(path.stem for path in bundled("scenarios").glob("*.toml"))


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML, also as Windows editors save it."""
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise unreadable(path, error) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from None


def read_chain(name: str | Path) -> list[tuple[Path, dict[str, Any]]]:
    """Return a scenario file and those that it extends, the most basic first."""
    chain: list[tuple[Path, dict[str, Any]]] = []
    path = _find(name, None)
    while True:
        if any(path.samefile(seen) for seen, _ in chain):
            raise InputError(f"{chain[0][0]}: 'extends' leads back to {path}. Break the circle.")
        values = read_toml(path)
        chain.insert(0, (path, values))
        parent = values.pop("extends", None)
        for key in values:
            if hint := did_you_mean(key, ["extends"]):
                raise InputError(f"{path}: unknown setting '{key}'.{hint}")
        if parent is None:
            return chain
        if not isinstance(parent, str):
            raise InputError(f"{path}: 'extends' takes one name or path, in quotes.")
        path = _find(parent, path)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn `KEY=VALUE` texts into a dict. A value is TOML if it can be, and text otherwise."""
    changes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as years=10.")
        try:
            truth = text.lower() in ("true", "false")
            changes[key] = tomllib.loads(f"value = {text.lower() if truth else text}")["value"]
        except tomllib.TOMLDecodeError:
            changes[key] = text
    return changes


def _find(name: str | Path, extended_by: Path | None) -> Path:
    names = built_in_names()
    if isinstance(name, str) and name in names:
        return bundled("scenarios") / f"{name}.toml"
    path = (extended_by.parent if extended_by else Path()) / name
    for candidate in (path, Path(f"{path}.toml")):
        if candidate.is_file():
            return candidate
    where = f"{extended_by}: " if extended_by else ""
    raise InputError(
        f"{where}no scenario '{name}'.{did_you_mean(str(name), names)} "
        f"Give the path of a TOML file, or one of: {', '.join(names)}."
    )

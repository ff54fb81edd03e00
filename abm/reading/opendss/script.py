"""OpenDSS script files as text: finding them, and splitting their lines into words."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from abm.errors import InputError

_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+"""
_WORD = re.compile(rf"[\s,]*(?:(?P<key>[^\s,=!/\"'(\[{{]+)\s*=\s*)?(?P<value>{_VALUE})")
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}


class Word(NamedTuple):
    """`key=value` or a bare value, without its quotes, and the text that follows it."""

    key: str
    value: str
    rest: str


def first_word(text: str) -> Word:
    """Split off one word. Its value is empty at a comment or the end of the line."""
    match = _WORD.match(text)
    if not match:
        return Word("", "", "")
    value = match["value"]
    if value[0] in _CLOSERS:
        value = value[1:].removesuffix(_CLOSERS[value[0]])
    return Word(match["key"] or "", value, text[match.end() :])


def words(text: str) -> Iterator[Word]:
    while (word := first_word(text)).value:
        yield word
        text = word.rest


def spelt_out(word: str, choices: Iterable[str]) -> str:
    """Complete an abbreviation as OpenDSS does: an exact match, or else the first that fits."""
    fitting = [choice for choice in choices if word and choice.startswith(word.lower())]
    return word.lower() if word.lower() in fitting else next(iter(fitting), "")


def script_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line that is not blank or a comment."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", _text(path)), 1):
        line = line.strip().strip("\ufeff\x1a")
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line


def locate(name: str, folder: Path) -> Path | None:
    """Follow a path as Windows would: either slash, and any letter case."""
    name = name.strip().replace("\\", "/")
    if name.startswith("//"):
        # Merely looking at a network share would contact its server.
        return None
    try:
        if (folder / name).exists():
            return (folder / name).resolve()
        path = Path("/") if name.startswith("/") else folder
        for part in filter(None, name.split("/")):
            if not (path / part).exists():
                [part] = [p.name for p in path.iterdir() if p.name.casefold() == part.casefold()]
            path = path / part
    except (OSError, ValueError):
        return None
    return path.resolve()


def locate_file(name: str, folders: list[Path]) -> Path | None:
    """Find a file from the first folder that has it. Its `.dss` may be left off.

    An absolute path from the author's computer is shortened from the left until it fits.
    """
    names = [name]
    if re.match(r"[A-Za-z]:|[\\/]", name):
        parts = re.split(r"[\\/]+", name)
        names += ["/".join(parts[first:]) for first in range(1, len(parts))]
    found = (locate(n + end, folder) for n in names for folder in folders for end in ("", ".dss"))
    return next((path for path in found if path and path.is_file()), None)


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the path.") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if raw[1:2] == b"\0":
        return raw.decode("utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")

"""Open a table that stands alone, with the tolerance of a feeder's files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from abm.errors import InputError
from abm.reading.notes import Notes
from abm.reading.settings import TableSettings
from abm.reading.tables.frame import Frame


@contextmanager
def lone_table(
    path: Path, synonyms: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Iterator[Frame]:
    """Give the loaded table. Its errors never point to `feeder.toml`, since it has none."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        frame = Frame(path, "table", synonyms, required, TableSettings(), Notes(), False)
        frame.load()
        yield frame
    except InputError as error:
        text = re.sub(r"name yours\. Set table\..*", "rename yours.", str(error))
        cure = "Save the table alone as UTF-8 CSV, with commas and decimal points."
        raise InputError(re.sub(r"Set table\.\w+ .*", cure, text)) from None

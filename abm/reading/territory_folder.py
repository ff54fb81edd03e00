"""Read many feeders, one at a time."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.feeder.territory import Territory, as_territory
from abm.reading.files import holds, listing, named
from abm.scenario.section import merge

_WHERE_TO_PUT = {
    "open_orders": "Put each feeder's orders in an open_orders.csv in that feeder's own folder.",
    "spares": "Put it in just one feeder's folder: the spares of all feeders make one yard.",
}


def read_territory(
    path: str | Path, *, settings: Mapping[str, Any] | None = None, progress: bool | None = None
) -> Territory:
    """Open many feeders, to be simulated one at a time.

    Args:
        path: A folder of feeder folders, one feeder folder whose transformers have a `feeder_id`
            column, or anything else that `read_feeder` takes.
        settings: Values that override those in every `feeder.toml`, as in `read_feeder`.
        progress: Whether to show a progress bar while one folder's loads are read. By default,
            only in a long read.

    Returns:
        A territory with a feeder for each inner folder, or for each `feeder_id`.

    Raises:
        InputError: As `read_feeder` does. An inner folder is read only when its feeder is needed,
            so its faults are raised then.

    Examples:
        With the folder that `abm example my-feeder` writes:

        ```python
        import abm

        for name, make in abm.read_territory("my-feeder").feeders.items():
            print(name, len(make().meters))
        ```
    """
    from abm.reading import feeder_folder  # late: the table readers are slow to import

    root = Path(path).expanduser().resolve()
    source = {"path": str(root), "settings": dict(settings or {})}
    if inner := feeder_folders(root, settings):
        read = partial(feeder_folder.read_feeder, settings=settings, progress=False)
        feeders = {p.name: partial(read, p) for p in inner}
        return Territory(feeders, name=root.name, source=source)
    if parts := feeder_folder.split_by_feeder_id(path, settings=settings, progress=progress):
        return Territory(dict(sorted(parts.items())), name=root.name, source=source)
    return as_territory(feeder_folder.read_feeder(path, settings=settings, progress=progress))


def path_read_by(make: Callable[[], Any]) -> Path | None:
    """The full path that a territory's function reads, if it is just `read_feeder` on one."""
    from abm.reading.feeder_folder import read_feeder

    if isinstance(make, partial) and make.func is read_feeder and make.args:
        return path if (path := Path(make.args[0])).is_absolute() else None
    return None


def feeder_folders(root: Path, settings: Mapping[str, Any] | None) -> list[Path]:
    """The feeders inside `root`; none if it is a feeder itself."""
    if not root.is_dir() or _is_feeder(root):
        return []
    inner = [p for p in listing(root) if p.is_dir() and not p.name.startswith("_")]
    if (root / ".abm").is_dir():  # results were written here too
        inner = [p for p in inner if p.name not in ("figures", "realizations", "explain")]
    if not any(map(_is_feeder, inner)):
        return []
    # Any other folder counts too, so that a feeder with a missing table is not left out unseen.
    inner = [p for p in inner if not (p / ".abm").is_dir() or _is_feeder(p)]
    _refuse_shared_purchases(root, inner, settings)
    return inner


def _refuse_shared_purchases(
    root: Path, inner: list[Path], settings: Mapping[str, Any] | None
) -> None:
    """Refuse a file of open orders or spares that no feeder would read, or that several would."""
    for table, cure in _WHERE_TO_PUT.items():
        own = merge({}, settings or {}).get(table)
        stated = own.get("file") if isinstance(own, Mapping) else None
        read = [named(folder, str(stated), f"{table}.file").resolve() for folder in inner if stated]
        if len(set(read)) < len(read):
            raise InputError(f"{table}.file: several feeders would each count {stated}. {cure}")
        for path in listing(root):
            if holds(path, table):
                raise InputError(f"{path}: this is not read beside the feeders' folders. {cure}")


def _is_feeder(folder: Path) -> bool:
    return any(
        holds(path, "transformers")
        or path.name.lower() == "feeder.toml"
        or path.suffix.lower() == ".dss"
        for path in listing(folder)
    )

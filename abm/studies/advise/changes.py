"""What has changed since earlier advice."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from abm.errors import InputError
from abm.results.output import SUMMARY, our_summary, read_summary
from abm.studies.advise.work_order import Today

COLUMNS = ["transformer_id", "change", "detail"]
_COMPARED = {"work_order": "new_kva", "watch_list": "trigger_kw"}
KINDS = ("still to do", "newly due", "done", "no longer due", "newly watched", "no longer watched")


@contextmanager
def advice_summary(folder: Path) -> Iterator[dict[str, Any]]:
    """Open the summary of an advice folder. If the block cannot read it, it is called damaged."""
    if "advice" not in (our_summary(folder.expanduser()) or {}):
        raise InputError(f"{folder}: this holds no advice. Give the --out folder of `abm advise`.")
    try:
        yield read_summary(folder)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder}: its {SUMMARY} is damaged. Restore it.") from None


def read_previous(folder: Path, transformers: pd.DataFrame, year: int) -> dict[str, Any]:
    """The `advice` entry of a folder's summary. Its tables are not read: users edit those."""
    with advice_summary(folder) as summary:
        earlier = as_previous(summary["advice"])
    if earlier["year"] > year:
        raise InputError(
            f"{folder}: that advice is for {earlier['year']}, which is after {year}. "
            "Give earlier advice, or a later start year."
        )
    named = {*earlier["work_order"], *earlier["watch_list"]}
    if named and named.isdisjoint(transformers["transformer_id"]):
        raise InputError(
            f"{folder}: that advice names none of this feeder's transformers. "
            "Keep a folder for each feeder's advice."
        )
    return earlier


def as_previous(advice: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a comparison needs of a summary's `advice`: each list's rows by their ids."""
    earlier: dict[str, Any] = {"year": int(advice["year"])}
    earlier["weights"] = {name: float(own) for name, own in dict(advice["weights"]).items()}
    for name, needed in _COMPARED.items():
        earlier[name] = {
            row["transformer_id"]: {
                key: float("nan" if row[key] is None else row[key])
                for key in ("kva", "peak_kw", needed)
            }
            for row in advice[name]
        }
    return earlier


def as_summary(previous: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `as_previous`, so that a summary can hold what its advice was compared with."""
    lists = {
        name: [
            {"transformer_id": unit, **{key: None if pd.isna(v) else v for key, v in row.items()}}
            for unit, row in previous[name].items()
        ]
        for name in _COMPARED
    }
    return {**previous, **lists}


def changes_since(
    earlier: dict[str, Any], today: Today, orders: pd.DataFrame, watched: pd.DataFrame
) -> pd.DataFrame:
    """A row for each unit that has entered or left either list, or is still on the work order."""
    ids, year = today.units["transformer_id"], earlier["year"]
    row_of = dict(zip(ids, range(len(ids)), strict=True))
    status = dict(zip(orders["transformer_id"], orders["status"], strict=True))
    was_due, was_watched, now_watched = (
        earlier["work_order"],
        earlier["watch_list"],
        {*watched["transformer_id"]},
    )
    found = []
    for name in dict.fromkeys([*status, *was_due, *watched["transformer_id"], *was_watched]):
        before, row = was_due.get(name) or was_watched.get(name), row_of.get(name)
        if row is None:
            kind = "no longer due" if name in was_due else "no longer watched"
            found.append((name, kind, "It is no longer in the feeder's files."))
            continue
        kva, peak_kw = today.basis.sizing.first_kva[row], today.peak_kw[row]
        said = f"Its peak is {peak_kw:,.0f} kW" + (
            f", and was {before['peak_kw']:,.0f}." if before else "."
        )
        renewed = today.units.get("install_year", pd.Series()).fillna(0).get(row, 0) >= year
        replaced = before and (abs(kva - before["kva"]) > 1e-3 or renewed)
        if replaced:
            said = f"It was {before['kva']:g} kVA, and is now {kva:g}. {said}"
        if name in status and name in was_due and not replaced:
            kind = "still to do"
        elif name in status:
            kind = "newly due"
            if name in was_watched and peak_kw >= was_watched[name]["trigger_kw"]:
                said += (
                    f" That has passed its trigger of {was_watched[name]['trigger_kw']:,.0f} kW."
                )
            said += "" if before else " It was not on the watch list."
        elif replaced:
            kind = "done"
        elif name in was_due:
            kind = "no longer due"
        elif (name in now_watched) != (name in was_watched):
            kind = "newly watched" if name in now_watched else "no longer watched"
        else:
            continue
        found.append((name, kind, said))
    found.sort(key=lambda change: KINDS.index(change[1]))
    return pd.DataFrame(found, columns=COLUMNS, dtype="str")

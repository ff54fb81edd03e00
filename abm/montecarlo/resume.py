"""Decide whether saved realizations belong to the run that is asked for now."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.results.settings import flatten
from abm.results.store import Store
from abm.scenario import Scenario
from abm.scenario.section import validate


def store_to_resume(folder: Path, identity: Mapping[str, Any]) -> Store | None:
    """The newest store of this same run; None if nothing has been saved here yet."""
    refusals = []
    for store in reversed(Store.all_in(folder)):
        changed = what_changed(store.describe()["identity"], identity)
        if changed is None:
            return store
        refusals.append(changed)
    if refusals:
        raise InputError(
            f"{folder}: cannot resume, because {refusals[0]}. Repeat the first command exactly, "
            "or leave out --resume to start afresh."
        )
    return None


def what_changed(saved: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    if saved["version"] != now["version"]:
        return f"it was made by version {saved['version']}, and this is {now['version']}"
    if saved["seed"] != now["seed"]:
        return f"the seed was {saved['seed']} and is now {now['seed']}"
    if list(saved["feeders"].values()) != list(now["feeders"].values()):
        return "the feeder's input data have changed"
    # Release 1 read no impedances, and its realizations are made again.
    if saved.get("impedances", now.get("impedances")) != now.get("impedances"):
        return "the feeder's impedances have changed"
    # Settings added since then take their defaults.
    scenario = validate(Scenario, saved["scenario"], "run.json").model_dump(mode="json")
    before, after = dict(flatten(scenario)), dict(flatten(now["scenario"]))
    for key in {**before, **after}:
        if before.get(key) != after.get(key) and key not in ("name", "description"):
            return (
                f"the scenario has changed: {key} was {before.get(key)} and is now {after.get(key)}"
            )
    if saved["rules"] != now["rules"]:
        return "the rules have changed"
    return None

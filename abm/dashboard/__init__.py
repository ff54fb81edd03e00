"""Watch one future of a feeder: live in a browser or a notebook, or as an animation."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from abm.errors import InputError

if TYPE_CHECKING:
    from ipywidgets import Widget

    from abm.feeder.feeder import Feeder
    from abm.feeder.territory import Territory
    from abm.scenario import Scenario

NOTEBOOK_PACKAGES = ("solara-ui", "altair")
SERVER_PACKAGES = (*NOTEBOOK_PACKAGES, "solara-server", "solara-assets", "uvicorn")


def view(
    feeder: Feeder | Territory,
    scenario: Scenario | str | Path = "medium",
    *,
    seed: int = 1,
    agents: Iterable[type] = (),
    feeder_id: str | None = None,
) -> Widget:
    """The dashboard as a Jupyter widget. Of a territory it shows `feeder_id`, or else the first."""
    require(NOTEBOOK_PACKAGES)
    import solara

    from abm.dashboard.page import Dashboard
    from abm.dashboard.subject import Subject

    subject = Subject(feeder, scenario, seed=seed, agents=agents, feeder_id=feeder_id)
    # Rendered here, because Solara's own way of displaying in a notebook reports to its makers.
    widget, _ = solara.render(Dashboard(subject))
    return widget


def require(packages: Iterable[str]) -> None:
    for name in packages:
        try:
            metadata.version(name)
        except metadata.PackageNotFoundError:
            raise InputError(
                f"the dashboard needs the package {name}. In a clone of transformer-abm, run: "
                'pip install ".[dashboard]". Saving a GIF works without it.'
            ) from None

"""The dashboard inside a Jupyter notebook."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from abm.dashboard.packages import NOTEBOOK_PACKAGES, require
from abm.dashboard.subject import Subject
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.scenario import Scenario

if TYPE_CHECKING:
    from ipywidgets import Widget


def view(
    feeder: Feeder | Territory,
    scenario: Scenario | str | Path = "medium",
    *,
    seed: int = 1,
    agents: Iterable[type] = (),
    feeder_id: str | None = None,
) -> Widget:
    """Show the dashboard in a Jupyter notebook, to step through one future year by year.

    It needs the `dashboard` extra.

    Args:
        feeder: A feeder or a territory.
        scenario: A `Scenario`, a built-in name such as `"high"`, or the path of a TOML file.
        seed: The future shown is realization 0 of `simulate` with this seed.
        agents: Your own rules, as subclasses of the agents. A `Utility` among them is the policy
            that the page starts with.
        feeder_id: Which feeder of a territory to show; the first by default.

    Returns:
        A widget, which shows when it is the last value in a cell.

    Example:
        ```python
        abm.view(abm.example_feeder(transformers=20), "high")
        ```
    """
    require(NOTEBOOK_PACKAGES)
    import solara

    from abm.dashboard.page import Dashboard

    subject = Subject(feeder, scenario, seed=seed, agents=agents, feeder_id=feeder_id)
    # Rendered here, because Solara's own way of displaying in a notebook reports to its makers.
    widget, _ = solara.render(Dashboard(subject))
    return widget

"""The page: Mesa's SolaraViz steps the model and holds the controls, beside our pictures."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import solara
import solara.lab
from solara.components import applayout

from abm.dashboard import words
from abm.dashboard.controls import Choice, Controls, neighbour_strength
from abm.dashboard.session import Session, Shown
from abm.dashboard.subject import Subject
from abm.report.style import SYNTHETIC

with warnings.catch_warnings():
    # Solara finds fault with Mesa 3.3's own code, which a user can do nothing about.
    warnings.filterwarnings("ignore", category=UserWarning, module="solara.validate_hooks")
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import force_update, update_counter

_HINT = "A change runs the same years again, on the same random draws."
_CSS = Path(__file__).with_name("page.css").read_text(encoding="utf-8")


class VizModel:
    """The model as SolaraViz sees it. Its Reset button makes a new one."""

    def __init__(self, session: Session, **kwargs: Any) -> None:
        """`kwargs` are the controls' values, which the session has heard of already."""
        self.session = session
        session.reset()

    def step(self) -> None:
        self.session.step()

    @property
    def running(self) -> bool:
        return self.session.running

    @property
    def steps(self) -> int:
        return self.session.years

    time = steps  # its name from Mesa 3.4 on


@solara.component_vue("panels.vue")
def PanelsTemplate(
    view: dict[str, Any],
    overview: str,
    week: str,
    units: list[list[str]],
    event_point: Callable[[list[float]], None],
    event_pick: Callable[[str], None],
) -> None:
    """One widget, so that words and pictures change together. It reads no text as markup."""


@solara.component
def Dashboard(subject: Subject) -> None:
    model = solara.use_memo(lambda: _open(subject), [subject])
    session = model.session
    values = solara.use_memo(lambda: [solara.reactive(v) for v in session.choice], [session])
    picked, set_picked = solara.use_state(None)
    choice = Choice._make(value.value for value in values)
    session.choice, session.picked = choice, picked
    # SolaraViz disables its buttons after an error. A change may cure that, so make them anew.
    # That happens once for each error, since it also takes a slider from under the user's hand.
    retries, retried = solara.use_ref(0), solara.use_ref(Shown())
    shown = session.shown
    if shown.error and shown.choice != choice and shown is not retried.current:
        retries.current, retried.current = retries.current + 1, shown
    solara.lab.use_task(session.catch_up, dependencies=[choice, picked])

    # SolaraViz sends its controls to the app's drawer, which in a notebook is a closed menu.
    # Taking them here gives one layout everywhere.
    sidebar = applayout.sidebar_portal.use_portal()
    applayout.appbar_portal.use_portal()
    applayout.apptitle_portal.use_portal()

    with solara.v.Sheet(light=True, class_="abm"):
        solara.Style(_CSS)
        with solara.Div(classes=["abm-columns"]):
            with solara.Div(classes=["abm-side"]):
                solara.Div(children=sidebar, classes=["abm-mesa"]).key(f"mesa {retries.current}")
                solara.Div(children=[_HINT], classes=["abm-note"])
            Panels(session, choice, picked, set_picked)
        with solara.Div(style="display: none"):
            parameters = _parameters(session.controls, choice, values)
            SolaraViz(model, model_params={"session": session, **parameters}, play_interval=201)


@solara.component
def Panels(
    session: Session, choice: Choice, picked: int | None, on_pick: Callable[[Any], None]
) -> None:
    update_counter.get()
    subject, shown = session.subject, session.shown
    frame, ids = shown.frame, subject.units["transformer_id"].tolist()
    waiting = shown.choice != choice or picked not in (None, shown.row)

    def pick_at(point: list[float]) -> None:
        if (row := session.shown.unit_at(*point)) is not None:
            on_pick(row)

    view: dict[str, Any] = {
        "current": not (waiting or shown.error),
        "error": shown.error,
        "subject": words.caption(subject, frame.policy if frame else ""),
        "synthetic": SYNTHETIC if subject.feeder.synthetic else "",
        "map_note": subject.geometry.note,
        "warnings": [f.message for f in subject.feeder.findings if f.level == "warning"],
        "picked": None if picked is None else ids[picked],
        "week_is_new": shown.week is not None,
    }
    if frame is not None:
        view["year"], view["tiles"] = frame.year, words.headlines(frame)
        view["limits"], view["caveats"] = words.about_limits(frame), words.caveats(frame)
        view["beyond"] = words.about_failures(frame)
        view["unit"] = words.about_unit(subject, frame, shown.row, shown.week)
    PanelsTemplate(
        view=view,
        overview=shown.overview,
        week=shown.week_picture,
        units=[] if frame is None else words.hottest_first(subject, frame),
        event_point=pick_at,
        event_pick=lambda name: on_pick(ids.index(name) if name in ids else None),
    )


def _open(subject: Subject) -> VizModel:
    model = VizModel(Session(subject))
    model.session.on_change = force_update  # not before: the page is being drawn
    return model


def _parameters(controls: Controls, choice: Choice, values: list[Any]) -> dict[str, Any]:
    """The controls as SolaraViz takes them. Their values are reactive, so they act at once."""
    start, scenario = controls.start, controls.scenario
    strength, scale = neighbour_strength(scenario), scenario.transformer.capacity_scale
    strength = strength if choice.neighbours == start.neighbours else choice.neighbours
    scale = scale if choice.capacity == start.capacity else choice.capacity
    influence = f"{strength:g}" if strength else "none"
    widgets = [
        ("Select", "Growth", {"values": controls.growths}),
        ("SliderFloat", f"Neighbour influence: {influence}", controls.neighbours._asdict()),
        ("Select", "Charging rule", {"values": controls.chargings}),
        ("SliderFloat", f"Capacity: {scale:g} × rating", controls.capacity._asdict()),
        ("Select", "Replacement policy", {"values": list(controls.policies)}),
    ]
    return {
        name: {"type": kind, "label": label, "value": value, **options}
        for name, (kind, label, options), value in zip(Choice._fields, widgets, values, strict=True)
    }

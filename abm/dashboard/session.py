"""One viewer's state: what they have asked for, and the pictures that answer it."""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from abm.dashboard import pictures
from abm.dashboard.controls import Choice, Controls
from abm.dashboard.playback import Frame, Playback, Week
from abm.dashboard.subject import Subject
from abm.errors import InputError

_REACH = 0.03  # of the picture's width: a click farther than this from any unit picks none


@dataclass(frozen=True, eq=False)
class Shown:
    """Everything on the page. Pictures are data URLs; `row` is the unit ringed on the map."""

    choice: Choice | None = None
    frame: Frame | None = None
    row: int = 0
    overview: str = ""
    places: np.ndarray | None = None
    week: Week | None = None
    week_picture: str = ""
    error: str = ""

    def unit_at(self, x: float, y: float) -> int | None:
        """The unit nearest to a click on either map, measured in widths from the top left."""
        if self.places is None:
            return None
        distance = np.nan_to_num(np.linalg.norm(self.places - [x, y], axis=2), nan=1).min(axis=0)
        return int(distance.argmin()) if distance.min() < _REACH else None


class Session:
    """Set `choice` or `picked`, from any thread, then call `catch_up`.

    `on_change` is called whenever `shown` is new.
    """

    def __init__(self, subject: Subject, on_change: Callable[[], None] = lambda: None) -> None:
        self.subject, self.on_change = subject, on_change
        self.controls = Controls(subject.scenario, subject.utilities)
        self.choice = self.controls.start
        self.picked: int | None = None
        self.years = 0
        self.shown = Shown()
        self._playback: Playback | None = None
        self._started_as: Frame | None = None
        self._overview, self._week = pictures.Overview(subject), pictures.WorstWeek(subject)
        self._stepper: threading.Thread | None = None
        self._too_late: threading.Thread | None = None
        self._lock = threading.Lock()

    @property
    def running(self) -> bool:
        if not threading.main_thread().is_alive():
            return False  # or Ctrl-C would wait for the player to reach the last year
        return not self.shown.error and self.years < self.subject.scenario.years

    def step(self) -> None:
        self._stepper = threading.current_thread()
        if self._stepper is self._too_late:
            self._too_late = None
        elif self.years < self.subject.scenario.years:
            # Also after an error: Step is enabled until pressed, and is due once that is cured.
            self.years += 1
            self.catch_up()

    def reset(self) -> None:
        """Go back to the start. The controls and the pick stay."""
        # Mesa's player, in a thread of its own, takes one more step after it is told to stop.
        self._too_late = None if self._stepper is threading.current_thread() else self._stepper
        with self._lock:
            self.years, self._playback = 0, None
            self.shown = replace(self.shown, choice=None, error="")
        self.catch_up()

    def catch_up(self) -> None:
        """Work in short pieces, each towards the latest wish, so a dragged slider queues none."""
        while True:
            with self._lock:
                before, choice = self.shown, self.choice
                try:
                    if not self._advance(choice):
                        return
                except InputError as error:
                    self._playback, self.shown = (
                        None,
                        replace(before, choice=choice, error=str(error)),
                    )
            if self.shown is not before:
                self.on_change()

    def _advance(self, choice: Choice) -> bool:
        """Do the next piece of work. False if none is left."""
        playback, shown, picked = self._playback, self.shown, self.picked
        if shown.error and shown.choice == choice:
            return False
        scenario = self.controls.applied(choice)
        utilities = self.controls.policies[choice.policy].utilities
        if playback is None or (playback.scenario, playback.utilities) != (scenario, utilities):
            self._playback = Playback(self.subject, scenario, utilities)
            return True
        if playback.years_done < self.years:
            playback.step()
            return True

        frame = shown.frame
        if (
            frame is None
            or shown.error
            or (shown.choice, frame.year) != (choice, playback.model.year)
        ):
            frame = playback.frame()
        row = int(frame.hot_spot_c.argmax()) if picked is None else picked
        if frame is not shown.frame or row != shown.row:
            before = self._to_compare(frame, choice)
            picture = _url(self._overview.draw(frame, picked=row, before=before))
            places = self._overview.places()
            self.shown = Shown(choice, frame, row, picture, places, None, shown.week_picture)
        elif shown.week is None:
            week = playback.week(row)
            self.shown = replace(shown, week=week, week_picture=_url(self._week.draw(frame, week)))
        else:
            return False
        return True

    def _to_compare(self, frame: Frame, choice: Choice) -> Frame | None:
        """The run under the starting settings, as far as it was watched."""
        if choice != self.controls.start:
            return self._started_as
        if len(frame.failures) > (len(self._started_as.failures) if self._started_as else 1):
            self._started_as = frame
        return None


def _url(image: Image.Image) -> str:
    data = io.BytesIO()
    image.save(data, "PNG", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()

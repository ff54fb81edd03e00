"""One measure of progress, with the time left, for all the stages of the advice."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic
from typing import Any

from tqdm import tqdm

_FIRST_ESTIMATE_S, _SECONDS_A_LINE = 3, 30


class Progress:
    """A bar, or lines of text, over units of work that each take about as long.

    Args:
        show: Whether to draw a bar, or None to draw one only on a terminal. Or a function, which
            is given a line as each stage begins, and now and then in a long one.
    """

    def __init__(self, show: bool | Callable[[str], Any] | None) -> None:
        self._say = show if callable(show) else None
        self._hidden = None if show is None else show is not True
        self._bar: tqdm | None = None
        self._stage, self._done, self._total = "", 0.0, 0.0
        self._next_line = 0.0
        # The time and the work at the first step. What came before it was mostly start-up.
        self._first: tuple[float, float] | None = None

    def expect(self, work: float) -> None:
        """Add to the work that lies ahead."""
        self._total += work

    def begin(self, stage: str) -> None:
        """Name the stage that starts now."""
        if self._bar is None:
            shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=1, disable=self._hidden, bar_format=shape, leave=False)
        self._stage = stage
        self._show(monotonic(), new_stage=True)

    def advance(self, work: float) -> None:
        """Note work that has been done."""
        self._done, now = self._done + work, monotonic()
        self._first = self._first or ((now, self._done) if work else None)
        self._show(now, new_stage=False)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self, now: float, *, new_stage: bool) -> None:
        assert self._bar is not None, "no stage has begun"
        left = self._time_left(now)
        self._bar.set_description_str(self._stage, refresh=False)
        self._bar.set_postfix_str(left, refresh=new_stage)
        self._bar.update(min(self._done / (self._total or 1), 1) - self._bar.n)
        if self._say and (new_stage or (left and now >= self._next_line)):
            self._say(f"{self._stage} ({left})" if left else self._stage)
            self._next_line = now + _SECONDS_A_LINE * bool(left)

    def _time_left(self, now: float) -> str:
        started, done_before = self._first or (now, self._done)
        if now - started < _FIRST_ESTIMATE_S or self._done == done_before:
            return ""
        seconds = (now - started) * max(self._total - self._done, 0) / (self._done - done_before)
        for unit, unit_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
            if seconds >= 2 * unit_s:
                return f"about {seconds / unit_s:,.0f} {unit} left"
        return f"about {max(5 * round(seconds / 5), 5)} s left"

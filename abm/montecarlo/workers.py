"""Where tasks run: on local processes or on a cluster. Also for work on stored realizations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import joblib

from abm.montecarlo import cluster
from abm.montecarlo.effort import require_whole
from abm.montecarlo.local import LocalRunner
from abm.montecarlo.runner import Runner, Send
from abm.montecarlo.shipping import ONE_AT_A_TIME, Parcel, Saved, pack
from abm.results.store import Store

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_LARGE = 20_000  # transformers times realizations: several times the work of starting workers


def is_large(transformers: int, realizations: int) -> bool:
    return transformers * realizations >= _LARGE


@dataclass(frozen=True)
class Workers:
    """`count` local processes, of which this one is one if it `helps`; or a Dask `scheduler`.

    With a `count` of None, the first task is timed here, to see whether others are worth starting.
    """

    count: int | None = 1
    scheduler: Any = None
    helps: bool = False

    def __post_init__(self) -> None:
        if self.count is not None:
            require_whole("workers", self.count, 1)

    def at_once(self) -> Workers:
        """The same without that trial, for work that is known to be large."""
        return replace(self, count=self.count or joblib.cpu_count())

    def runner(self) -> AbstractContextManager[Runner]:
        if self.scheduler is not None:
            return cluster.connect(self.scheduler)
        return closing(LocalRunner(self.count, helps=self.helps))

    def map(
        self, function: Callable[[Item], Answer], items: Sequence[Item], stores: Iterable[Store]
    ) -> list[Answer]:
        """Call `function`, which reads from `stores`, on each item. Both are sent only once.

        What a cluster's workers cannot do, since they do not see those, goes to local processes.
        """
        work, numbers = _Work(function, items, [own.path for own in stores]), range(len(items))
        answers: dict[int, Answer] = {}
        for workers in (self, replace(self, scheduler=None)):
            if left := [_Errand(work, number) for number in numbers if number not in answers]:
                with workers.runner() as runner, closing(runner.run(left)) as finished:
                    answers |= {errand.number: found[0] for errand, found in finished if found}
        return [answers[number] for number in numbers]


@dataclass(frozen=True)
class _Work:
    function: Callable[[Any], Any]
    items: Sequence[Any]
    folders: Sequence[Path]

    @cached_property
    def packed(self) -> Parcel:
        return pack((self.function, self.items), for_all=True)


@dataclass(frozen=True)
class _Errand:
    """It gives a list of its answer, or an empty one from a machine that lacks the folders."""

    work: _Work
    number: int
    weight = 1.0

    def here(self) -> list[Any]:
        return [self.work.function(self.work.items[self.number])]

    def away(self, send: Send, refused: bool) -> tuple:
        return _run_in_worker, send(self.work.packed), self.number, self.work.folders


def _run_in_worker(packed: Parcel | Saved, number: int, folders: Sequence[Path]) -> list[Any]:
    if not all(folder.is_dir() for folder in folders):
        return []
    with ONE_AT_A_TIME:
        function, items = packed.open()
        return [function(items[number])]

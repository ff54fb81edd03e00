"""Choose where tasks run, on local processes or on a cluster, and map a function over them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import joblib

from abm.montecarlo import cluster
from abm.montecarlo.local import LocalRunner
from abm.montecarlo.pickling import ONE_AT_A_TIME, Payload, PayloadFile, pack
from abm.montecarlo.runner import Runner, Send
from abm.montecarlo.sample_size import require_whole
from abm.results.store import Store

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_LARGE = 20_000  # transformers times realizations: several times the work of starting workers


def is_large(transformers: int, realizations: int) -> bool:
    """Return whether a job is long enough to be sure to repay starting worker processes."""
    return transformers * realizations >= _LARGE


@dataclass(frozen=True)
class Workers:
    """Where to run tasks.

    Attributes:
        count: The number of local processes. With None, the first task is timed in the main
            process, to see whether others are worth starting.
        scheduler: A Dask scheduler's address or a client, to use in place of local processes.
        uses_main: Whether the main process counts as one of the local processes, and does tasks.
    """

    count: int | None = 1
    scheduler: Any = None
    uses_main: bool = False

    def __post_init__(self) -> None:
        if self.count is not None:
            require_whole("workers", self.count, 1)

    def at_once(self) -> Workers:
        """Return a copy that starts its processes without timing a task first, for a large job."""
        return replace(self, count=self.count or joblib.cpu_count())

    def for_reading(self, transformers: int, realizations: int, feeders: int) -> Workers:
        """Return the workers to use on so many stored futures. A small job stays here."""
        if not is_large(transformers, realizations):
            return Workers()
        return replace(self, uses_main=feeders == 1).at_once()

    def runner(self) -> AbstractContextManager[Runner]:
        if self.scheduler is not None:
            return cluster.connect(self.scheduler)
        return closing(LocalRunner(self.count, uses_main=self.uses_main))

    def map(
        self, function: Callable[[Item], Answer], items: Sequence[Item], stores: Iterable[Store]
    ) -> list[Answer]:
        """Return `function(item)` for each item. The function and the items are sent only once.

        `stores` are the stored realizations that the function reads. If a cluster's workers cannot
        see those folders, local processes do the work instead.
        """
        work, numbers = _MapJob(function, items, [own.path for own in stores]), range(len(items))
        answers: dict[int, Answer] = {}
        for workers in (self, replace(self, scheduler=None)):
            if left := [_MapTask(work, number) for number in numbers if number not in answers]:
                with workers.runner() as runner, closing(runner.run(left)) as finished:
                    answers |= {task.number: found[0] for task, found in finished if found}
        return [answers[number] for number in numbers]


@dataclass(frozen=True)
class _MapJob:
    """The function and the items of one call of `Workers.map`."""

    function: Callable[[Any], Any]
    items: Sequence[Any]
    folders: Sequence[Path]

    @cached_property
    def packed(self) -> Payload:
        return pack((self.function, self.items), broadcast=True)


@dataclass(frozen=True)
class _MapTask:
    """The `Task` of calling the function on one item.

    Its result is a list that holds the answer, or an empty list from a machine that cannot see the
    stores. A bare None would ask the runner to try again.
    """

    work: _MapJob
    number: int
    weight = 1.0

    def run_here(self) -> list[Any]:
        return [self.work.function(self.work.items[self.number])]

    def worker_call(self, send: Send, refused: bool) -> tuple:
        return _run_in_worker, send(self.work.packed), self.number, self.work.folders


def _run_in_worker(
    packed: Payload | PayloadFile, number: int, folders: Sequence[Path]
) -> list[Any]:
    if not all(folder.is_dir() for folder in folders):
        return []
    with ONE_AT_A_TIME:
        function, items = packed.open()
        return [function(items[number])]

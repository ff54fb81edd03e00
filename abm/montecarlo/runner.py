"""Give tasks to workers and collect their results, in the same way locally and on a cluster."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

from abm.montecarlo.pickling import Payload

Send = Callable[[Payload], Any]
# Tasks queued for each worker. It is short, so that neither tasks nor results can pile up.
_QUEUE = 3


class Task(Protocol):
    """A piece of work that can be done either in the main process or in a worker."""

    @property
    def weight(self) -> float:
        """Roughly how long the task takes, relative to the other tasks of its run."""

    def run_here(self) -> Any:
        """Do the task in this process, and return its result."""

    def worker_call(self, send: Send, refused: bool) -> tuple | None:
        """Return a function and its arguments for a worker, or None if the task must run here.

        Pass each payload through `send`. If the worker cannot do the task, the function returns
        None, and this method is called again with `refused` set.
        """


T = TypeVar("T", bound=Task)


class Runner(ABC):
    """Queues tasks for workers. `LocalRunner` and `ClusterRunner` supply the workers.

    Attributes:
        workers: How many processes do tasks.
        uses_main: Whether the main process is one of them.
    """

    workers: int
    uses_main = False

    def __init__(self) -> None:
        self._sent: WeakKeyDictionary[Payload, Any] = WeakKeyDictionary()

    def run(self, tasks: Iterable[T]) -> Generator[tuple[T, Any]]:
        """Yield each task with its result, as they finish."""
        waiting = deque((task, False) for task in tasks)
        running: dict[Any, tuple[T, bool, tuple]] = {}  # holding a call keeps its payloads alive
        try:
            while waiting or running:
                own = None
                while waiting and self._has_room(len(running), len(waiting)):
                    task, refused = waiting.popleft()
                    if not (call := task.worker_call(self.send, refused)):
                        own = task
                        break
                    running[self._submit(*call)] = task, refused, call
                if own is None and waiting and self.uses_main:
                    own = waiting.popleft()[0]
                if own is not None:
                    yield own, own.run_here()
                for future in self._finished([*running], wait=own is None) if running else ():
                    task, refused, _ = running.pop(future)
                    try:
                        result = self._result(future)
                    except CancelledError:
                        waiting.appendleft((task, refused))
                        continue
                    if result is None:
                        waiting.appendleft((task, True))
                    else:
                        yield task, result
        except BaseException:
            self._abandon([*running])
            raise

    def send(self, payload: Payload) -> Any:
        """Deliver `payload` unless that has been done, and return the handle to pass to a task."""
        if payload not in self._sent:
            self._sent[payload] = self._deliver(payload)
        return self._sent[payload]

    def start(self) -> None:  # noqa: B027
        """Start the workers early, when it is known that there will be work for them."""

    def _has_room(self, running: int, waiting: int) -> bool:
        others = self.workers - self.uses_main
        # The last tasks wait here, for whoever is free first.
        queue = _QUEUE if waiting > _QUEUE * self.workers else 1
        return waiting > self.uses_main and running < others * queue

    @abstractmethod
    def _deliver(self, payload: Payload) -> Any: ...

    @abstractmethod
    def _submit(self, function: Callable, *arguments: Any) -> Any: ...

    @abstractmethod
    def _finished(self, futures: Sequence[Any], *, wait: bool) -> Iterable[Any]: ...

    @abstractmethod
    def _result(self, future: Any) -> Any:
        """Return a finished task's result, or raise `CancelledError` to have it sent again."""

    @abstractmethod
    def _abandon(self, futures: Sequence[Any]) -> None: ...

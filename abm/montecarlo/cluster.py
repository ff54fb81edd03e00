"""Run tasks on a Dask cluster. Workers need this package, but none of the user's files."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from abm import __version__
from abm.errors import InputError
from abm.montecarlo.pickling import Payload
from abm.montecarlo.runner import Runner

_CONNECT_S, _FIRST_WORKER_S, _RECOUNT_S, _RESENDS = 10, 120, 1, 3


@contextmanager
def connect(scheduler: Any) -> Iterator[ClusterRunner]:
    """Give a runner for `scheduler`: an address, or a `distributed.Client`, which is left open."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs Dask. In the project's folder run: pip install '.[dask]'"
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield ClusterRunner(scheduler)
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler {scheduler}: cannot connect ({error}). "
            "Give the address that `dask scheduler` printed."
        ) from None
    with client:
        yield ClusterRunner(client)


class ClusterRunner(Runner):
    """Runs tasks on Dask workers.

    If a worker dies, Dask runs its tasks again. If a payload was lost with it, Dask cancels the
    tasks that need it, and we send both again.
    """

    def __init__(self, client: Any) -> None:
        super().__init__()
        self.client, self._losses, self._losses_in_a_row = client, 0, 0
        self._done: SimpleQueue[Any] = SimpleQueue()
        self._losses_before: dict[Any, int] = {}  # `_losses` when each task was submitted
        self._wait_for_a_worker()

        def installed_version() -> str | None:
            try:
                return __import__("abm").__version__
            except ImportError:
                return None

        for worker, version in client.run(installed_version, on_error="ignore").items():
            if version != __version__:
                raise InputError(
                    f"Dask worker {worker} has transformer-abm {version or 'not installed'}. "
                    f"Install version {__version__} on every worker."
                )

    def _deliver(self, payload: Payload) -> Any:
        # A copy, since workers in this process would keep the payload itself alive.
        sent = self.client.scatter([copy.copy(payload)], broadcast=payload.broadcast, hash=False)
        return sent[0]

    def _submit(self, function: Callable, *arguments: Any) -> Any:
        future = self.client.submit(function, *arguments, pure=False)
        self._losses_before[future] = self._losses
        future.add_done_callback(self._done.put)
        return future

    def _finished(self, futures: Sequence[Any], *, wait: bool) -> Iterable[Any]:
        if time.monotonic() > self._counted + _RECOUNT_S:
            self._count_workers()
        while wait and not any(future.done() for future in futures):
            with suppress(Empty):
                self._done.get(timeout=_RECOUNT_S)
            self._require_cluster()
        while not self._done.empty():  # they would keep their results on the workers
            self._done.get()
        return [future for future in futures if future.done()]

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        losses_before = self._losses_before.pop(future)
        try:
            result = future.result()
        except KilledWorker as error:
            raise ConnectionError(f"workers keep dying, perhaps out of memory: {error}") from None
        except CancelledError:
            if losses_before == self._losses:
                self._losses += 1
                self._losses_in_a_row += 1
                self._require_cluster()
                self._sent.clear()
                self._wait_for_a_worker()
            raise
        self._losses_in_a_row = 0
        return result

    def _abandon(self, futures: Sequence[Any]) -> None:
        if futures and self.client.status == "running":
            self.client.cancel(futures)

    def _require_cluster(self) -> None:
        if self.client.status != "running" or self._losses_in_a_row > _RESENDS:
            raise ConnectionError("the Dask cluster was lost, or keeps losing its workers.")

    def _count_workers(self) -> None:
        self._require_cluster()
        self.workers, self._counted = max(len(self.client.nthreads()), 1), time.monotonic()

    def _wait_for_a_worker(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler has had no worker for {_FIRST_WORKER_S} s. "
                "Start one with `dask worker ADDRESS`."
            ) from None
        self._count_workers()

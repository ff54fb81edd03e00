"""Run realizations on a Dask cluster. Workers need this package, but none of the user's files."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from abm import __version__
from abm.engine.model_base import Cautions
from abm.errors import InputError
from abm.montecarlo.realize import Realizer
from abm.montecarlo.shipping import Parcel, pack, realize_in_worker

_CONNECT_S, _FIRST_WORKER_S, _RESENDS = 10, 120, 3


@contextmanager
def connect(scheduler: Any) -> Iterator[ClusterRunner]:
    """`scheduler` is an address, or a `distributed.Client`, which is left open."""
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


class ClusterRunner:
    def __init__(self, client: Any) -> None:
        self.client, self.warn = client, Cautions()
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

    def run(self, realizer: Realizer, indices: Sequence[int]) -> Generator[tuple[int, bytes]]:
        """Yield each realization's index and file content, as they finish.

        Dask reruns the tasks of a worker that dies. If the parcel itself is lost, with every
        worker that held it, it is sent again.
        """
        waiting, parcel = dict.fromkeys(indices), pack(realizer)
        for _ in range(1 + _RESENDS):
            try:
                for index, content in self._attempt(parcel, list(waiting)):
                    del waiting[index]
                    yield index, content
                return
            except CancelledError:
                if self.client.status != "running":
                    break
                self._wait_for_a_worker()
        raise ConnectionError("the Dask cluster was lost, or keeps losing its workers.")

    def _attempt(self, parcel: Parcel, indices: list[int]) -> Iterator[tuple[int, bytes]]:
        from distributed import KilledWorker, as_completed

        client = self.client
        [sent] = client.scatter([parcel], broadcast=True, hash=False)
        running = as_completed(loop=client.loop)
        try:
            while indices or not running.is_empty():
                # A short queue, so that finished work cannot pile up on the workers.
                room = 4 * max(sum(client.nthreads().values()), 1) - running.count()
                for index in indices[: max(room, 0)]:
                    running.add(client.submit(realize_in_worker, sent, index, pure=False))
                    indices.pop(0)
                for future in running.next_batch():
                    index, content, messages = future.result()
                    self.warn(*messages)
                    yield index, content
        except KilledWorker as error:
            raise ConnectionError(f"workers keep dying, perhaps out of memory: {error}") from None
        finally:
            if client.status == "running":
                client.cancel([sent])  # and with it every task that is left

    def _wait_for_a_worker(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler has had no worker for {_FIRST_WORKER_S} s. "
                "Start one with `dask worker ADDRESS`."
            ) from None

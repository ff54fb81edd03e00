"""Run realizations on this machine."""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor

import joblib

from abm.engine.model_base import Cautions
from abm.montecarlo.realize import Realizer
from abm.montecarlo.shipping import pack, realize_in_worker

_WORTH_WORKERS_S = 2.0  # about what it takes to start them


class LocalRunner:
    """With `workers=None` it uses all cores, unless the job is too short to repay starting them."""

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or joblib.cpu_count()
        self.automatic = workers is None
        self.each_s = 0.0
        self.warn = Cautions()

    def run(self, realizer: Realizer, indices: Sequence[int]) -> Generator[tuple[int, bytes]]:
        """Yield each realization's index and file content, as they finish."""
        waiting = list(indices)
        while waiting and self._stay_here(len(waiting)):
            index, started = waiting.pop(0), time.process_time()
            content = realizer.realize(index, self.warn).to_bytes()
            self.each_s = time.process_time() - started
            yield index, content
        if waiting:
            yield from self._in_workers(realizer, waiting)

    def _stay_here(self, count: int) -> bool:
        return self.workers == 1 or (self.automatic and self.each_s * count < _WORTH_WORKERS_S)

    def _in_workers(self, realizer: Realizer, indices: list[int]) -> Generator[tuple[int, bytes]]:
        parcel = pack(realizer)
        pool = joblib.Parallel(
            self.workers,
            backend="loky",
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=100_000,
            initializer=_prepare_worker,
            initargs=(os.getpid(),),
        )
        finished = pool(joblib.delayed(realize_in_worker)(parcel, index) for index in indices)
        try:
            for index, content, messages in finished:
                self.warn(*messages)
                yield index, content
        except BrokenExecutor:
            raise ChildProcessError(
                "a worker process died, perhaps out of memory. Try fewer --workers."
            ) from None
        finally:
            with warnings.catch_warnings(action="ignore"):  # of tasks cancelled on an error
                finished.close()


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # On Windows a launcher stands between the two, so the test would misfire.
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()

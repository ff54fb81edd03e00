"""Run tasks on this machine."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures as standard
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.backend import resource_tracker as loky_tracker

from abm.kernels.compiling import time_compiling
from abm.montecarlo.pickling import Payload, PayloadFile
from abm.montecarlo.runner import Runner, T
from abm.montecarlo.worker_start import prepare_worker
from abm.results.scratch import ScratchFolder

_WORTH_WORKERS_S = 2.0  # about what it takes to start them
_IDLE_S = 300
_THREADS = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")]
_STOP_SIGNALS = [own for own in signal.Signals if own.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_DIED = "a worker process died, perhaps out of memory. Try fewer --workers."
# The last run's workers, by their number. They wait a while for the next run.
_idle: dict[int, _Pool] = {}


class LocalRunner(Runner):
    """Runs tasks in a pool of processes on this machine.

    With `workers=None` it times the first tasks in the main process. It then uses all cores, unless
    the rest of the work is too short to repay starting them.
    """

    def __init__(self, workers: int | None, *, uses_main: bool = False) -> None:
        super().__init__()
        is_daemon = multiprocessing.current_process().daemon  # it may not start processes
        self.workers = 1 if is_daemon else workers or joblib.cpu_count()
        self.uses_main, self._automatic = uses_main, workers is None
        self._weight_s = 0.0
        self._pool: _Pool | None = None

    def run(self, tasks: Iterable[T]) -> Generator[tuple[T, Any]]:
        waiting = deque(tasks)
        left = sum(task.weight for task in waiting)
        while waiting and self._stays_here(left, len(waiting)):
            task, loading_s = waiting.popleft(), [0.0]
            started = time.perf_counter()
            # Compiling or loading the kernels happens once, so it says nothing of the rest.
            with time_compiling(loading_s.append):
                result = task.run_here()
            self._weight_s = (time.perf_counter() - started - sum(loading_s)) / task.weight
            left -= task.weight
            yield task, result
        yield from super().run(waiting)

    def start(self) -> None:
        if self.workers > 1 and not self._automatic:
            self._started()

    def close(self) -> None:
        count = self.workers - self.uses_main
        if self._pool and isinstance(sys.exception(), KeyboardInterrupt):
            self._pool.kill()  # or the exit would wait for workers that are still starting
        elif self._pool and _idle.setdefault(count, self._pool) is not self._pool:
            self._pool.shutdown()
        self._pool = None

    def _stays_here(self, weight: float, tasks: int) -> bool:
        brief = tasks == 1 or self._weight_s * weight < _WORTH_WORKERS_S
        return self.workers == 1 or (self._automatic and brief and self._pool is None)

    def _started(self) -> _Pool:
        count = self.workers - self.uses_main
        self._pool = self._pool or _still_alive(_idle.pop(count, None))
        if self._pool is None:
            while _idle:
                _idle.popitem()[1].shutdown()
            threads = str(max(joblib.cpu_count() // self.workers, 1))
            # loky renews a worker that has grown, as one with a new feeder has. No work is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            with _holding_interrupts():
                self._pool = _Pool(
                    count,
                    timeout=_IDLE_S,
                    initializer=prepare_worker,
                    initargs=(os.getpid(),),
                    env={name: os.environ.get(name, threads) for name in _THREADS},
                )
                self._pool.submit(int)  # the first task starts the processes
        return self._pool

    @cached_property
    def _scratch(self) -> ScratchFolder:
        return ScratchFolder()

    def _deliver(self, payload: Payload) -> Payload | PayloadFile:
        """Write a large payload to a file, so that workers share one copy of its arrays."""
        if payload.is_large:
            with suppress(OSError):
                saved = payload.save(self._scratch.path / payload.token)
                weakref.finalize(saved, _remove, saved.path)
                return saved
        return payload

    def _submit(self, function: Callable, *arguments: Any) -> Any:
        try:
            return self._started().submit(_in_folder, Path.cwd(), function, *arguments)
        except standard.BrokenExecutor:
            raise ChildProcessError(_DIED) from None

    def _finished(self, futures: Sequence[Any], *, wait: bool) -> Iterable[Any]:
        return standard.wait(futures, None if wait else 0, standard.FIRST_COMPLETED).done

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except standard.BrokenExecutor:
            raise ChildProcessError(_DIED) from None

    def _abandon(self, futures: Sequence[Any]) -> None:
        if self._pool and not all(future.done() for future in futures):
            self._pool.kill()
            self._pool = None


class _Pool(ProcessPoolExecutor):
    """A pool that can be interrupted quietly at any moment, even while its workers start."""

    _last: standard.Future | None = None

    def submit(self, function: Callable, *arguments: Any) -> standard.Future:
        with _holding_interrupts():  # any call may start workers, as idle ones leave
            self._last = future = super().submit(function, *arguments)
        return future

    def kill(self) -> None:
        """Stop the workers now, whatever they are doing."""
        # loky prints a KeyError if it kills them while a task has yet to enter its queue.
        deadline = time.monotonic() + 2
        while self._last and not (self._last.running() or self._last.done()):
            if time.monotonic() > deadline:
                break
            time.sleep(0.005)
        self.shutdown(kill_workers=True)

    def _setup_queues(self, *reducers: Any) -> None:
        super()._setup_queues(*reducers, queue_size=30_000)  # every task enters it at once


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Put off an interruption until the block ends. Processes started in it never get Ctrl-C."""
    held: list[int] = []
    with ExitStack() as undo:
        # Blocking a signal does not put it off, since any other thread may take it for this one.
        if threading.current_thread() is threading.main_thread():
            for number in _STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    undo.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: held.append(number))
        if sys.platform != "win32":
            # Starting either of these helper processes may unblock the signal, so they come first.
            resource_tracker.ensure_running()
            loky_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # children inherit it
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if held:
        signal.raise_signal(held[0])


def _still_alive(pool: _Pool | None) -> _Pool | None:
    with suppress(RuntimeError):  # it is broken, or shut down
        if pool:
            pool.submit(int)
            return pool
    return None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _in_folder(folder: Path, function: Callable, *arguments: Any) -> Any:
    """Call `function` in the run's working folder, since workers are reused between runs."""
    os.chdir(folder)
    return function(*arguments)

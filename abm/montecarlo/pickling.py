"""Pickle feeders and the user's rules, for processes that may not see the user's files."""

from __future__ import annotations

import functools
import io
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from abm.errors import RuleError
from abm.montecarlo.user_code import CACHED_FUNCTION, is_users, user_modules

_LARGE_BYTES = 2**20
# Dask runs tasks in threads, and rules may keep state on their classes.
ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Payload:
    """An object that is pickled once, however many workers it is sent to.

    Attributes:
        token: A unique name, by which a worker knows a payload that it has already opened.
        buffers: The pickle, and then each large array, which stays apart to be memory-mapped.
        broadcast: Whether every worker will need it.
    """

    token: str
    buffers: list[np.ndarray]
    broadcast: bool = False

    @property
    def is_large(self) -> bool:
        return sum(map(len, self.buffers)) >= _LARGE_BYTES

    def open(self) -> Any:
        return _unpickle(self.buffers)

    def save(self, path: Path) -> PayloadFile:
        """Write it to `path`, which must be in a `ScratchFolder`: opening a pickle can run code."""
        sizes = np.array([len(self.buffers), *map(len, self.buffers)], np.int64)
        draft = path.with_name(f"{path.name}.{self.token}")
        try:
            with draft.open("wb") as file:
                for buffer in (sizes, *self.buffers):
                    file.seek(_aligned(file.tell()))
                    file.write(buffer.data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        return PayloadFile(path)


@dataclass(frozen=True, eq=False)
class PayloadFile:
    """A payload in a file, whose arrays are shared by all the processes that open it."""

    path: Path

    @property
    def token(self) -> str:
        return self.path.name

    def open(self) -> Any:
        # Copied on writing, since a read-only array would need kernels compiled for it.
        content = np.asarray(np.memmap(self.path, np.uint8, "c"))
        end, buffers = 8 * (1 + int(content[:8].view(np.int64)[0])), []
        for size in content[8:end].view(np.int64).tolist():
            end = _aligned(end) + size
            buffers.append(content[end - size : end])
        return _unpickle(buffers)


def _aligned(place: int) -> int:
    return -(-place // 64) * 64


def _unpickle(buffers: Sequence[np.ndarray]) -> Any:
    try:
        return pickle.loads(buffers[0].data, buffers=buffers[1:])
    except (ImportError, AttributeError) as error:
        raise Unsendable(str(error)) from error


class Unsendable(RuleError):
    """The user's code holds something that cannot be pickled, or unpickled in a worker."""

    def __str__(self) -> str:
        return (
            "The rules or reporters hold something that cannot be sent to another process "
            f"({self.args[0]}). Make it inside a method, or run with --workers 1."
        )


class _Pickler(cloudpickle.Pickler):
    """Also pickles the user's `lru_cache` and `cached_property`, without their cached values."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CACHED_FUNCTION) and is_users(item.__module__):
            return _cache_again, (item.__wrapped__, item.cache_parameters())
        if isinstance(item, functools.cached_property):
            return functools.cached_property, (item.func,), {"attrname": item.attrname}
        return super().reducer_override(item)


def _cache_again(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def pack(item: Any, code: Iterable[Any] = (), *, broadcast: bool = False) -> Payload:
    """Pickle `item`, with the user's modules that define `code`, which workers may lack."""
    file, arrays = io.BytesIO(), []

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE_BYTES:
            return True
        arrays.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in user_modules(code) if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(file, protocol=5, buffer_callback=keep_inside).dump(item)
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise Unsendable(error) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return Payload(uuid.uuid4().hex, [np.frombuffer(file.getvalue(), np.uint8), *arrays], broadcast)


def is_small(item: Any) -> bool:
    """Return whether `item` pickles to under a megabyte, without pickling all of a large one."""

    class Short(io.BytesIO):
        def write(self, content: Any) -> int:
            if self.tell() + memoryview(content).nbytes > _LARGE_BYTES:
                raise OverflowError
            return super().write(content)

    try:
        _Pickler(Short(), protocol=5).dump(item)
    except Exception:
        return False
    return True

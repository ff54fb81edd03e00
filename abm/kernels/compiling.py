"""The decorators that compile kernels with numba, and the cache that keeps their code between runs.

- `kernel` is the general one, and the only one whose function may create arrays.
- `lean_kernel` leaves out numba's reference counting, so it is quicker to compile and to run.
- `inlined` is a `lean_kernel` that is copied into each kernel that calls it.
- `fused_kernel` and `fused_inlined` may also use fused multiply-add, which changes the last bit.
"""

import hashlib
import multiprocessing
import os
import pickle
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

from numba import config, types
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache
from numba.core.registry import CPUDispatcher

from abm.errors import InputError

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the model's kernels use vector instructions that run only "
        "when compiled. Unset it. To step through the agents in a debugger, use "
        "abm.FeederModel(compiled=False)."
    )

F = TypeVar("F", bound=Callable[..., Any])

# numba watches only a kernel's own file, but a kernel holds copies of those that it calls.
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted(p for room in ("kernels", "physics") for p in _PACKAGE.glob(f"{room}/[a-z]*.py"))
_SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def private_folder() -> Path:
    """Return a temporary folder that no other user can write, since what is in it will be run.

    Raises:
        OSError: If it cannot be made, or if something else has its name.
    """
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows has a folder for each user
    folder = Path(tempfile.gettempdir()) / f"transformer-abm-{user}"
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    is_shared = user is not None and (found.st_uid != user or found.st_mode & 0o077)
    if is_shared or not stat.S_ISDIR(found.st_mode):
        raise PermissionError(f"{folder} is not this user's alone")
    return folder


# The first of numba's locators, for NUMBA_CACHE_DIR, is public only in its later versions.
_InChosenFolder: Any = CompileResultCacheImpl._locator_classes[0]


class _InPrivateFolder(_InChosenFolder):
    """The last resort, if neither the package's folder nor the home folder can be written."""

    def get_cache_path(self) -> str:
        return str(private_folder() / self.get_suitable_cache_subpath(self._py_file))

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        with suppress(OSError):
            locator = cls(py_func, py_file)
            locator.get_source_stamp()
            locator.ensure_cache_path()
            return locator
        return None


class _CacheLocation(CompileResultCacheImpl):
    """Chooses a kernel's cache folder, and puts the hash of the source in its files' names."""

    _locator_classes: Any = (*CompileResultCacheImpl._locator_classes, _InPrivateFolder)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_SOURCE_HASH}"


class _CheckedFiles(IndexDataCacheFile):
    """A kernel's index and code files. A damaged one counts as absent, and so is written again.

    Unpickling damaged bytes can raise any exception. Damaged machine code would raise none, and
    might crash the process, so it carries a checksum.
    """

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        with suppress(Exception):
            checksum, content = super()._load_data(name)
            if zlib.crc32(content) == checksum:
                return pickle.loads(content)
        return None

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        super()._save_data(name, (zlib.crc32(content), content))


class _Cache(FunctionCache):
    """A kernel's cache on disk. Saving to it deletes what older source code left there."""

    _impl_class = _CacheLocation

    def __init__(self, py_func: Any) -> None:
        super().__init__(py_func)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk is no reason to stop a run
            super().save_overload(sig, data)
            name = self._impl.filename_base.partition("-")[0]
            for path in Path(self.cache_path).glob(f"{name}-*.nb[ic]"):
                if _SOURCE_HASH not in path.name:
                    path.unlink()


class _InnerKernel(CPUDispatcher):
    """A kernel as other kernels call it. Its code is cached as a part of theirs."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile it again for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it.

    The wrapper that unpacks Python's objects is slow to compile, so other kernels call a second
    dispatcher, which has none.
    """

    def __init__(self, py_func: Any, locals: Any, targetoptions: Any) -> None:
        options = {"no_cfunc_wrapper": True, **targetoptions}
        self._inner = _InnerKernel(py_func, locals, {"no_cpython_wrapper": True, **options})
        super().__init__(py_func, locals, options)
        with suppress(RuntimeError):  # no folder can be written
            self._cache = _Cache(py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._inner._numba_type_


class _CompileNotice(event.Listener):
    """Tells the user, once, that the run is waiting for the compiler. Workers say nothing."""

    given = False

    def on_start(self, event: Any) -> None:
        kernel = event.data["dispatcher"]
        if isinstance(kernel, _Kernel) and not (self.given or multiprocessing.parent_process()):
            self.given = True
            later = "Later runs reuse it."
            if isinstance(kernel._cache, NullCache):
                later = "To do so only once, set NUMBA_CACHE_DIR to a folder that you can write."
            print(f"Compiling the model, which takes some seconds. {later}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def time_compiling(callback: Callable[[float], object]) -> AbstractContextManager[Any]:
    """Time the compiling and loading of kernels within a `with` block.

    At the block's end `callback` gets the seconds spent, unless there was nothing to time.
    """
    return event.install_timer("numba:compiler_lock", callback)


def _compiler(**options: Any) -> Callable[[F], F]:
    # NumPy's error model leaves out the zero check on division, which would stop vectorising.
    options |= {"nopython": True, "error_model": "numpy"}

    def compile_(function: Any) -> Any:
        return _Kernel(function, {}, options)

    return compile_


_LEAN: Any = {"_nrt": False, "fastmath": False}
_FUSED: Any = {"_nrt": False, "fastmath": {"contract"}}
kernel = _compiler(_nrt=True, fastmath=False)
lean_kernel = _compiler(**_LEAN)
fused_kernel = _compiler(**_FUSED)
inlined = _compiler(forceinline=True, **_LEAN)
fused_inlined = _compiler(forceinline=True, **_FUSED)

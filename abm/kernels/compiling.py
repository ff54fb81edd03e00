"""The decorators that compile kernels, and where the compiled code is kept between runs."""

import hashlib
import multiprocessing
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

from numba import types
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.registry import CPUDispatcher

F = TypeVar("F", bound=Callable[..., Any])

# numba watches only a kernel's own file, but a kernel holds copies of those that it calls.
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted(p for room in ("kernels", "physics") for p in _PACKAGE.glob(f"{room}/[a-z]*.py"))
_SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def private_folder() -> Path:
    """A temporary folder that no other user can write, since what is in it will be run.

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


class _Files(CompileResultCacheImpl):
    _locator_classes: Any = (*CompileResultCacheImpl._locator_classes, _InPrivateFolder)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_SOURCE_HASH}"


class _Cache(FunctionCache):
    _impl_class = _Files

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk is no reason to stop a run
            super().save_overload(sig, data)
            name = self._impl.filename_base.partition("-")[0]
            for path in Path(self.cache_path).glob(f"{name}-*.nb[ic]"):
                if _SOURCE_HASH not in path.name:
                    path.unlink()


class _Called(CPUDispatcher):
    """A kernel as other kernels call it. It is kept as a part of them."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile it again for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. The code that unpacks Python's objects is slow to compile."""

    def __init__(self, py_func: Any, locals: Any, targetoptions: Any) -> None:
        options = {"no_cfunc_wrapper": True, **targetoptions}
        self._called = _Called(py_func, locals, {"no_cpython_wrapper": True, **options})
        super().__init__(py_func, locals, options)
        with suppress(RuntimeError):  # no folder can be written
            self._cache = _Cache(py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._called._numba_type_


class _Notice(event.Listener):
    """Says once why the run is waiting. Workers leave that to the main process."""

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


event.register("numba:compile", _Notice())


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


# Only a `kernel` may make arrays. The rest count no references to them, which is quicker to
# compile and to run. "Fused" ones may round a product and a sum as one.
_LEAN: Any = {"_nrt": False, "fastmath": False}
_FUSED: Any = {"_nrt": False, "fastmath": {"contract"}}
kernel = _compiler(_nrt=True, fastmath=False)
lean_kernel = _compiler(**_LEAN)
fused_kernel = _compiler(**_FUSED)
inlined = _compiler(forceinline=True, **_LEAN)
fused_inlined = _compiler(forceinline=True, **_FUSED)

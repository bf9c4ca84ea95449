"""How hot loops are compiled. Nothing outside this package touches numba's internals."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys

from snakecircus import tuning

Function = TypeVar("Function", bound=Callable)


def kernel(function: Function) -> Function:
    """Compiles on first use and caches the code. Kernels release the GIL, so plain threads run them in parallel.

    numba renews its cache when a kernel's own file changes. This adds the tuning values, and the files of the compiled
    helpers that it imports.
    """
    return _cached(function, fastmath=True)


def exact_kernel(function: Function) -> Function:
    """A kernel that other kernels call. Its arithmetic is exactly as written, for the reason that `inner` gives."""
    return _cached(function, fastmath=False)


def _cached(function: Function, fastmath: bool) -> Function:
    compiled: Any = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    if isinstance(compiled, Dispatcher):
        cast(Any, compiled)._cache = _KernelCache(function)
    return cast(Function, compiled)


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        helpers = [sys.modules[name] for name in sorted(_helper_modules(function.__module__))]
        index = self._cache_file
        index._source_stamp = index._source_stamp, [_digest(str(own.__file__)) for own in (tuning, *helpers)]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all of its compiler, in every job. Compiled code needs only the runtime."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def inner(function: Function) -> Function:
    """A helper of kernels that allocates nothing. It skips numba's reference counts, which cost more than it does.

    Its arithmetic is exactly as written. A helper is optimised both alone and within its caller, and which copy runs
    depends on whether the cache was used, so any freedom would make the first run round differently.
    """
    options = {
        "fastmath": False,
        "error_model": "numpy",
        "_nrt": False,
        "no_cpython_wrapper": True,
        "forceinline": True,
    }
    return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]


def _helper_modules(module: str) -> set[str]:
    """The other modules whose compiled functions a module imports, at any depth."""
    names = vars(sys.modules[module]).values()
    direct = {value.__module__ for value in names if isinstance(value, Dispatcher | _Intrinsic)} - {module}
    return direct.union(*map(_helper_modules, direct))


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()

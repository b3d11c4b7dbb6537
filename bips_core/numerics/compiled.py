"""Compile kernels with numba on first use, cache them, and keep the compile time out of measured CPU time."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from bips_core.numerics import numba_private
from bips_core.numerics.kernel_cache import KernelCache

_OPTIONS = {"error_model": "numpy", **numba_private.NO_C_WRAPPER}
_CACHE = KernelCache(
    Path(__file__).resolve().parents[1], numba_private.COMPILER, os.environ.get("NUMBA_CACHE_DIR")
)


class _Compiling(threading.local):
    seconds = 0.0  # of this thread's CPU time
    scope: ExitStack | None = None  # ends when the outermost kernel has been compiled, with its callees
    has_turn = False


_compiling = _Compiling()


def kernel(function: Callable[..., Any], *liberties: str) -> Any:
    """Compile `function` with numba. NaN and infinities keep their meaning, since log-weights hold both."""
    dispatcher = numba.njit(function, nogil=True, fastmath=set(liberties) or False, **_OPTIONS)
    if dispatcher is not function:  # as it is when NUMBA_DISABLE_JIT is set
        numba_private.around_compiling(dispatcher, _off_the_clock)
        if _CACHE.covers(Path(function.__code__.co_filename).resolve()):
            name = f"{function.__module__}.{function.__qualname__}"
            numba_private.use_cache(dispatcher, _CACHE, name, _take_turn)
    return dispatcher


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be taken in any fixed order, so that they are vectorised.

    A loop that sums floats must not also store. The compiler would give it a second version, in another
    order, for arrays that happen to lie close together, and the bits would depend on their addresses.
    """
    return kernel(function, "reassoc", "contract")


def polynomial_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may round a product and a sum as one, but keeps its operations in order."""
    return kernel(function, "contract")


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of other kernels, compiled once for them all. It rounds as a `polynomial_kernel` does."""
    return register_jitable(forceinline=True, fastmath={"contract"}, **_OPTIONS)(function)


def shared(function: Callable[..., Any]) -> Any:
    """Plain Python that kernels may call too. From Python, it compiles only the kernels that it meets."""
    return register_jitable(fastmath=False, **_OPTIONS)(function)


def cpu_clock() -> float:
    """CPU seconds that this thread has spent on anything but compiling and loading kernels."""
    return time.thread_time() - _compiling.seconds


@contextmanager
def _off_the_clock() -> Iterator[None]:
    if _compiling.scope is not None:
        yield
        return
    before = cpu_clock()
    try:
        with ExitStack() as _compiling.scope:
            yield
    finally:
        _compiling.scope, _compiling.has_turn = None, False
        _compiling.seconds = time.thread_time() - before


def _take_turn() -> None:
    if _compiling.scope is not None and not _compiling.has_turn:
        _compiling.has_turn = True
        _compiling.scope.enter_context(_CACHE.turn())


@inlined
def span(start: int, stop: int) -> range:
    """An unsigned range: indexing by it needs no check for negative indices, which stops vectorising."""
    return range(numba.uint64(start), numba.uint64(stop))

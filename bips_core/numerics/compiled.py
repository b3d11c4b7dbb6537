"""How kernels are compiled: on first use, once per installation, and off the clock.

numba's cache notices edits to a kernel's own file only. After editing a kernel that another file
calls, delete the `__pycache__` folders.
"""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

_this_thread = threading.local()


def kernel(function: Callable[..., Any], *liberties: str, inline: bool = False) -> Any:
    """Compile `function` with numba. NaN and infinities keep their meaning, since log-weights hold both."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": set(liberties) or False,
        "inline": "always" if inline else "never",
    }
    dispatcher = numba.njit(function, **options)
    if hasattr(dispatcher, "compile"):  # a plain function when NUMBA_DISABLE_JIT is set
        _cache_on_disk(dispatcher)
        dispatcher.compile = _in_turn(dispatcher.compile, dispatcher.stats.cache_path)
    return dispatcher


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be taken in any fixed order, so that they are vectorised."""
    return kernel(function, "reassoc", "contract")


def polynomial_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may round a product and a sum as one, but keeps its operations in order."""
    return kernel(function, "contract")


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of other kernels."""
    return kernel(function, inline=True)


def cpu_clock() -> float:
    """CPU seconds that this thread has spent on anything but compiling and loading kernels."""
    return time.thread_time() - getattr(_this_thread, "compile_seconds", 0.0)


def _cache_on_disk(dispatcher: Any) -> None:
    """Cache beside the source or in the home folder, else in a private temporary folder, else not at all."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        chosen = numba.config.CACHE_DIR
        with suppress(RuntimeError, OSError, AttributeError):
            folder = Path(tempfile.gettempdir(), f"bips-kernels-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            # A cache holds machine code: never load one that another user could have written.
            if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o022:
                numba.config.CACHE_DIR = str(folder)
                dispatcher.enable_caching()
        numba.config.CACHE_DIR = chosen


def _in_turn(compile_or_load: Callable[[Any], Any], folder: str | None) -> Callable[[Any], Any]:
    """Make processes take turns, so that the first compiles and the others load its result."""

    def compile_in_turn(signature: Any) -> Any:
        if getattr(_this_thread, "compiling", False):  # a callee of the kernel being compiled
            return compile_or_load(signature)
        before = cpu_clock()
        _this_thread.compiling = True
        try:
            with global_compiler_lock, _locked(folder):
                return compile_or_load(signature)
        finally:
            _this_thread.compiling = False
            _this_thread.compile_seconds = time.thread_time() - before

    return compile_in_turn


@contextmanager
def _locked(folder: str | None) -> Iterator[None]:
    """Hold a lock on the cache folder, where the system has such locks."""
    handle = None
    if folder is not None:
        with suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            fcntl.flock(handle, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if handle is not None:
            os.close(handle)


@inlined
def span(start: int, stop: int) -> range:
    """An unsigned range: indexing by it needs no check for negative indices, which stops vectorising."""
    return range(numba.uint64(start), numba.uint64(stop))

"""Every private part of numba that we use. pyproject.toml bounds numba by the versions this is known to fit.

numba's own cache notices edits to a kernel's own file only, raises if a file is damaged or cannot be written,
and lets every process compile at once. It has no public way to be replaced.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from bips_core.numerics.kernel_cache import KernelCache, digest

COMPILER = f"{sys.version} {np.__version__} {numba.__version__} {llvmlite.__version__}"
NO_C_WRAPPER = {"no_cfunc_wrapper": True}  # nothing calls a kernel from C, and the wrapper is slow to compile
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def around_compiling(dispatcher: Any, context: Callable[[], AbstractContextManager[None]]) -> None:
    """Enter `context` whenever the dispatcher compiles or loads a signature."""
    compile_or_load = dispatcher.compile

    def compile_within(signature: Any) -> Any:
        with context():
            return compile_or_load(signature)

    dispatcher.compile = compile_within


def use_cache(dispatcher: Any, files: KernelCache, name: str, on_miss: Callable[[], None]) -> None:
    """Keep the dispatcher's machine code in `files`, which are read again after `on_miss` has returned."""
    dispatcher._cache = _Cache(files, name, on_miss)


def array_data(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, Any]:
    """For an intrinsic: LLVM's pointer to an array's first entry, and its type of an entry."""
    return context.make_array(kind)(context, builder, array).data, context.get_data_type(kind.dtype)


def as_entry(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A value as an array of that kind stores it: a boolean is a bit, and is stored as a byte."""
    return context.get_value_as_data(builder, kind.dtype, value)


class _Cache(NullCache):
    def __init__(self, files: KernelCache, name: str, on_miss: Callable[[], None]) -> None:
        self.files, self.name, self.on_miss = files, name, on_miss

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = self._key(signature, context)
        if (content := self.files.read(key)) is None:
            self.on_miss()
            if (content := self.files.read(key)) is None:
                return None
        rtsys.initialize(context)  # all that machine code needs; the rest of the compiler is slow to import
        with suppress(Exception):
            return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses, which hold in this process only
            self.files.write(self._key(signature, result.target_context), dumps(result._reduce()))

    def _key(self, signature: Any, context: Any) -> str:
        processor = context.codegen().magic_tuple()
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        return f"{self.name}-{digest(str(signature), processor, settings)}"

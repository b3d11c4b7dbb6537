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


def machine_address(dispatcher: Any, argument_types: tuple[Any, ...]) -> int:
    """Where the kernel's code for these types lies, once it has been compiled or loaded."""
    dispatcher.compile(numba.int64(*argument_types))
    compiled = dispatcher.overloads[argument_types]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def call_machine_code(context: Any, builder: Any, address: Any, argument_types: Any, arguments: Any) -> Any:
    """For an intrinsic: call what `machine_address` found, and pass on any exception that it raises."""
    convention = context.call_conv
    function = builder.inttoptr(
        address, convention.get_function_type(numba.int64, argument_types).as_pointer()
    )
    status, result = convention.call_function(builder, function, numba.int64, argument_types, arguments)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """For an intrinsic: the value with no `meminfo` in any of its arrays."""
    if isinstance(kind, numba.types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for i, member in enumerate(kind if isinstance(kind, numba.types.BaseTuple) else ()):
        value = builder.insert_value(
            value, without_owners(context, builder, member, builder.extract_value(value, i)), i
        )
    return value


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

"""Calling kernels and reaching arrays by their addresses.

numba compiles a copy of a kernel into each that names it. One that is called by its address is compiled once,
and only if it is needed.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from bips_core.numerics.numba_private import call_machine_code, without_owners


@intrinsic
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns an int64. `arguments` is a tuple of the very types it was compiled for."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        each = [builder.extract_value(given[1], i) for i in range(len(arguments))]
        return call_machine_code(context, builder, given[0], tuple(arguments), each)

    return types.int64(types.int64, arguments), generate


def _pointer_to(kind: Any) -> Any:
    def at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            return builder.inttoptr(given[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), generate

    return intrinsic(at)


floats_at, words_at = _pointer_to(types.float64), _pointer_to(types.uint64)


@intrinsic
def unowned(typing: Any, value: Any) -> Any:
    """Nested tuples whose arrays count no references, which is slow. The originals must outlive them."""
    return value(value), lambda context, builder, signature, given: without_owners(
        context, builder, value, given[0]
    )

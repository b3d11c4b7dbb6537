"""Two operations on neighbouring array entries that kernels make in one vector instruction.

The compiler does not find these by itself. Each Python function says what its instruction does.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from bips_core.numerics.arrays import Array
from bips_core.numerics.numba_private import array_data, as_entry

FILLED = 4
COUNTED = 16


def fill_lanes(out: Array, place: Any, value: Any) -> None:
    out[place : place + FILLED] = value


def count_lanes_below(points: Array, place: Any, limit: float) -> Any:
    return (points[place : place + COUNTED] < limit).sum()


def _lanes_at(context: Any, builder: Any, kind: Any, array: Any, place: Any, lanes: int) -> Any:
    first, entry = array_data(context, builder, kind, array)
    return builder.bitcast(builder.gep(first, [place]), ir.VectorType(entry, lanes).as_pointer())


def _in_every_lane(builder: Any, value: Any, lanes: int) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    for lane in range(lanes):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@intrinsic
def _fill(typing: Any, out: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        stored = as_entry(context, builder, out, arguments[2])
        target = _lanes_at(context, builder, out, arguments[0], arguments[1], FILLED)
        builder.store(_in_every_lane(builder, stored, FILLED), target, align=1)

    return (types.void(out, types.uint64, out.dtype), generate) if out.layout == "C" else None


@intrinsic
def _count(typing: Any, points: Any, place: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = builder.load(
            _lanes_at(context, builder, points, arguments[0], arguments[1], COUNTED), align=1
        )
        below = builder.fcmp_ordered("<", lanes, _in_every_lane(builder, arguments[2], COUNTED))
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(COUNTED)), ir.IntType(64)))

    return (types.uint64(points, types.uint64, types.float64), generate) if points.layout == "C" else None


@overload(fill_lanes, inline="always", strict=False)
def _compiled_fill(out: Any, place: Any, value: Any) -> Any:
    return lambda out, place, value: _fill(out, place, value)


@overload(count_lanes_below, inline="always", strict=False)
def _compiled_count(points: Any, place: Any, limit: Any) -> Any:
    return lambda points, place, limit: _count(points, place, limit)

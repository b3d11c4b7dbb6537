"""The kernel that runs a program's instructions, a tile of particles at a time.

States are columns of floats here: (coordinate, particle). A place is `index * AREAS + area`.
"""

from typing import NamedTuple

import numpy as np

from bips_core.numerics.addresses import call_at, floats_at
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel, span

INPUTS, REGISTERS, SOURCE, TARGET, EXTRA, LANES_AT = range(6)
AREAS = 8
WIDTH = 8  # of an instruction
DONE = -1
_PADDING = 8  # floats between registers, lest they all fall on the same sets of the cache
NO_PARENTS, NO_LOG, NO_EXTRA = np.empty(0, np.int32), np.empty((0, 3, 0)), np.empty(0)


class Machine(NamedTuple):
    """A lowered program with its inputs, and the memory in which it works. See `recording.Trace`."""

    instructions: Array
    tile: int
    has_draws: bool
    has_extra: bool
    inputs: Array
    varying: Array
    by_step: Array
    room: Array  # a tile of each coordinate, and then the registers
    areas: Array  # (2, AREAS): the address of each, and the bytes from one of its places to the next


def room_for(tile: int, coordinates: int, registers: int) -> Array:
    return np.empty((coordinates + registers + 1) * (tile + _PADDING))


@inlined
def load_step(machine: Machine, row: int) -> None:
    for j in range(machine.varying.size):
        machine.inputs[machine.varying[j]] = machine.by_step[row, j]


@kernel
def run(
    machine: Machine,
    row: int,
    lanes: Array,
    source: Array,
    parents: Array,
    n: int,
    target: Array,
    extra: Array,
    log: Array,
) -> int:
    """Fill the first n of each column of `target`, and of `extra`, from those of `source` or their `parents`.

    Returns DONE, or the instruction that needs numpy. For one tile, `log` may take each draw and its shapes.
    """
    load_step(machine, row)
    code, areas, stride = machine.instructions, machine.areas, 8 * (machine.tile + _PADDING)
    gathered = (np.int64(machine.room.ctypes.data) + 63) & -64
    areas[0, INPUTS], areas[1, INPUTS] = machine.inputs.ctypes.data, 8
    areas[0, REGISTERS], areas[1, REGISTERS] = gathered + len(source) * stride, stride
    areas[0, LANES_AT], areas[1, TARGET] = lanes.ctypes.data, target.strides[0]
    areas[0, SOURCE], areas[1, SOURCE] = gathered, stride if parents.size else source.strides[0]
    for start in range(0, n, machine.tile):
        count = min(machine.tile, n - start)
        areas[0, TARGET] = np.int64(target.ctypes.data) + 8 * start
        areas[0, EXTRA] = np.int64(extra.ctypes.data) + 8 * start
        if parents.size:
            for j in range(len(source)):
                tile = floats_at(gathered + j * stride)
                for i in span(0, count):
                    tile[i] = source[j, np.uint32(parents[np.uint64(start) + i])]
        else:
            areas[0, SOURCE] = np.int64(source.ctypes.data) + 8 * start
        for k in span(0, len(code)):
            out, a, b = _at(areas, code[k, 1]), _at(areas, code[k, 2]), _at(areas, code[k, 3])
            c, d, e = _at(areas, code[k, 4]), _at(areas, code[k, 5]), _at(areas, code[k, 6])
            if call_at(code[k, 0], (count, out, a, b, c, d, e)):
                return int(np.int64(k))
            if log.size and code[k, 7]:
                for j in range(3):
                    values, is_number = (
                        floats_at(_at(areas, code[k, 1 + j])),
                        code[k, 1 + j] % AREAS == INPUTS,
                    )
                    for i in range(count):
                        log[code[k, 7] - 1, j, i] = values[0 if is_number else i]
    return DONE


@inlined
def _at(areas: Array, place: int) -> int:
    area = np.uint64(place & (AREAS - 1))
    return areas[0, area] + (place >> 3) * areas[1, area]

"""Turn a program into instructions: drop unused values, join operations, choose registers."""

from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bips_core import stats
from bips_core.numerics.arrays import Array
from bips_core.tracing.interpreter import AREAS, EXTRA, INPUTS, LANES_AT, REGISTERS, SOURCE, TARGET, WIDTH
from bips_core.tracing.loops import OPERANDS, loop_address
from bips_core.tracing.program import BOOLEAN, FLOAT, Operation, Program
from bips_core.tracing.stand_ins import LARGEST_WHOLE

# What numpy's operations mean for booleans.
_ON_BOOLEANS = {"add": "logical_or", "multiply": "logical_and", "invert": "logical_not", "astype": "is_true"}
_ON_BOOLEANS |= {f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")}
_GIVEN = {"state": SOURCE, "input": INPUTS, "table": INPUTS}
_REJECTING = ("draw gamma", "draw beta", "draw poisson", "draw binomial")


class Code(NamedTuple):
    """Each instruction is its loop's address, the places of its result and operands, and its row in a log."""

    instructions: Array
    registers: int
    tile: int  # particles that go through all the instructions together
    draws: tuple[tuple[int, int], ...]  # the instruction of each, and its axis of particles
    large: dict[
        int, tuple[str, tuple[bool, ...]]
    ]  # for a density's instruction, the loop for large shapes too

    def widen(self, instruction: int) -> None:
        """Give an instruction that has failed its wider loop. That changes no other result."""
        self.instructions[instruction, 0] = loop_address(*self.large[instruction])


@lru_cache(maxsize=256)
def lowered(program: Program) -> Code:
    """The first result goes to the columns of the target, and a second to the extra column."""
    operations, results = _simplified(program)
    places = {v: op.detail * AREAS + _GIVEN[op.name] for v, op in operations.items() if op.name in _GIVEN}
    targets = [j * AREAS + (EXTRA if k else TARGET) for k, row in enumerate(results) for j in range(len(row))]
    wanted: dict[int, int] = {}
    for value, target in zip((value for row in results for value in row), targets, strict=True):
        if value in places or value in wanted:
            operations[-1 - target], value = Operation("positive", FLOAT, (value,), 0), -1 - target
        wanted[value] = target
    last_use = {argument: value for value, op in operations.items() for argument in op.arguments}
    instructions: list[list[int]] = []
    free: list[int] = []
    draws, large, registers = [], {}, 0
    for value, (name, dtype, arguments, detail) in operations.items():
        if name in _GIVEN:
            continue
        if value not in wanted and not free:
            free, registers = [registers * AREAS + REGISTERS], registers + 1
        places[value] = wanted[value] if value in wanted else free.pop()  # never an operand's: that is slow
        operands = [places[argument] for argument in arguments]
        varied = tuple(place % AREAS != INPUTS for place in operands)
        operands += [INPUTS] * (OPERANDS - len(operands))
        if name.startswith("draw"):
            operands[-1] = LANES_AT
            draws.append((len(instructions), detail))
        elif name.startswith("density") and getattr(stats, law := name.split()[1]).large:
            large[len(instructions)] = f"large {law}", varied
        address = loop_address(name, varied, _ends(name, dtype))
        instructions.append([address, places[value], *operands, len(draws) if name.startswith("draw") else 0])
        done = {a for a in (*arguments, value) if last_use.get(a, value) == value}
        free += sorted(places[a] for a in done if places[a] % AREAS == REGISTERS)
    is_rejecting = any(op.name in _REJECTING for op in operations.values())  # such samplers like long batches
    tile = 1024 if is_rejecting else 512 if registers <= 6 else 256
    return Code(np.array(instructions, np.int64).reshape(-1, WIDTH), registers, tile, tuple(draws), large)


def _ends(name: str, dtype: np.dtype) -> tuple[float, float] | None:
    """The range in which a float holds a whole result as numpy's type would."""
    if dtype.kind not in "iu" or name.startswith(("draw", "take")):
        return None
    return float(max(np.iinfo(dtype).min, -LARGEST_WHOLE)), float(min(np.iinfo(dtype).max, LARGEST_WHOLE))


def _simplified(program: Program) -> tuple[dict[int, Operation], list[list[int]]]:
    """The operations that are needed, by their values, under the names of their loops."""
    same: dict[int, int] = {}
    seen: dict[tuple[Any, ...], int] = {}
    for value, (name, dtype, arguments, detail) in enumerate(program.operations):
        arguments = tuple(same[argument] for argument in arguments)
        if dtype == BOOLEAN:
            name = _ON_BOOLEANS.get(name, name)
        elif dtype != FLOAT:
            name = {"astype": "trunc", "power": "whole_power"}.get(name, name)
        if name == "astype":
            same[value] = arguments[0]
        else:
            operation = Operation(name, dtype, arguments, detail)
            same[value] = seen.setdefault(
                (*operation, value) if name.startswith("draw") else operation, value
            )
    results = [[same[value] for value in result.values] for result in program.results]
    uses = Counter(value for row in results for value in row)
    needed: dict[int, Operation] = {}
    for key, value in reversed(seen.items()):
        if uses[value] or key[0].startswith(("draw", "require")):
            needed[value] = Operation(*key[:4])
            uses.update(key[2])
    return _joined(dict(reversed(needed.items())), uses), results


def _joined(operations: dict[int, Operation], uses: Counter[int]) -> dict[int, Operation]:
    """Join a sum of floats with the products that nothing else uses."""

    def taken(value: int, name: str) -> tuple[int, ...]:
        found = operations[value]
        return operations.pop(value).arguments if found[:2] == (name, FLOAT) and uses[value] == 1 else ()

    for value, (name, dtype, arguments, _) in list(operations.items()):
        if dtype != FLOAT or name not in ("add", "subtract"):
            continue
        a, b = arguments
        if right := taken(b, "multiply"):
            if name == "subtract":
                name, arguments = "subtract_multiply", (*right, a)
            elif left := taken(a, "multiply"):
                name, arguments = "two_products", (*left, *right)
            elif left := taken(a, "multiply_add"):
                name, arguments = "add_two_products", (*left[:2], *right, left[2])
            else:
                name, arguments = "multiply_add", (*right, a)
        elif left := taken(a, "multiply"):
            name, arguments = f"multiply_{name}", (*left, b)
        operations[value] = Operation(name, dtype, arguments, 0)
    return operations

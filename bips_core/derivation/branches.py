"""Run a traced program symbolically, once for each outcome of its discrete random choices.

A choice is a binomial draw, or a comparison or rounding of one continuous draw, as in `rng.random(n) < p`.
So is a `where` by which the state picks one of two draws that could not be added.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import binom

from bips_core.derivation.draws import LAWS, Draw
from bips_core.derivation.polynomials import (
    NonPolynomial,
    Polynomial,
    added,
    combined,
    is_affine,
    is_known,
    scaled,
    subtracted,
)
from bips_core.derivation.recordings import NotDerived, computed
from bips_core.derivation.transforms import transformed
from bips_core.tracing.program import FLOAT, Operation, Program

_ORDERS = ("less", "less_equal", "greater", "greater_equal")
_ROUNDINGS = ("floor", "ceil", "trunc", "rint", "astype")
_Case = tuple[Any, dict[int, Draw], Any]  # an operation's value, the draw that it confines, and its chance


class Branch(NamedTuple):
    values: list[Any]  # of the operations so far; at the end, of the result's coordinates
    draws: dict[int, Draw]  # by their numbers, which are also their names as unknowns
    share: Any  # the chance of its binomial draws

    def chance(self, without: Any = ()) -> Any:
        """That the choices fall this way, leaving out those on some draws."""
        masses = (draw.mass for i, draw in self.draws.items() if draw.interval and i not in without)
        return math.prod(masses, start=self.share)


def branches(name: str, program: Program, inputs: Any, states: Sequence[Any], most: int) -> Iterator[Branch]:
    """`states` has an array or an unknown for each coordinate. If `most` is 1, no choice is followed."""
    waiting, count = [Branch([], {}, 1.0)], 1
    while waiting:
        values, draws, share = branch = waiting.pop()
        for operation in program.operations[len(values) :]:
            given = [values[i] for i in operation.arguments]
            if most == 1 or (cases := _cases(operation, given, branch)) is None:
                values.append(_value(operation, given, inputs, states, branch, most > 1))
                continue
            count -= 1
            for tried, (value, confined, chance) in enumerate(cases):
                if np.any((new := Branch([*values, value], draws | confined, share * chance)).chance() > 0):
                    waiting.append(new)
                    count += 1
                if max(count, tried) > most:
                    raise NotDerived(f"the random choices of {name} can fall in over {most:,} ways")
            break
        else:
            yield Branch([values[i] for i in program.results[0].values], draws, share)


def _value(
    operation: Operation, given: list[Any], inputs: Any, states: Any, branch: Branch, inverts: bool
) -> Any:
    name, known = operation.name, all(map(is_known, given))
    if name == "state" and not is_known(states[operation.detail]):
        return states[operation.detail]
    if name.startswith("draw "):
        if (law := name.removeprefix("draw ")) not in LAWS or not known:
            return NonPolynomial(
                f"makes a {law} draw" + " whose parameters vary" * (law in (*LAWS, "binomial") and not known)
            )
        branch.draws[len(branch.values)] = Draw(law, tuple(given))
        return Polynomial(0.0, {len(branch.values): 1.0})
    if known and (name != "take" or not isinstance(inputs, list)):
        return computed(operation, given, inputs, states)
    return (inverts and transformed(name, given)) or combined(operation, given)


def _cases(operation: Operation, given: list[Any], branch: Branch) -> Iterator[_Case] | None:
    """None, unless the operation is a choice."""
    name = operation.name
    if name == "draw binomial" and all(map(is_known, given)):
        return _counts(np.where(branch.chance() > 0, given[0], 0), given[1])
    if name == "where" and _picks_a_draw(branch.draws, *given):
        picked = np.asarray(given[0], bool)
        return iter([(given[1], {}, 1.0 * picked), (given[2], {}, 1.0 - picked)])
    is_rounding = name in _ROUNDINGS and (name != "astype" or operation.dtype.kind in "iu")
    if not (is_rounding or name in (*_ORDERS, "absolute")) or all(map(is_known, given)):
        return None
    if not all(is_known(value) or is_affine(value) for value in given):
        return None
    line = subtracted(*given) if name in _ORDERS else given[0]
    if len(line.slopes) != 1 or (i := next(iter(line.slopes))) not in branch.draws:
        return None
    draw, slope = branch.draws[i], line.slopes[i]
    if is_rounding:
        is_bounded = draw.law == "uniform" and np.all(slope != 0) and np.isfinite(slope + line.constant).all()
        return _roundings(operation, line, i, draw) if is_bounded else None
    return _sides(name, line, i, draw) if LAWS[draw.law].mass else None


def _picks_a_draw(draws: dict[int, Draw], condition: Any, a: Any, b: Any) -> bool:
    if not (is_known(condition) and is_affine(a) and is_affine(b)) or a.slopes.keys() == b.slopes.keys():
        return False
    return not all(
        i in draws and draws[i].law == "normal" and not draws[i].interval for i in a.slopes | b.slopes
    )


def _counts(n: Any, p: Any) -> Iterator[_Case]:
    for k in range(int(n.max()) + 1):
        yield np.int64(k), {}, np.where(k <= n, binom(n, k) * p**k * (1.0 - p) ** (n - k), 0.0)


def _sides(name: str, line: Polynomial, i: int, draw: Draw) -> Iterator[_Case]:
    """Of the draw at which the line crosses zero. Where it crosses nowhere, all is on the first side."""
    slope, root = line.slopes[i], np.divide(-line.constant, line.slopes[i])
    crosses = np.isfinite(root)
    root = np.where(crosses, root, np.inf)
    for side, ends in ((-1.0, (-np.inf, root)), (1.0, (root, np.inf))):
        if (root <= draw.ends[0] if side < 0 else root >= draw.ends[1]).all():
            continue
        sign = np.sign(np.where(crosses, side * slope, line.constant))
        value = added(scaled(line, sign), 0.0) if name == "absolute" else getattr(np, name)(sign, 0.0)
        yield value, {i: draw.between(*ends)}, 1.0


def _roundings(operation: Operation, line: Polynomial, i: int, draw: Draw) -> Iterator[_Case]:
    """The result changes only where the line passes a whole number, or for `rint` a half."""
    shift, slope = 0.5 * (operation.name == "rint"), line.slopes[i]
    first = np.floor(line.constant + np.minimum(slope, 0.0) - shift) + shift
    for k in range(int(np.max(np.abs(slope))) + 2):
        ends = [(first + passed - line.constant) / slope for passed in (k, k + 1)]
        value = computed(operation, [np.asarray(first + k + 0.5, FLOAT)], (), ())
        yield value, {i: draw.between(np.minimum(*ends), np.maximum(*ends))}, 1.0

"""The compiled loop of each operation over a tile of particles.

A loop is `(n, out, a, b, c, d, e)`, all but the first being addresses of floats. It returns 0, or more if
numpy must be asked. It is compiled on first use, for each choice of which operands are `varied`, with a value
for each particle, and which are one number.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import carray

from bips_core import stats
from bips_core.numerics.addresses import floats_at, words_at
from bips_core.numerics.compiled import kernel
from bips_core.numerics.draws import binomial, gamma, normal, poisson, uniform
from bips_core.numerics.draws.words import LANES
from bips_core.numerics.numba_private import machine_address
from bips_core.tracing.formulas import EXACT, FAST, PLAIN

OPERANDS = 5
_pasted = numba.njit(inline="always", error_model="numpy")
_loops: list[Any] = []  # their machine code lasts as long as they do


@cache
def loop_address(name: str, varied: tuple[bool, ...], ends: tuple[float, float] | None = None) -> int:
    """`ends` are those of the whole numbers that the result may be."""
    kind, _, law = name.partition(" ")
    flags = (*varied, *(False,) * (OPERANDS - len(varied)))
    if kind == "draw":
        loop = _draw(law, *flags[:2])
    elif kind == "density":
        distribution = type(getattr(stats, law))
        loop = _density(distribution.fill, *flags)
    elif kind == "large":
        distribution = type(getattr(stats, law))
        loop = _density(_mended(distribution.fill, distribution.large), *flags)
    elif name in _OTHERS:
        loop = _OTHERS[name](*flags[:2])
    else:
        loop = _elementwise(name, len(varied), ends, *flags)
    marks = "".join("v" if flag else "n" for flag in varied)
    loop.__qualname__ = f"{kind}_{law}_{marks}_{ends[1] if ends else 0:.0f}"
    _loops.append(kernel(loop))
    return machine_address(_loops[-1], (numba.int64,) * (2 + OPERANDS))


def _of_five(function: Callable[..., Any], count: int) -> Any:
    return _pasted(
        (
            lambda a, b, c, d, e: function(a),
            lambda a, b, c, d, e: function(a, b),
            lambda a, b, c, d, e: function(a, b, c),
            lambda a, b, c, d, e: function(a, b, c, d),
            lambda a, b, c, d, e: function(a, b, c, d, e),
        )[count - 1]
    )


def _elementwise(name: str, count: int, ends: Any, va: bool, vb: bool, vc: bool, vd: bool, ve: bool) -> Any:
    formula, has_exact = _of_five(_pasted(PLAIN.get(name) or FAST[name]), count), name in FAST
    is_whole, (least, largest) = ends is not None, ends or (0.0, 0.0)
    exact = _of_five(EXACT[name], count) if has_exact else formula

    def loop(n: int, out: int, a: int, b: int, c: int, d: int, e: int) -> int:
        o, p, q, r, s, t = (
            floats_at(out),
            floats_at(a),
            floats_at(b),
            floats_at(c),
            floats_at(d),
            floats_at(e),
        )
        p0, q0, r0, s0, t0, unusual = p[0], q[0], r[0], s[0], t[0], 0
        for i in range(n):
            value = np.float64(
                formula(
                    p[i] if va else p0,
                    q[i] if vb else q0,
                    r[i] if vc else r0,
                    s[i] if vd else s0,
                    t[i] if ve else t0,
                )
            )
            o[i] = value + 0.0 if is_whole else value  # a whole number has no negative zero
            if is_whole:
                unusual += not ((value >= least) & (value <= largest))
            elif has_exact:
                unusual += value != value
        if has_exact:  # noqa: SIM102  (numba drops a branch on a constant alone)
            if unusual:
                unusual = 0
                for i in range(n):
                    if o[i] != o[i]:
                        o[i] = exact(p[i] if va else p0, q[i] if vb else q0, r0, s0, t0)
                    if is_whole:
                        o[i] += 0.0
                        unusual += not ((o[i] >= least) & (o[i] <= largest))
        return unusual

    return loop


def _require(va: bool, _: bool) -> Any:
    def loop(n: int, out: int, a: int, b: int, c: int, d: int, e: int) -> int:
        values, least, largest, outside = floats_at(a), floats_at(b)[0], floats_at(c)[0], 0
        for i in range(n if va else 1):
            outside += not ((values[i] >= least) & (values[i] <= largest))
        return outside

    return loop


def _take(_: bool, vb: bool) -> Any:
    def loop(n: int, out: int, a: int, b: int, c: int, d: int, e: int) -> int:
        found, table, positions = floats_at(out), floats_at(a), floats_at(b)
        for i in range(n):
            found[i] = table[np.int64(positions[i if vb else 0])]
        return 0

    return loop


_OTHERS = {"require": _require, "take": _take}
_SAMPLERS = {
    "normal": normal.fill_normal,
    "uniform": uniform.fill_uniform,
    "exponential": uniform.fill_exponential,
    "laplace": uniform.fill_laplace,
    "t": normal.fill_student,
    "gamma": gamma.fill_gamma,
    "beta": gamma.fill_beta,
    "poisson": poisson.fill_poisson,
    "binomial": binomial.fill_binomial,
}


def _draw(law: str, va: bool, vb: bool) -> Any:
    """The last operand is the generator's lanes."""
    fill, is_count = _SAMPLERS[law], law in ("poisson", "binomial")
    none, one = law in ("normal", "uniform", "exponential", "laplace"), law in ("t", "gamma", "poisson")

    def loop(n: int, out: int, a: int, b: int, c: int, d: int, e: int) -> int:
        lanes, result = carray(words_at(e), 4 * LANES), carray(floats_at(out), n)
        draws = np.empty(n, np.int64) if is_count else result
        if none:
            fill(lanes, draws)
        elif one:
            fill(lanes, carray(floats_at(a), n if va else 1), draws)
        else:
            fill(lanes, carray(floats_at(a), n if va else 1), carray(floats_at(b), n if vb else 1), draws)
        if is_count:
            for i in range(n):
                result[i] = draws[i]
        return 0

    return loop


def _mended(fill: Any, large: Any) -> Any:
    """The kernel for large shapes gets arrays only, since for numbers it can take minutes to compile."""

    def both(out: Any, x: Any, a: Any, b: Any, loc: Any, scale: Any) -> int:
        if not fill(out, x, a, b, loc, scale):
            return 0
        ones = np.ones(out.size)
        return large(out, x * ones, a * ones, b * ones, loc * ones, scale * ones)

    return _pasted(both)


def _density(fill: Any, va: bool, vb: bool, vc: bool, vd: bool, ve: bool) -> Any:
    def loop(n: int, out: int, a: int, b: int, c: int, d: int, e: int) -> int:
        return fill(
            carray(floats_at(out), n),
            carray(floats_at(a), n) if va else floats_at(a)[0],
            carray(floats_at(b), n) if vb else floats_at(b)[0],
            carray(floats_at(c), n) if vc else floats_at(c)[0],
            carray(floats_at(d), n) if vd else floats_at(d)[0],
            carray(floats_at(e), n) if ve else floats_at(e)[0],
        )

    return loop

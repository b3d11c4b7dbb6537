"""exp, log, sine and cosine on the ranges that the engine needs, in forms that the compiler vectorises.

numpy's are vectorised in float64 only under AVX-512, which most laptops lack, and cannot share a pass with
other work. These are Taylor series after an exact reduction, right to a unit or two in the last place.
"""

import math
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # an exponent times the first is exact
_ROUNDER = 1.5 * 2**52  # a whole number that is added to it lies in its lowest bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_HEADROOM = 64  # keeps a power of two a normal number, so that only the last product can underflow

# Each series less its first terms, highest power first.
_EXP = tuple(1 / math.factorial(k) for k in range(13, 1, -1))
_ATANH = tuple(2 / k for k in range(19, 2, -2))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(15, 2, -2))
_COSINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(16, 1, -2))


@inlined
def as_float(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)


@inlined
def _as_bits(x: float) -> Any:
    return np.float64(x).view(np.int64)


@inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    """Two chains of products, so that neither waits as long."""
    first, second = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients)):
        first, second = second, first * (x * x) + coefficients[k]
    return first * x + second


@polynomial_kernel
def exponentiate(log_weights: Array, weights: Array) -> None:
    """exp(x) = 2^k exp(r), with |r| at most log(2)/2. No x is above 0; 0 gives 1 and -inf gives 0."""
    for i in range(weights.size):
        x = max(log_weights[i], -750.0)
        rounded = x * (1 / math.log(2)) + _ROUNDER
        k = rounded - _ROUNDER
        r = x - k * _LOG2_HIGH - k * _LOG2_LOW
        rest = _horner(_EXP, r)
        power = as_float((_as_bits(rounded) + 1023 + _HEADROOM) << 52)
        weights[i] = (1.0 + (r + r * r * rest)) * power * 2.0**-_HEADROOM


@inlined
def minus_log(u: float) -> float:
    """For a normal number u = 2^k m, with m within a factor √2 of 1: log m = 2 atanh((m - 1)/(m + 1))."""
    k = (_as_bits(u) - _ROOT_HALF_BITS) >> 52
    m = as_float(_as_bits(u) - (k << 52))
    s = (1.0 - m) / (1.0 + m)
    return (_ROUNDER - as_float(_ROUNDER_BITS + k)) * math.log(2) + s * (2.0 + s * s * _horner(_ATANH, s * s))


@inlined
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """For an angle between -π/4 and π/4."""
    square = angle * angle
    return 1.0 + square * _horner(_COSINE, square), angle + angle * square * _horner(_SINE, square)

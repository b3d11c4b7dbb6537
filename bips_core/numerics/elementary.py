"""exp, log, the circular functions and log-gamma, in forms that the compiler vectorises.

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
_ONE_BITS = 1023 << 52
_HEADROOM = 64  # keeps a power of two a normal number, so that only the last product can leave the range
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
STIRLING_FROM = 8.0


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """A polynomial with fewer terms that is as good on an interval, by taking off Chebyshev polynomials."""
    while len(series) > terms:
        degree, chebyshev = len(series) - 1, [series[0]]
        for j in range(degree):
            root = (low + high) / 2 + (high - low) / 2 * math.cos(math.pi * (j + 0.5) / degree)
            chebyshev = [a - root * b for a, b in zip([*chebyshev, 0], [0, *chebyshev], strict=True)]
        series = [a - b for a, b in zip(series[1:], chebyshev[1:], strict=True)]
    return tuple(series)


# Each series less its first terms, highest power first. All but the first are in the square of the argument.
_EXP = _economised([1 / math.factorial(k) for k in range(14, 1, -1)], -0.347, 0.347, 10)
_ATANH = _economised([2 / k for k in range(25, 2, -2)], 0, 0.0402, 7)
_SINE = _economised([(-1) ** (k // 2) / math.factorial(k) for k in range(19, 2, -2)], 0, 0.617, 6)
_COSINE = _economised([(-1) ** (k // 2) / math.factorial(k) for k in range(18, 1, -2)], 0, 0.617, 7)
_ARCTAN = _economised([(-1) ** (k // 2) / k for k in range(45, 2, -2)], 0, 0.1716, 11)
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)  # the first two have 33 bits
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


@inlined
def as_float(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)


@inlined
def as_bits(x: float) -> Any:
    return np.float64(x).view(np.int64)


@inlined
def as_whole(x: float) -> Any:
    """A whole number below 2^51 as an integer. Not every processor can convert many floats at once."""
    return as_bits(x + _ROUNDER) - _ROUNDER_BITS


@inlined
def in_order(bits: int) -> int:
    """Map a float's bits to an integer that sorts as the float does, with NaNs beyond both infinities.

    The map is its own inverse. An integer maximum is vectorised; a float one that respects NaN is not.
    """
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    """Two chains of products, so that neither waits as long."""
    first, second = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients)):
        first, second = second, first * (x * x) + coefficients[k]
    return first * x + second


@inlined
def _reduced_exp(x: float, headroom: int) -> tuple[float, float]:
    """exp(x) = 2^k exp(r), with |r| at most log(2)/2. Returns exp(r) - 1 and 2^(k + headroom)."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    return r + r * r * _horner(_EXP, r), as_float((as_bits(rounded) + 1023 + headroom) << 52)


@inlined
def exp_of_negative(x: float) -> float:
    """No x is above 0; 0 gives 1 and -inf gives 0."""
    rest, power = _reduced_exp(x if x > -750.0 else -750.0, _HEADROOM)
    return (rest * power + power) * 2.0**-_HEADROOM


@inlined
def exp(x: float) -> float:
    rest, power = _reduced_exp(
        -750.0 if x < -750.0 else 750.0 if x > 750.0 else x, _HEADROOM if x < 0 else -_HEADROOM
    )
    return (1.0 + rest) * power * (2.0**-_HEADROOM if x < 0 else 2.0**_HEADROOM)


@inlined
def expm1(x: float) -> float:
    """For |x| up to 700."""
    rest, power = _reduced_exp(x, 0)
    return rest * power + (power - 1.0)


@polynomial_kernel
def exponentiate(values: Array) -> None:
    """In place."""
    for i in range(values.size):
        values[i] = exp(values[i])


@inlined
def _split(x: float, least_bits: int) -> tuple[float, float]:
    """k and m with x = 2^k m, where m lies between the float that has `least_bits` and twice that."""
    biased = np.int64(np.uint64(as_bits(x) + (_ONE_BITS - least_bits)) >> np.uint64(52))
    return as_float(_ROUNDER_BITS + biased) - (_ROUNDER + 1023), as_float(
        as_bits(x) + _ONE_BITS - (biased << 52)
    )


@inlined
def _log_from(k: float, s: float) -> float:
    """k log 2 + 2 atanh(s), which is log(2^k m) for s = (m - 1)/(m + 1)."""
    return k * math.log(2) + s * (2.0 + s * s * _horner(_ATANH, s * s))


@inlined
def log_of_normal(x: float) -> float:
    """For a positive, finite x that is not subnormal."""
    k, m = _split(x, _ROOT_HALF_BITS)
    return _log_from(k, (m - 1.0) / (m + 1.0))


@inlined
def log(x: float) -> float:
    tiny = x < 2.0**-1022
    inside = log_of_normal(x * 2.0**64 if tiny else x) - (64 * math.log(2) if tiny else 0.0)
    return (inside if x < np.inf else x) if x > 0.0 else (-np.inf if x == 0.0 else np.nan)


@inlined
def log1p(x: float) -> float:
    k, m = _split(1.0 + x, _ROOT_HALF_BITS)
    excess = x if k == 0.0 else m - 1.0
    inside = _log_from(k, excess / (excess + 2.0))
    return (inside if x < np.inf else x) if x > -1.0 else (-np.inf if x == -1.0 else np.nan)


@inlined
def log_ratio(a: float, b: float) -> float:
    """log(a / b) for a, b and a ratio that are normal. Its relative error is small even near 0."""
    k, near = _split(a, as_bits(b) - (1 << 51))
    return _log_from(k, (near - b) / (near + b))


@inlined
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """For an angle between -π/4 and π/4."""
    square = angle * angle
    return 1.0 + square * _horner(_COSINE, square), angle + angle * square * _horner(_SINE, square)


@inlined
def stirling_error(z: float) -> float:
    """log Γ(z) less (z - 1/2) log z - z + log √2π, for z from STIRLING_FROM up."""
    inverse = 1.0 / z
    return inverse * _horner(_STIRLING, inverse * inverse)


@inlined
def log_gamma(x: float) -> float:
    """For a positive x, to about 1e-14 or its last places. A small x climbs by Γ(x + 1) = x Γ(x)."""
    small, pair = x < STIRLING_FROM, x * (x + 7.0)
    z, climbed = (x + 8.0, pair * (pair + 6.0) * (pair + 10.0) * (pair + 12.0)) if small else (x, 1.0)
    return (z - 0.5) * log_of_normal(z) - z + LOG_ROOT_TWO_PI + stirling_error(z) - log(climbed)


@inlined
def tanh(x: float) -> float:
    grown = expm1(40.0 if abs(x) > 20.0 else 2.0 * abs(x))
    return math.copysign(grown / (grown + 2.0), x)


@inlined
def cosine_and_sine_of(angle: float) -> tuple[float, float]:
    """NaN for an angle beyond a million, whose reduction to a quarter of the circle would lose digits."""
    rounded = angle * (2 / math.pi) + _ROUNDER
    turns, quarter = rounded - _ROUNDER, as_bits(rounded)
    rest = angle - turns * _HALF_PI[0] - turns * _HALF_PI[1] - turns * _HALF_PI[2]
    cosine, sine = cosine_and_sine(rest if abs(angle) < 1e6 else np.nan)
    along, across = (-sine if quarter & 1 else cosine), (cosine if quarter & 1 else sine)
    return (-along if quarter & 2 else along), (-across if quarter & 2 else angle if angle == 0.0 else across)


@inlined
def angle_of(y: float, x: float) -> float:
    """arctan2, or NaN at the origin and beyond 1e300. Symmetries bring the angle within π/8 of zero."""
    steep = abs(y) > abs(x)
    low, high = (abs(x) if steep else abs(y)), (abs(y) if steep else abs(x))
    far = low > (math.sqrt(2.0) - 1.0) * high
    z = (low - high if far else low) / (low + high if far else high)
    angle = z + z * (z * z) * _horner(_ARCTAN, z * z) + (math.pi / 4 if far else 0.0)
    angle = math.pi / 2 - angle if steep else angle
    return math.copysign(math.pi - angle if as_bits(x) < 0 else angle, y) if high < 1e300 else np.nan


@inlined
def rest_after(a: float, b: float) -> float:
    """a modulo a positive b, or NaN where rounding may have changed the whole part of a / b."""
    whole = np.floor(a / b)
    rest = a - whole * b
    is_exact = (a == np.floor(a)) & (b == np.floor(b)) & (abs(a) < 2.0**52)
    is_clear = (rest > 1e-7 * b) & (rest < (1 - 1e-7) * b) & (abs(whole) < 1e6)
    return abs(rest) if (is_exact & (rest >= 0.0) & (rest < b)) | is_clear else np.nan


@inlined
def unless_whole(x: float) -> float:
    """NaN next to a whole number, such as 2³, where an error in the last place changes the whole part."""
    return x if abs(x - np.rint(x)) > 1e-13 * abs(x) else np.nan

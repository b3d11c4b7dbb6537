"""What each elementwise operation does to numbers, in forms that the compiler vectorises.

Whole numbers and booleans are floats here too. A formula of `FAST` covers ordinary arguments. Elsewhere it
gives NaN, and the function of that name in `EXACT` is then asked, one number at a time.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.numerics import elementary
from bips_core.numerics.compiled import inlined
from bips_core.numerics.elementary import angle_of, cosine_and_sine_of, exp, expm1, log, log1p, rest_after

_NAN, _INF = np.nan, np.inf

# Right for all arguments. They round as numpy does, or to a unit or two in the last place.
PLAIN: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "negative": lambda a: -a,
    "absolute": lambda a: abs(a),
    "square": lambda a: a * a,
    "sqrt": lambda a: math.sqrt(a),
    "sign": lambda a: 1.0 if a > 0.0 else -1.0 if a < 0.0 else abs(a),
    "copysign": lambda a, b: math.copysign(a, b),
    "floor": lambda a: np.floor(a),
    "ceil": lambda a: np.ceil(a),
    "rint": lambda a: np.rint(a),
    "trunc": lambda a: np.trunc(a),
    "maximum": lambda a, b: a if (a > b) | (a != a) else b,
    "minimum": lambda a, b: a if (a < b) | (a != a) else b,
    "fmax": lambda a, b: a if (a > b) | (b != b) else b,
    "fmin": lambda a, b: a if (a < b) | (b != b) else b,
    "where": lambda a, b, c: b if a != 0.0 else c,
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "equal": lambda a, b: a == b,
    "not_equal": lambda a, b: a != b,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == _INF,
    "isfinite": lambda a: abs(a) < _INF,
    "is_true": lambda a: a != 0.0,
    "logical_not": lambda a: a == 0.0,
    "logical_and": lambda a, b: (a != 0.0) & (b != 0.0),
    "logical_or": lambda a, b: (a != 0.0) | (b != 0.0),
    "logical_xor": lambda a, b: (a != 0.0) ^ (b != 0.0),
    "invert": lambda a: -1.0 - a,
    "bitwise_and": lambda a, b: np.int64(a) & np.int64(b),
    "bitwise_or": lambda a, b: np.int64(a) | np.int64(b),
    "bitwise_xor": lambda a, b: np.int64(a) ^ np.int64(b),
    "left_shift": lambda a, b: a * np.float64(1 << np.int64(b)) if (b >= 0.0) & (b < 53.0) else _NAN,
    "right_shift": lambda a, b: np.int64(a) >> np.int64(b) if (b >= 0.0) & (b < 53.0) else _NAN,
    "whole_power": lambda a, b: a**b if b >= 0.0 else _NAN,
    "exp": lambda a: exp(a),
    "log": lambda a: log(a),
    "log1p": lambda a: log1p(a),
    "expit": lambda a: 1.0 / (1.0 + exp(-a)),
    "tanh": lambda a: elementary.tanh(a),
    "fmod": lambda a, b: np.fmod(a, b),
    "cbrt": lambda a: np.cbrt(a),
    "erf": lambda a: math.erf(a),
    "erfc": lambda a: math.erfc(a),
    # Pairs of operations in one pass, rounded as they would be apart.
    "multiply_add": lambda a, b, c: a * b + c,
    "multiply_subtract": lambda a, b, c: a * b - c,
    "subtract_multiply": lambda a, b, c: c - a * b,
    "two_products": lambda a, b, c, d: a * b + c * d,
    "add_two_products": lambda a, b, c, d, e: e + a * b + c * d,
}

FAST: dict[str, Callable[..., Any]] = {
    "floor_divide": lambda a, b: np.floor(a / b) if rest_after(a, b) >= 0.0 else _NAN,
    "remainder": lambda a, b: rest_after(a, b),
    "power": lambda a, b: elementary.unless_whole(exp(b * log(a))) if (a > 0.0) & (a < _INF) else _NAN,
    "exp2": lambda a: elementary.unless_whole(exp(a * math.log(2))),
    "log2": lambda a: elementary.unless_whole(log(a) * (1 / math.log(2))),
    "log10": lambda a: elementary.unless_whole(log(a) * (1 / math.log(10))),
    "expm1": lambda a: expm1(a) if abs(a) < 700.0 else _NAN,
    "logaddexp": lambda a, b: (a if a > b else b) + log1p(exp(-abs(a - b))),
    "hypot": lambda a, b: math.sqrt(a * a + b * b) if 1e-140 < abs(a) + abs(b) < 1e140 else _NAN,
    "cos": lambda a: cosine_and_sine_of(a)[0],
    "sin": lambda a: cosine_and_sine_of(a)[1],
    "tan": lambda a: cosine_and_sine_of(a)[1] / cosine_and_sine_of(a)[0],
    "arctan": lambda a: angle_of(a, 1.0),
    "arctan2": lambda a, b: angle_of(a, b),
    "arcsin": lambda a: angle_of(a, math.sqrt((1.0 - a) * (1.0 + a))),
    "arccos": lambda a: angle_of(math.sqrt((1.0 - a) * (1.0 + a)), a),
    "sinh": lambda a: 0.5 * (expm1(a) - expm1(-a)) if abs(a) < 700.0 else _NAN,
    "cosh": lambda a: 0.5 * (exp(a) + 1.0 / exp(a)) if abs(a) < 700.0 else _NAN,
    "arcsinh": lambda a: (
        math.copysign(log1p(abs(a) + a * a / (1.0 + math.sqrt(1.0 + a * a))), a) if abs(a) < 1e150 else _NAN
    ),
    "arccosh": lambda a: log1p(a - 1.0 + math.sqrt((a - 1.0) * (a + 1.0))) if 1.0 <= a < 1e150 else _NAN,
    "arctanh": lambda a: math.copysign(0.5 * log1p(2.0 * abs(a) / (1.0 - abs(a))), a),
    "gammaln": lambda a: elementary.log_gamma(a) if 1e-300 < a < 1e300 else _NAN,
}


@inlined
def _whole_quotient(a: float, b: float) -> float:
    """From the exact remainder, since a / b may be rounded up to a whole number."""
    rest = np.fmod(a, b)
    quotient = np.rint((a - rest) / b) - ((rest != 0.0) & ((rest < 0.0) != (b < 0.0)))
    return a / b if b == 0.0 else math.copysign(0.0, a / b) if quotient == 0.0 else quotient


EXACT: dict[str, Any] = {name: getattr(np, name, math.lgamma) for name in FAST} | {
    "floor_divide": _whole_quotient
}

"""The exponential of log-weights, in a form that the compiler vectorises on any processor.

numpy's float64 `exp` is vectorised only under AVX-512, which most laptops lack. This one is right to about
one unit in the last place, as numpy's is.
"""

import math
from typing import Any

import numpy as np

from bips_core.arrays import Array
from bips_core.compiled import polynomial_kernel

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k times the first is exact
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which it leaves in the lowest bits
_HEADROOM = 64  # keeps 2^k a normal number, so that only the last product can underflow


@polynomial_kernel
def exponentiate(log_weights: Array, weights: Array) -> None:
    """exp(x) = 2^k exp(r), with |r| at most log(2)/2. No x is above 0; 0 gives 1 and -inf gives 0."""
    c = _TAYLOR
    for i in range(weights.size):
        x = max(log_weights[i], -750.0)
        rounded: Any = np.float64(x * (1 / math.log(2)) + _ROUNDER)
        k = rounded - _ROUNDER
        r = x - k * _LOG2_HIGH - k * _LOG2_LOW
        square, even, odd = r * r, c[12], c[13]
        for j in range(10, 0, -2):
            even, odd = even * square + c[j], odd * square + c[j + 1]
        power: Any = np.int64((rounded.view(np.int64) + 1023 + _HEADROOM) << 52)
        weights[i] = (1.0 + (r + square * (even + r * odd))) * power.view(np.float64) * 2.0**-_HEADROOM

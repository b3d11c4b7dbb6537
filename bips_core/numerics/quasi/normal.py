"""The normal quantile function, vectorised."""

from functools import cache

import numpy as np
from scipy import special

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import polynomial_kernel
from bips_core.numerics.elementary import as_bits

_OCTAVES, _PIECE_BITS, _DEGREE = 54, 5, 5
_REST = 52 - _PIECE_BITS
_FIRST = (1023 - _OCTAVES) << _PIECE_BITS


def normal_quantile(uniforms: Array) -> Array:
    """For values from 2^-53 to 1 - 2^-53: right to about 1e-13, and several times as fast as scipy's.

    A float's exponent and first bits cut (0, 1/2] into pieces that shrink towards the tail. Each has a
    polynomial, fitted to scipy's values on first use.
    """
    return _evaluated(uniforms.ravel(), _polynomials()).reshape(uniforms.shape)


@cache
def _polynomials() -> Array:
    starts = ((_FIRST + np.arange(((_OCTAVES - 1) << _PIECE_BITS) + 2)) << _REST).view(float)
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    values = special.ndtri(starts[:-1] + np.outer(nodes, np.diff(starts)))
    return np.linalg.solve(np.vander(nodes), values).T.copy()


@polynomial_kernel
def _evaluated(uniforms: Array, polynomials: Array) -> Array:
    out = np.empty(uniforms.size)
    for i in range(out.size):
        bits = as_bits(min(uniforms[i], 1 - uniforms[i]))
        piece, along = np.uint64((bits >> _REST) - _FIRST), (bits & (1 << _REST) - 1) * 2.0**-_REST
        value = polynomials[piece, 0]
        for k in range(1, _DEGREE + 1):
            value = value * along + polynomials[piece, k]
        out[i] = value * np.copysign(1.0, 0.5 - uniforms[i])
    return out

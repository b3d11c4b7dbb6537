"""From the formula of a log density at one point to a call on arrays that broadcast.

A formula covers ordinary parameters and the edges that filters meet. At a large count or shape it gives +inf,
and a second kernel, from `large_shapes.py`, mends those entries. Anywhere else it gives NaN, and scipy is
asked. A formula is compiled for each mix of numbers and arrays that it is called with, so that whatever
depends on the numbers alone is worked out once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, polynomial_kernel
from bips_core.numerics.elementary import log
from bips_core.stats.distribution import Distribution, from_scipy

# Past this count or shape, the terms of a log density are so large that their rounding nears 1e-10.
LARGEST_SHAPE = 5000.0


def _entry(values: Any, i: int) -> float:
    return values if isinstance(values, float) else values[i]


@overload(_entry, strict=False)
def _compiled_entry(values: Any, i: Any) -> Any:
    return (lambda values, i: values[i]) if isinstance(values, types.Array) else (lambda values, i: values)


def density(formula: Callable[[float, float, float], float], mends: bool = False) -> Any:
    """A kernel from `formula(z, a, b)`, the log density at location 0 and scale 1 with the shapes a and b.

    One that `mends` writes only the entries that are +inf.
    """
    standard = inlined(formula)

    def fill(out: Array, x: Any, a: Any, b: Any, loc: Any, scale: Any) -> int:
        """Returns how many entries are NaN or +inf."""
        unusual = 0
        for i in range(out.size):
            width = _entry(scale, i)
            value = standard((_entry(x, i) - _entry(loc, i)) / width, _entry(a, i), _entry(b, i))
            value = value - (log(width) if width > 0.0 else np.nan)
            out[i] = value = out[i] if mends and out[i] != np.inf else value
            unusual += not value < np.inf
        return unusual

    fill.__module__, fill.__qualname__ = formula.__module__, f"fill{formula.__qualname__}"
    return polynomial_kernel(fill)


class Univariate(Distribution):
    method = "logpdf"
    shapes = 0
    fill: Any  # the kernel, from `density`
    large: Any = None  # the kernel that mends large shapes

    def _evaluate(self, *given: Any) -> Any:
        """`given` is the point, two shapes, the location and the scale."""
        shape, arguments = _flattened(given)
        out = np.empty(shape)
        flat = out if out.ndim == 1 else out.reshape(-1)
        if type(self).fill(flat, *arguments):
            self._complete(flat, arguments)
        return out if shape else out[()]

    def _complete(self, out: Array, arguments: list[Any]) -> None:
        if self.large:
            # Given numbers, the compiler can take minutes to make a loop for each outcome of their branches.
            arrays = (np.full(out.size, v) if isinstance(v, float) else v for v in arguments)
            if not type(self).large(out, *arrays):
                return
        if (unknown := np.isnan(out)).any():
            x, *shapes, loc, scale = (v if isinstance(v, float) else v[unknown] for v in arguments)
            placing = (loc, scale) if self.method == "logpdf" else (loc,)
            with np.errstate(all="ignore"):
                out[unknown] = from_scipy(self.name, self.method)(x, *shapes[: self.shapes], *placing)


def _flattened(given: tuple[Any, ...]) -> tuple[tuple[int, ...], list[Any]]:
    """The shape that the arguments broadcast to, and each as a float or as a flat array of that size."""
    shape: tuple[int, ...] = ()
    arguments, uneven = [], False
    for value in given:
        if type(value) is not float:
            value = np.asarray(value, float, order="C")
            if not value.ndim:
                value = float(value)
            elif not shape:
                shape, uneven = value.shape, value.ndim > 1
            elif value.shape != shape:
                shape, uneven = np.broadcast_shapes(shape, value.shape), True
        arguments.append(value)
    return shape, [_flat(value, shape) for value in arguments] if uneven else arguments


def _flat(value: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(value, float):
        return value
    if value.size == 1:
        return value.item()
    return value.ravel() if value.shape == shape else np.broadcast_to(value, shape).flatten()

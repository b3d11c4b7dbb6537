"""Stand-ins for `rng`: one that records its draws, and one that hands the real model the kernel's.

Both make every draw of the few in a program, by the same formulas.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.draws.counts import LARGEST_COUNT
from bips_core.numerics.draws.normal import LEAST_FREEDOM
from bips_core.tracing.functions import require
from bips_core.tracing.program import FLOAT, ROWS, WHOLE, refuse
from bips_core.tracing.stand_ins import StandIn, apply, as_array
from bips_core.tracing.step_values import each

# Each draw of a program: numpy's name for it, and the ranges of the parameters that our samplers take.
DRAWS: dict[str, tuple[str, tuple[tuple[float, float], ...]]] = {
    "normal": ("standard_normal", ()),
    "uniform": ("random", ()),
    "exponential": ("standard_exponential", ()),
    "laplace": ("laplace", ()),
    "t": ("standard_t", ((LEAST_FREEDOM, 1e300),)),
    "gamma": ("standard_gamma", ((0.0, 1e18),)),
    "beta": ("beta", ((1e-300, 1e18), (1e-300, 1e18))),
    "poisson": ("poisson", ((0.0, LARGEST_COUNT),)),
    "binomial": ("binomial", ((0.0, LARGEST_COUNT), (0.0, 1.0))),
}
_COUNTS = ("poisson", "binomial")
_LARGEST = 1e300
_FEW = 64  # outcomes of a `choice` with probabilities, each of which costs a comparison


class Draws(ABC):
    """numpy's methods, with its names for their parameters."""

    @abstractmethod
    def _draw(self, name: str, shape: tuple[int, ...], *parameters: Any) -> Any:
        """An array of one of the `DRAWS`."""

    @abstractmethod
    def _within(self, value: Any, least: float, largest: float = _LARGEST) -> Any:
        """`value` as a number or an array. Outside the range, it is for numpy to draw or to raise."""

    def _scaled(self, name: str, loc: Any, scale: Any, size: Any) -> Any:
        return self._draw(name, _shape(size, loc, scale)) * self._within(scale, 0.0) + loc

    def random(self, size: Any = None) -> Any:
        return self._draw("uniform", _shape(size))

    def standard_normal(self, size: Any = None) -> Any:
        return self._draw("normal", _shape(size))

    def standard_exponential(self, size: Any = None) -> Any:
        return self._draw("exponential", _shape(size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self._scaled("uniform", low, as_array(high) * 1.0 - as_array(low), size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._scaled("normal", loc, scale, size)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._scaled("laplace", loc, scale, size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self._scaled("normal", mean, sigma, size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw("exponential", _shape(size, scale)) * self._within(scale, 0.0)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return self._draw("t", _shape(size, df), df)

    def standard_cauchy(self, size: Any = None) -> Any:
        return self._draw("t", _shape(size), 1.0)

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:
        return self._draw("gamma", _shape(size, shape), shape)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw("gamma", _shape(size, shape, scale), shape) * self._within(scale, 0.0)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return 2 * self._draw("gamma", _shape(size, df), self._within(df, 1e-300) / 2)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return self._draw("beta", _shape(size, a, b), a, b)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._draw("poisson", _shape(size, lam), lam)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        n = as_array(n)
        return self._draw("binomial", _shape(size, n, p), n if n.ndim or n.dtype.kind != "f" else n // 1, p)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        n, p = self._within(n, 1e-300, 1e9), self._within(p, 1e-9, 1.0)
        return self.poisson(self._draw("gamma", _shape(size, n, p), n) * ((1 - p) / p))

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        """Each outcome takes a binomial part of what is left."""
        shares = self._within(as_array(pvals), 0.0, 1.0)
        self._within(shares[..., :-1].sum(axis=-1), 0.0, 1 + 1e-13)
        shape, left, mass, counts = _shape(size, n, shares[..., 0]), as_array(n), 1.0, []
        for k in range(shares.shape[-1] - 1):
            share = shares[..., k]
            chance = np.where(share < mass, share / np.maximum(mass, 1e-300), np.sign(share))
            counts.append(self._draw("binomial", shape, left, chance))
            left, mass = left - counts[-1], mass - share
        return np.stack([*counts, left.astype(WHOLE)], axis=-1)

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None, *, method: str = "svd") -> Any:
        root = each(lambda matrix: _root(matrix.tobytes(), len(matrix)), each(np.asarray, cov, float))
        if as_array(mean).shape != root.shape[:1]:
            raise ValueError("mean and cov must have same length")
        return self._draw("normal", (*_shape(size), len(root))) @ root + mean

    def integers(self, low: Any, high: Any = None, size: Any = None) -> Any:
        """Up to a million values, whose chances then differ by less than one part in 10^9."""
        low, high = (0, low) if high is None else (low, high)
        low, high = (as_array(end).astype(WHOLE, casting="safe") for end in (low, high))
        width = self._within(high - low, 1, 1e6)
        return low + (self._draw("uniform", _shape(size, width)) * width).astype(WHOLE)

    def choice(self, a: Any, size: Any = None, *, p: Any = None) -> Any:
        options = each(lambda a: np.asarray(a) if np.ndim(a) else np.arange(a), a)
        if p is None:
            return self._taken(options, self.integers(len(options), size=size))
        passed = self._within(as_array(p), 0.0, 1.0).cumsum()
        self._within(passed[-1], 1 - 1e-8, 1 + 1e-8)
        self._within(len(passed), len(options), min(len(options), _FEW))
        uniforms = self._draw("uniform", _shape(size))
        return self._taken(options, (uniforms[..., None] >= passed / passed[-1]).sum(axis=-1))

    def _taken(self, options: Any, places: Any) -> Any:
        return places.looked_up(options, places) if type(places) is StandIn else options[places]


def _shape(size: Any, *parameters: Any) -> tuple[int, ...]:
    arrays = [as_array(parameter) for parameter in parameters if type(parameter) is not float]
    shapes = [tuple(length.__index__() for length in array.shape) for array in arrays]
    if size is None:
        return shapes[0] if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    shape = tuple(length.__index__() for length in (size if isinstance(size, tuple | list) else (size,)))
    if any(each not in ((), shape) and np.broadcast_shapes(shape, each) != shape for each in shapes):
        raise ValueError("the parameters do not fit the size")
    return shape


@lru_cache(maxsize=16)
def _root(covariance: bytes, d: int) -> Array:
    """B with BᵀB = covariance, which may be singular."""
    matrix = np.frombuffer(covariance).reshape(d, d)
    if not np.allclose(matrix, matrix.T, 5e-9, 5e-9):
        raise ValueError("the covariance is not symmetric")
    try:
        return np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(matrix)
        if variances[0] < -1e-12 * variances[-1]:
            raise
        return (axes * np.sqrt(variances.clip(0))).T


class RecordingRng(Draws):
    __class__ = np.random.Generator  # type: ignore[assignment]

    def _draw(self, name: str, shape: tuple[int, ...], *parameters: Any) -> Any:
        if shape.count(ROWS) != 1:
            refuse("makes draws that are not one for each particle; give them a size such as (len(x), 2)")
        if name == "binomial" and as_array(parameters[0]).ndim and as_array(parameters[0]).dtype.kind == "f":
            raise TypeError("the numbers of trials are not whole")
        checked = (self._within(value, *ends) for value, ends in zip(parameters, DRAWS[name][1], strict=True))
        return apply(f"draw {name}", WHOLE if name in _COUNTS else FLOAT, *checked, like=shape)

    def _within(self, value: Any, least: float, largest: float = _LARGEST) -> Any:
        if type(value) is float and least <= value <= largest:
            return value
        if type(value := as_array(value)) is StandIn:
            require(value, least, largest)
        elif not each(lambda array: bool(((array >= least) & (array <= largest)).all()), value):
            refuse("gives a draw a parameter outside the range of our sampler")
        return value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        refuse(f"uses `rng.{name}`, which is not traced; make that draw from uniforms or normals")


class ReplayingRng:
    """Gives the logged draws in order, and then those of `rng`. A log entry is (axis, draws, *parameters).

    Each call is also made of `rng` itself, which raises numpy's errors. `asked` collects pairs that must be
    close: a parameter that the model gave, and the kernel's.
    """

    def __init__(self, log: Iterator[tuple[Any, ...]], rng: np.random.Generator) -> None:
        self._rng, self._draws = rng, _Replayed(log, rng)
        self.asked = self._draws.asked

    def __getattr__(self, name: str) -> Any:
        def draw(*given: Any, **named: Any) -> Any:
            real = getattr(self._rng, name)(*given, **named)
            replayed = getattr(self._draws, name)(*given, **named)
            if replayed.shape != real.shape or replayed.dtype != real.dtype:
                raise TypeError(f"rng.{name} gave {real.dtype} of shape {real.shape}")
            return replayed

        return draw


class _Replayed(Draws):
    def __init__(self, log: Iterator[tuple[Any, ...]], rng: np.random.Generator) -> None:
        self._log, self._rng = log, rng
        self.asked: list[tuple[Array, Array]] = []

    def _within(self, value: Any, least: float, largest: float = _LARGEST) -> Any:
        return np.asarray(value)

    def _draw(self, name: str, shape: tuple[int, ...], *parameters: Any) -> Any:
        draws = getattr(self._rng, DRAWS[name][0])(*parameters, size=shape)
        if (first := next(self._log, None)) is None:
            return draws
        axis, others = first[0], shape[: first[0]] + shape[first[0] + 1 :]
        places = np.ndindex(others) if others else [()]
        entries = [first, *(next(self._log, None) for _ in range(math.prod(others) - 1))]
        for place, entry in zip(places, entries, strict=True):
            if entry is not None:
                key = (*place[:axis], slice(None), *place[axis:])
                draws[key] = entry[1]
                given = (np.broadcast_to(parameter, shape)[key] for parameter in parameters)
                self.asked += zip(given, entry[2:], strict=False)
        return draws

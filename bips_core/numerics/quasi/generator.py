"""A Generator that makes each row's draws from that row's Sobol point, a coordinate for each draw."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from bips_core.errors import NotInvertible
from bips_core.numerics.arrays import Array
from bips_core.numerics.quasi.quantiles import QUANTILES
from bips_core.numerics.quasi.shapes import log_gamma
from bips_core.numerics.quasi.sobol import SobolPoints


class QuasiRng(Generator):
    """Each draw of `QUANTILES` is a method too, called as numpy's is. Every other draw is refused."""

    points: SobolPoints

    def __init__(self, rng: Generator) -> None:
        super().__init__(rng.bit_generator)
        self._pseudo, self._judge = rng, np.random.default_rng(0)

    def _uniforms(self, name: str, size: Any, *shapes: tuple[int, ...], each: int | None = None) -> Array:
        """Of the shape that numpy would draw, with a last axis if a draw takes `each` of them."""
        if size is None:
            shape = np.broadcast_shapes(*shapes)
        else:
            shape = tuple(map(int, size if type(size) is tuple else np.atleast_1d(size)))
        if (any(shapes) or min(shape, default=0) < 0) and np.broadcast_shapes(shape, *shapes) != shape:
            raise ValueError(f"the parameters of {name} do not broadcast to the size {shape}")
        n, last = len(self.points), () if each is None else (each,)
        if not math.prod(shape + last):
            return np.empty(shape + last)
        if n not in shape:
            raise NotInvertible(
                f"rng.{name} made draws of shape {shape} for {n} particles; a Sobol point belongs to one"
                " particle, so draw for all of them, with one row each, and use np.where to pick"
            )
        if n > 1 and shape.count(n) > 1:  # which axis is the particles' cannot be told
            return self._pseudo.random(shape + last).clip(2.0**-53)
        axis = shape.index(n)
        others = shape[:axis] + shape[axis + 1 :] + last
        if not others:
            return self.points.next_coordinate()
        columns = self.points.next_coordinates(math.prod(others))
        return np.ascontiguousarray(np.moveaxis(columns.reshape(*others, n), -1, axis))

    def integers(  # type: ignore[override]
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: bool = False
    ) -> Any:
        low, high = map(np.asarray, (0, low) if high is None else (low, high))
        self._judge.integers(_ends(low), _ends(high), dtype=dtype, endpoint=endpoint)
        uniforms = self._uniforms("integers", size, low.shape, high.shape)
        # A range can be wider than any signed type holds. Modulo 2^64, the sums below are right for all.
        first, last = map(_unsigned, (low, high - (not endpoint)))
        span = np.subtract(last, first)
        steps = (uniforms * (span + 1.0)).astype(np.uint64)
        return np.add(first, np.minimum(steps, span)).astype(dtype)

    def choice(  # type: ignore[override]
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if not replace:
            raise NotInvertible("rng.choice without replacement cannot be had by inversion")
        self._judge.choice(a, p=p, axis=axis)
        count = np.shape(a)[axis] if np.ndim(a) else int(a)
        running = np.cumsum(np.ones(count) if p is None else p)
        chosen = np.searchsorted(running / running[-1], self._uniforms("choice", size, ()))
        return np.take(a, chosen, axis) if np.ndim(a) else chosen

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None, *more: Any, **named: Any) -> Any:
        """The first coordinates, which are the most even, go to the largest variances."""
        self._judge.multivariate_normal(mean, cov, None, *more, **named)
        _, variances, axes = np.linalg.svd(np.asarray(cov, float))
        normals = QUANTILES["standard_normal"](
            self._uniforms("multivariate_normal", size, (), each=len(mean))
        )
        return (normals * np.sqrt(variances)) @ axes + np.asarray(mean)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        shares = np.asarray(pvals, float)
        self._judge.multinomial(np.min(n), shares)
        uniforms = self._uniforms(
            "multinomial", size, np.shape(n), shares.shape[:-1], each=shares.shape[-1] - 1
        )
        left, mass, counts = np.broadcast_to(n, uniforms.shape[:-1]), 1.0, []
        for k in range(uniforms.shape[-1]):
            chance = np.clip(shares[..., k] / np.maximum(mass, 1e-300), 0, 1)
            counts.append(QUANTILES["binomial"](uniforms[..., k], left, chance))
            left, mass = left - counts[-1], mass - shares[..., k]
        return np.stack([*counts, left], axis=-1)

    def dirichlet(self, alpha: Any, size: Any = None) -> Any:
        self._judge.dirichlet(alpha)
        uniforms = self._uniforms("dirichlet", size, (), each=len(alpha))
        return softmax(log_gamma(uniforms, np.asarray(alpha, float)), axis=-1)


def _unsigned(whole: Any) -> Array:
    whole = np.asarray(whole)
    return (whole.astype(np.int64) if whole.dtype.kind == "f" else whole).astype(np.uint64)


def _ends(values: Array) -> Array:
    """The least and the greatest: if numpy takes those as parameters, it takes all."""
    return np.array([values.min(), values.max()]) if values.ndim and values.size else values


def _by_inversion(name: str, quantile: Callable[..., Array]) -> Callable[..., Any]:
    keys = list(inspect.signature(quantile).parameters)[1:]

    def draw(self: QuasiRng, *given: Any, **named: Any) -> Any:
        named |= zip([*keys, "size", "dtype"], given, strict=False)
        size, dtype, out, _ = (named.pop(key, None) for key in ("size", "dtype", "out", "method"))
        parameters = {key: np.asarray(value) for key, value in named.items()}
        getattr(self._judge, name)(**{key: _ends(value) for key, value in parameters.items()})
        shapes = [value.shape for value in parameters.values()]
        reals = {key: np.asarray(value, float) for key, value in parameters.items()}  # narrow types overflow
        draws = quantile(self._uniforms(name, size if out is None else out.shape, *shapes), **reals)
        if out is None:
            return draws if dtype is None else draws.astype(dtype, copy=False)
        out[...] = draws
        return out

    return draw


def _refused(name: str) -> Callable[..., Any]:
    def draw(*_: Any, **__: Any) -> Any:
        raise NotInvertible(f"rng.{name} cannot be had by inversion")

    return draw


for _name in (name for name in vars(Generator) if not name.startswith("_") and name not in vars(QuasiRng)):
    _method = _by_inversion(_name, QUANTILES[_name]) if _name in QUANTILES else _refused(_name)
    setattr(QuasiRng, _name, property(_method) if _name == "bit_generator" else _method)
QuasiRng.plain = property(_refused("plain, as compiled code uses it,"))  # type: ignore[attr-defined]

"""Random streams: numpy's Generator, with its common draws vectorised."""

import hashlib
import math
import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.draws.binomial import fill_binomial, fill_multinomial
from bips_core.numerics.draws.counts import LARGEST_COUNT
from bips_core.numerics.draws.gamma import fill_beta, fill_gamma
from bips_core.numerics.draws.normal import LEAST_FREEDOM, fill_normal, fill_student
from bips_core.numerics.draws.parameters import (
    ANY,
    FEWEST_SIMPLE,
    PROBABILITY,
    SCALE,
    Range,
    checked,
    flat,
    shape_of,
)
from bips_core.numerics.draws.poisson import fill_poisson
from bips_core.numerics.draws.uniform import fill_exponential, fill_laplace, fill_uniform
from bips_core.numerics.draws.words import new_lanes
from bips_core.numerics.elementary import exponentiate

_NUMPY: Any = np.random.Generator  # quicker than `super()`, for the small draws that every step makes
_SHAPE, _POSITIVE, _FREEDOM = Range(0.0, 1e18), Range(1e-300, 1e18), Range(LEAST_FREEDOM, 1e300)
_MEAN, _TRIALS, _END = Range(-0.0, LARGEST_COUNT), Range(0.0, LARGEST_COUNT, "biu"), Range(-1e307, 1e307)
_trials = threading.local()


class Rng(np.random.Generator):
    """A Generator whose arrays have numpy's laws, but other bits. `bit_generator` holds all its state."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bit_generator,)

    @cached_property
    def plain(self) -> np.random.Generator:
        """For a kernel that draws one number at a time: numba takes no subclass."""
        return np.random.Generator(self.bit_generator)

    def _filled(self, fill: Callable[..., None], shape: Any, *parameters: Any, dtype: Any = float) -> Array:
        out = np.empty(shape, dtype)
        lanes, room = new_lanes(self.bit_generator), out if out.ndim == 1 else out.reshape(-1)
        if parameters:
            fill(lanes, *map(flat, parameters, repeat(shape)), room)
        else:
            fill(lanes, room)
        return out

    def _scaled(self, fill: Callable[..., None], shape: Any, loc: Any, scale: Any) -> Array:
        draws = self._filled(fill, shape)
        if not isinstance(scale, float) or scale != 1:
            draws *= scale
        if not isinstance(loc, float) or loc != 0:
            draws += loc
        return draws

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if dtype is np.float64 and out is None and (shape := shape_of(size, FEWEST_SIMPLE)):
            return self._filled(fill_uniform, shape)
        return _NUMPY.random(self, size, dtype, out)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (low, _END), (high, _END)):
            shape, start, end = found
            if width := checked(shape, (end - start, SCALE)):
                return self._scaled(fill_uniform, shape, start, width[1])
        return super().uniform(low, high, size)

    def standard_exponential(
        self, size: Any = None, dtype: Any = np.float64, method: Any = "zig", out: Any = None
    ) -> Any:
        if (
            dtype is np.float64
            and method == "zig"
            and out is None
            and (shape := shape_of(size, FEWEST_SIMPLE))
        ):
            return self._filled(fill_exponential, shape)
        return super().standard_exponential(size, dtype, method, out)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (0.0, ANY), (scale, SCALE)):
            return self._scaled(fill_exponential, *found)
        return super().exponential(scale, size)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (loc, ANY), (scale, SCALE)):
            return self._scaled(fill_laplace, *found)
        return super().laplace(loc, scale, size)

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if dtype is np.float64 and out is None and (shape := shape_of(size, FEWEST_SIMPLE)):
            return self._filled(fill_normal, shape)
        return _NUMPY.standard_normal(self, size, dtype, out)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (loc, ANY), (scale, SCALE)):
            return self._scaled(fill_normal, *found)
        return super().normal(loc, scale, size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (mean, ANY), (sigma, SCALE)):
            draws = self._scaled(fill_normal, *found)
            exponentiate(draws.reshape(-1))
            return draws
        return super().lognormal(mean, sigma, size)

    def multivariate_normal(
        self,
        mean: Any,
        cov: Any,
        size: Any = None,
        check_valid: Any = "warn",
        tol: Any = 1e-8,
        *,
        method: Any = "svd",
    ) -> Any:
        known = check_valid in ("warn", "raise", "ignore") and method in ("svd", "eigh", "cholesky")
        if known and (shape := shape_of(size)):
            centre, matrix = np.asarray(mean), np.asarray(cov)
            real = centre.dtype.kind in "iuf" and matrix.dtype.kind in "iuf"
            fits = real and centre.ndim == 1 and centre.size and matrix.shape == 2 * centre.shape
            if fits and (root := _root(matrix.astype(float).tobytes(), centre.size, tol)) is not None:
                draws = self._filled(fill_normal, (math.prod(shape), centre.size)) @ root
                if centre.any():
                    draws += centre
                return draws.reshape(*shape, -1)
        return super().multivariate_normal(mean, cov, size, check_valid, tol, method=method)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        if found := checked(size, (df, _FREEDOM)):
            return self._filled(fill_student, *found)
        return super().standard_t(df, size)

    def standard_gamma(self, shape: Any, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if dtype is np.float64 and out is None and (found := checked(size, (shape, _SHAPE))):
            return self._filled(fill_gamma, *found)
        return super().standard_gamma(shape, size, dtype, out)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (shape, _SHAPE), (scale, SCALE)):
            draws = self._filled(fill_gamma, *found[:2])
            draws *= found[2]
            return draws
        return super().gamma(shape, scale, size)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        if found := checked(size, (df, _POSITIVE)):
            return 2 * self._filled(fill_gamma, found[0], found[1] / 2)
        return super().chisquare(df, size)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        if found := checked(size, (a, _POSITIVE), (b, _POSITIVE)):
            return self._filled(fill_beta, *found)
        return super().beta(a, b, size)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        if found := checked(size, (lam, _MEAN)):
            return self._filled(fill_poisson, *found, dtype=np.int64)
        return super().poisson(lam, size)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        """A Poisson draw whose mean is a gamma draw. Within these ranges numpy allows any such mean."""
        if found := checked(size, (n, Range(1e-300, 1e9)), (p, Range(1e-9, 1.0))):
            means = self._filled(fill_gamma, *found[:2])
            means *= (1 - found[2]) / found[2]
            return self.poisson(means)
        return super().negative_binomial(n, p, size)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if found := checked(size, (n, _TRIALS), (p, PROBABILITY)):
            return self._filled(fill_binomial, *found, dtype=np.int64)
        return super().binomial(n, p, size)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        table = np.asarray(pvals)
        is_one_draw = size is None and table.ndim == 1 and not np.ndim(n)  # as in resampling, of many classes
        if not is_one_draw and table.ndim and table.dtype.kind == "f" and table.shape[-1] > 1:
            columns = ((column, PROBABILITY) for column in np.moveaxis(table, -1, 0))
            found = checked(size, (n, _TRIALS), *columns)
            if found and np.all(sum(found[2:-1]) <= 1 + 1e-13):
                shape, *parameters = found
                trials, *shares = (flat(value, shape) for value in parameters)
                counts = np.empty((len(shares), math.prod(shape)), np.int64)
                fill_multinomial(new_lanes(self.bit_generator), trials, shares, counts)
                return np.stack(list(counts), axis=1).reshape(*shape, -1)
        return super().multinomial(n, pvals, size)


@lru_cache(maxsize=16)
def _root(covariance: bytes, d: int, tolerance: float) -> Array | None:
    """B with BᵀB = covariance, or None if it is not symmetric and positive definite."""
    matrix = np.frombuffer(covariance).reshape(d, d)
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T, tolerance / 2, tolerance / 2):
        return None
    try:
        return np.linalg.cholesky(matrix).T.copy()
    except np.linalg.LinAlgError:
        return None


def keyed_rng(seed: int, *key: object) -> Rng:
    """The stream that belongs to `key`, whose text must say all that tells it from other streams."""
    digest = hashlib.sha256(repr(key).encode()).digest()
    words: Any = (np.frombuffer(digest, "<u4"),)  # which numpy reads faster than the same eight integers
    return Rng(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=words)))


def trial_rng(seed: int = 2) -> np.random.Generator:
    """This thread's generator for trials, set back to the seed's start. A new one is slow to make."""
    if not hasattr(_trials, "rng"):
        _trials.rng = np.random.Generator(np.random.SFC64(0))
    _trials.rng.bit_generator.state = _start_of(seed)
    return _trials.rng


@lru_cache(maxsize=4)
def _start_of(seed: int) -> Any:
    return np.random.SFC64(seed).state

"""Log probabilities of counts.

With large counts the terms nearly cancel, and what is left depends on how each was rounded. There a formula
gives +inf, and the terms are taken from `scipy.special` in scipy's order, so that the two still agree.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined
from bips_core.numerics.elementary import log, log1p, log_gamma
from bips_core.stats.univariate import LARGEST_SHAPE, Univariate, density


@inlined
def _times(count: float, logarithm: float) -> float:
    return 0.0 if count == 0.0 else count * logarithm


@inlined
def _where_defined(value: float, k: float, most: float, valid: bool, size: float) -> float:
    """`value` at the whole k from 0 to `most`, if the parameters are valid and `size` is not large."""
    value = value if size <= LARGEST_SHAPE else np.inf
    value = value if (k >= 0.0) & (k <= most) & (k == np.floor(k)) else -np.inf
    return value if valid & (k == k) else np.nan


@density
def _poisson(k: float, mu: float, _: float) -> float:
    value = _times(k, log(mu)) - log_gamma(k + 1.0) - mu
    return _where_defined(value, k, np.inf, mu >= 0.0, k)


@density
def _binomial(k: float, n: float, p: float) -> float:
    ways = log_gamma(n + 1.0) - log_gamma(n - k + 1.0) - log_gamma(k + 1.0)
    value = ways + _times(k, log(p)) + _times(n - k, log1p(-p))
    return _where_defined(value, k, n, (n >= 0.0) & (n == np.floor(n)) & (p >= 0.0) & (p <= 1.0), n)


@density
def _negative_binomial(k: float, n: float, p: float) -> float:
    value = log_gamma(n + k) - log_gamma(k + 1.0) - log_gamma(n) + n * log(p) + _times(k, log1p(-p))
    return _where_defined(value, k, np.inf, (n > 1e-300) & (p > 0.0) & (p <= 1.0), n + k)


@density
def _bernoulli(k: float, p: float, _: float) -> float:
    return _where_defined(log1p(-p) if k == 0.0 else log(p), k, 1.0, (p >= 0.0) & (p <= 1.0), 1.0)


class Count(Univariate, ABC):
    method = "logpmf"

    @abstractmethod
    def _large(self, special: Any, k: Any, a: Any, b: Any) -> Any:
        """The log probability of large counts, from `scipy.special`."""

    def _complete(self, out: Array, arguments: list[Any]) -> None:
        if (large := out == np.inf).any():
            from scipy import special

            k, a, b, loc, _ = (v if isinstance(v, float) else v[large] for v in arguments)
            with np.errstate(all="ignore"):
                out[large] = self._large(special, k - loc, a, b)
        super()._complete(out, arguments)


class Poisson(Count):
    shapes = 1

    def logpmf(self, k: Any, mu: Any, loc: Any = 0.0) -> Any:
        return self._evaluate(_poisson, k, mu, 0.0, loc, 1.0)

    def _large(self, special: Any, k: Any, mu: Any, _: Any) -> Any:
        return special.xlogy(k, mu) - special.gammaln(k + 1) - mu


class Binomial(Count):
    shapes = 2

    def logpmf(self, k: Any, n: Any, p: Any, loc: Any = 0.0) -> Any:
        return self._evaluate(_binomial, k, n, p, loc, 1.0)

    def _large(self, special: Any, k: Any, n: Any, p: Any) -> Any:
        ways = special.gammaln(n + 1) - (special.gammaln(k + 1) + special.gammaln(n - k + 1))
        return ways + special.xlogy(k, p) + special.xlog1py(n - k, -p)


class NegativeBinomial(Count):
    shapes = 2

    def logpmf(self, k: Any, n: Any, p: Any, loc: Any = 0.0) -> Any:
        return self._evaluate(_negative_binomial, k, n, p, loc, 1.0)

    def _large(self, special: Any, k: Any, n: Any, p: Any) -> Any:
        ways = special.gammaln(n + k) - special.gammaln(k + 1) - special.gammaln(n)
        return ways + n * np.log(p) + special.xlog1py(k, -p)


class Bernoulli(Univariate):
    method, shapes = "logpmf", 1

    def logpmf(self, k: Any, p: Any, loc: Any = 0.0) -> Any:
        return self._evaluate(_bernoulli, k, p, 0.0, loc, 1.0)


poisson, binom = Poisson("poisson"), Binomial("binom")
nbinom, bernoulli = NegativeBinomial("nbinom"), Bernoulli("bernoulli")

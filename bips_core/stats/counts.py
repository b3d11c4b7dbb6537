"""Log probabilities of counts."""

from typing import Any

import numpy as np

from bips_core.numerics.compiled import inlined
from bips_core.numerics.elementary import log, log1p, log_gamma
from bips_core.stats import large_shapes
from bips_core.stats.univariate import LARGEST_SHAPE, Univariate, density


@inlined
def _times(count: float, logarithm: float) -> float:
    return 0.0 if count == 0.0 else count * logarithm


@inlined
def _where_defined(value: float, k: float, most: float, valid: bool, size: float) -> float:
    """`value` at the whole k from 0 to `most`, if the parameters are valid; +inf if `size` is large."""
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


class Poisson(Univariate):
    fill = _poisson
    method, shapes, large = "logpmf", 1, large_shapes.poisson

    def logpmf(self, k: Any, mu: Any, loc: Any = 0.0) -> Any:
        """The Poisson log probability.

        Args:
            k: the counts. All arguments are numbers or arrays that broadcast together.
            mu: the mean.
            loc: a shift that is added to the count.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(k, mu, 0.0, loc, 1.0)


class Binomial(Univariate):
    fill = _binomial
    method, shapes, large = "logpmf", 2, large_shapes.binomial

    def logpmf(self, k: Any, n: Any, p: Any, loc: Any = 0.0) -> Any:
        """The binomial log probability.

        Args:
            k: the counts. All arguments are numbers or arrays that broadcast together.
            n: the number of trials.
            p: the probability of success in each.
            loc: a shift that is added to the count.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(k, n, p, loc, 1.0)


class NegativeBinomial(Univariate):
    fill = _negative_binomial
    method, shapes, large = "logpmf", 2, large_shapes.negative_binomial

    def logpmf(self, k: Any, n: Any, p: Any, loc: Any = 0.0) -> Any:
        """The negative binomial log probability, of k failures before the nth success.

        Args:
            k: the counts. All arguments are numbers or arrays that broadcast together.
            n: the size, which need not be whole.
            p: the probability of success. For a given mean, use n / (n + mean).
            loc: a shift that is added to the count.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(k, n, p, loc, 1.0)


class Bernoulli(Univariate):
    fill = _bernoulli
    method, shapes = "logpmf", 1

    def logpmf(self, k: Any, p: Any, loc: Any = 0.0) -> Any:
        """The Bernoulli log probability.

        Args:
            k: the counts. All arguments are numbers or arrays that broadcast together.
            p: the probability of a 1.
            loc: a shift that is added to the count.

        Returns:
            An array of that broadcast shape: −inf outside the support, and NaN for an impossible parameter.
        """
        return self._evaluate(k, p, 0.0, loc, 1.0)


poisson, binom = Poisson("poisson"), Binomial("binom")
nbinom, bernoulli = NegativeBinomial("nbinom"), Bernoulli("bernoulli")

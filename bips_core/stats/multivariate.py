"""The multivariate normal log density."""

from functools import lru_cache
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.elementary import LOG_ROOT_TWO_PI
from bips_core.stats.distribution import Distribution, Frozen, from_scipy

_WORST_CONDITION = 1e4  # past it, two ways to factor a covariance can differ by 1e-10, so scipy's is used


class MultivariateNormal(Distribution):
    def __call__(self, mean: Any = None, cov: Any = 1, allow_singular: bool = False, **more: Any) -> Any:  # type: ignore[override]
        if more:
            return from_scipy(self.name)(mean, cov, allow_singular, **more)
        return Frozen(self, (mean, cov, allow_singular), {})

    def logpdf(self, x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
        """The multivariate normal log density.

        Args:
            x: the points, (..., d). For a mean that differs by particle, pass `y - means`.
            mean: one mean for all, (d,); by default 0.
            cov: the covariance matrix, (d, d); its diagonal, (d,); or one variance.
            allow_singular: whether `cov` may be singular.

        Returns:
            An array shaped as `x` without its last axis.

        Raises:
            ValueError: if the shapes do not match, or `cov` is not a covariance matrix.
        """
        points, spread = np.asarray(x, float), np.asarray(cov)
        d = points.shape[-1] if points.ndim else 0
        centre = np.zeros(len(spread) if spread.ndim else 1) if mean is None else np.asarray(mean, float)
        fits = centre.shape == (d,) and spread.dtype.kind in "iuf" and spread.shape == (d, d)[: spread.ndim]
        if d > 1 and fits and (whitening := _whitening(spread.astype(float).tobytes(), d)):
            rows = np.subtract(points.reshape(-1, d).T, centre[:, None], order="C")  # long rows run fast
            rows = whitening[0] @ rows
            out = whitening[1] - 0.5 * np.einsum("ji,ji->i", rows, rows)
            return out.reshape(points.shape[:-1]).squeeze()[()]
        return from_scipy(self.name, "logpdf")(x, mean, cov, allow_singular)


@lru_cache(maxsize=16)
def _whitening(covariance: bytes, d: int) -> tuple[Array, float] | None:
    """The map that makes deviations standard, and the log density at the mean."""
    entries = np.frombuffer(covariance)
    matrix = entries.reshape(d, d) if entries.size == d * d else entries * np.eye(d)
    if not np.isfinite(matrix).all():
        return None
    variances, axes = np.linalg.eigh(matrix)
    if variances[0] * _WORST_CONDITION <= variances[-1] or variances[0] <= 0:
        return None
    return (axes / np.sqrt(variances)).T.copy(), -d * LOG_ROOT_TWO_PI - 0.5 * np.log(variances).sum()


multivariate_normal = MultivariateNormal("multivariate_normal")

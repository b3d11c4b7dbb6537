"""Products of the statistics' errors at two jointly Gaussian copies of the state."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bips_core.engine.columns import EstimateColumns
from bips_core.exact.discrete.kalman import Gaussian
from bips_core.exact.discrete.mesh import gauss
from bips_core.exact.normal_laws import normal_estimates
from bips_core.numerics.arrays import Array
from bips_core.theory.copies import Copies

_SIGNS = np.array([1.0, -1.0])  # the indicator of an interval is that of X ≤ upper end, less X < lower end


class _Intervals(NamedTuple):
    """For each value of a distribution function and each quantile: the event that it is the chance of."""

    coordinates: Array
    ends: Array  # (column, 2): upper and lower
    chances: Array
    heights: Array  # the factors that make the indicators influence functions


def error_products(
    copies: Copies, law: Gaussian, columns: EstimateColumns, pairs: bool
) -> tuple[Array, Array]:
    """E[u(X) v(X′)] by stretch, for each column or each pair; and each column's variance under `law`.

    With Γ the covariance between the copies, Cov(u, v) = Γ E[u′] E[v′] + Γ² E[u″] E[v″]/2 if either is a
    coordinate or its square. For a distribution function or a quantile, u is a multiple of an indicator.
    """
    d, exact = len(law.mean), law.covariance.diagonal().clip(0)
    of, ends, chances, heights = _intervals(law, columns)
    midpoint, half = copies.covariances
    means, variances = copies.means, (midpoint + half).diagonal(axis1=1, axis2=2).clip(0)
    shifts, scales = means - law.mean, np.sqrt(variances[:, of]).clip(1e-150)
    gaps, by_end = ends - means[:, of, None], scales[..., None]
    z = np.where(gaps == 0, 40.0 * _SIGNS * (by_end < 1e-149), gaps / by_end).clip(-40, 40)
    biases = np.hstack(
        [shifts, shifts * (means + law.mean) + variances - exact, heights * (ndtr(z) @ _SIGNS - chances)]
    )
    slopes = np.hstack([np.ones_like(means), 2 * means, -heights * (_density(z) @ _SIGNS) / scales])
    bends = np.hstack(
        [np.zeros_like(means), np.full_like(means, 2.0), -heights * (z * _density(z) @ _SIGNS) / scales**2]
    )

    coordinate = np.concatenate([np.arange(d), np.arange(d), of])
    u, v = np.indices((len(coordinate),) * 2) if pairs else (np.arange(len(coordinate)),) * 2
    across = (midpoint - half)[:, coordinate[u], coordinate[v]]
    products = across * slopes[:, u] * slopes[:, v] + across**2 * bends[:, u] * bends[:, v] / 2
    if len(of):
        both = np.minimum(u, v) >= 2 * d
        i, j = u[both] - 2 * d, v[both] - 2 * d
        correlations, used = (
            across[:, both] / (scales[:, i] * scales[:, j]),
            1 + np.isfinite(ends[:, 1]).any(),
        )
        products[:, both] = (
            heights[i]
            * heights[j]
            * sum(
                _SIGNS[a] * _SIGNS[b] * _indicator_covariance(z[:, i, a], z[:, j, b], correlations)
                for a, b in np.ndindex(used, used)
            )
        )
    own = [exact, 2 * exact * (exact + 2 * law.mean**2), heights**2 * chances * (1 - chances)]
    return products + biases[:, u] * biases[:, v], np.concatenate(own)


def _intervals(law: Gaussian, columns: EstimateColumns) -> _Intervals:
    variances, first = law.covariance.diagonal().clip(0), columns.means
    values = normal_estimates(columns, law.mean[None], variances[None])[0]
    statistics, points, chances = np.zeros(len(values), int), values.copy(), values.copy()
    for s, at, place in columns.cdf:
        statistics[place], points[place] = s, at
    for s, at, place in columns.quantiles:
        statistics[place], chances[place] = s, at
    (squared, of), points = np.divmod(statistics[first:], len(law.mean)), points[first:]
    roots = np.where(points < 0, -np.inf, np.sqrt(np.abs(points)))  # no square is below a negative point
    ends = np.where(squared, [roots, -np.abs(roots)], [points, np.full_like(points, -np.inf)]).T
    scales = np.sqrt(np.where(variances > 0, variances, np.nan))[of]
    densities = _density((ends - law.mean[of, None]) / scales[:, None]).sum(axis=1) / scales
    is_quantile = np.arange(first, len(values)) >= columns.averages
    heights = np.where(is_quantile, -np.where(squared, 2 * roots, 1.0) / densities, 1.0)
    return _Intervals(of, ends, chances[first:], heights)


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _indicator_covariance(a: Array, b: Array, correlations: Array) -> Array:
    """Of Z ≤ a and Z′ ≤ b: the integral of their joint density at (a, b) over the correlation, sin θ.

    Near a correlation of ±1 the density changes over an angle of |a ∓ b|, so the nodes crowd at that end.
    """
    (nodes, weights), angles = gauss(48), np.arcsin(np.abs(correlations).clip(max=1))
    signs, thetas = np.sign(correlations), angles[..., None] * (1 - nodes**3)
    a, b = a[..., None], (signs * b)[..., None]
    densities = np.exp(-((a - b) ** 2) / (2 * np.cos(thetas) ** 2) - a * b / (1 + np.sin(thetas)))
    return signs * angles * (densities @ (3 * nodes**2 * weights)) / (2 * np.pi)

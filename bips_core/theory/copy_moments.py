"""Products of the statistics' errors at two jointly Gaussian copies of the state."""

import numpy as np
from scipy.special import ndtr, ndtri

from bips_core.exact.discrete.kalman import Gaussian
from bips_core.exact.discrete.mesh import gauss
from bips_core.numerics.arrays import Array
from bips_core.settings import Output
from bips_core.theory.copies import Copies


def error_products(copies: Copies, law: Gaussian, output: Output) -> tuple[Array, Array]:
    """E[u(X) v(X′)] by stretch, for each statistic or each pair; and each statistic's variance under `law`.

    With Γ the covariance between the copies, Cov(u, v) = Γ E[u′] E[v′] + Γ² E[u″] E[v″]/2 if either is a
    coordinate or its square. A value of the distribution function, or a quantile, goes by an indicator.
    """
    d, exact = len(law.mean), law.covariance.diagonal().clip(0)
    points, levels, heights = _indicators(law, output)
    midpoint, half = copies.covariances
    means, variances = copies.means, (midpoint + half).diagonal(axis1=1, axis2=2).clip(0)
    shifts, scale = means - law.mean, np.sqrt(variances[:, :1]).clip(1e-150)
    z = np.where(points == means[:, :1], 40.0 * (scale < 1e-149), (points - means[:, :1]) / scale).clip(
        -40, 40
    )
    densities = heights * _density(z) / scale
    biases = np.hstack(
        [shifts, shifts * (means + law.mean) + variances - exact, heights * (ndtr(z) - levels)]
    )
    slopes = np.hstack([np.ones_like(means), 2 * means, -densities])
    bends = np.hstack([np.zeros_like(means), np.full_like(means, 2.0), -z * densities / scale])

    coordinate = np.concatenate([np.arange(d), np.arange(d), np.zeros(len(points), int)])
    u, v = np.indices((len(coordinate),) * 2) if output.covariances else (np.arange(len(coordinate)),) * 2
    across = (midpoint - half)[:, coordinate[u], coordinate[v]]
    products = across * slopes[:, u] * slopes[:, v] + across**2 * bends[:, u] * bends[:, v] / 2
    if len(points):
        both = np.minimum(u, v) >= 2 * d
        i, j = u[both] - 2 * d, v[both] - 2 * d
        correlations = across[:, both] / scale**2
        products[:, both] = heights[i] * heights[j] * _indicator_covariance(z[:, i], z[:, j], correlations)
    own = [exact, 2 * exact * (exact + 2 * law.mean**2), heights**2 * levels * (1 - levels)]
    return products + biases[:, u] * biases[:, v], np.concatenate(own)


def _indicators(law: Gaussian, output: Output) -> tuple[Array, Array, Array]:
    """Their points, their means, and the factors that make them influence functions."""
    mean, scale = law.mean[0], np.sqrt(max(law.covariance[0, 0], 0.0))
    points, levels = np.array(output.cdf, float), np.array(output.quantiles, float)
    below = ndtr((points - mean) / scale) if scale else points >= mean
    heights = -(scale or np.nan) / _density(ndtri(levels))
    return (
        np.append(points, mean + scale * ndtri(levels)),
        np.append(below, levels),
        np.append(np.ones(len(points)), heights),
    )


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _indicator_covariance(a: Array, b: Array, correlations: Array) -> Array:
    """Of Z ≤ a and Z′ ≤ b: the integral of their joint density at (a, b) over the correlation, sin θ."""
    (places, weights), angles = gauss(48), np.arcsin(correlations.clip(-1, 1))
    sines, a, b = np.sin(angles[..., None] * places), a[..., None], b[..., None]
    return (
        angles * (np.exp(-(a * a + b * b - 2 * a * b * sines) / (2 - 2 * sines**2)) @ weights) / (2 * np.pi)
    )

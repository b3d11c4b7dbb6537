"""Rejection is exact only if the hat covers the distribution. No sample would show a small dent."""

import numpy as np
import pytest
from scipy import stats

from bips_core.numerics.draws import binomial, poisson
from bips_core.numerics.draws.counts import LARGEST_INVERTED

ACROSS = (np.arange(3000) + 0.5) / 3000 - 0.5
MEANS = LARGEST_INVERTED * np.array([1, 1.01, 1.018, 1.5, 10, 1000])


@pytest.mark.parametrize("mean", MEANS)
def test_the_poisson_hat_covers_the_distribution(mean):
    counts, hats = np.array([poisson._point(mean, u, 1.0) for u in ACROSS]).T
    assert 0.95 < (stats.poisson.pmf(counts, mean) / hats).max() < 1


@pytest.mark.parametrize("p", [0.5, 0.1, 1e-6])
@pytest.mark.parametrize("mean", MEANS[::2])
def test_the_binomial_hat_covers_the_distribution_and_that_covers_the_box(mean, p):
    n = np.ceil(mean / p)
    counts, hats = np.array([binomial._point(n, p, u, 1.0) for u in ACROSS]).T
    shares = stats.binom.pmf(counts, n, p) / stats.binom.pmf(np.floor((n + 1) * p), n, p) / hats
    assert 0.9 < shares.max() < 1
    assert all(binomial._point(n, p, u, v)[1] >= 0 for u, v in zip(ACROSS, shares, strict=True))

"""Each kernel beside a few lines of obvious numpy."""

import numpy as np
import pytest

from bips_core.engine import segments
from bips_core.engine.estimates import quantiles
from bips_core.numerics.lanes import FILLED

BOUNDS = np.array([0, 1, 1, 8, 700, 737])
LIVE = [(r, slice(*BOUNDS[r : r + 2])) for r in (0, 2, 3, 4)]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def weighed(rng):
    log_weights = np.where(np.arange(737) % 5 != 3, np.log(rng.random(737)), -np.inf)
    weights, sums = np.empty(737), np.empty((3, 5))
    segments.exponentiate(log_weights, BOUNDS, weights, sums)
    return weights, *sums


@pytest.mark.parametrize("level", [-1e6, 0.0, 1e6])
def test_shift_to_peak(rng, level):
    values, shifted, units = level + rng.normal(0, 9, 737), np.empty(737), np.ones(5)
    values[3] = -np.inf
    assert segments.shift_to_peak(values, BOUNDS, shifted, units) == 0
    for r, own in LIVE:
        np.testing.assert_array_equal(shifted[own], values[own] - values[own].max())
        assert units[r] == 1 + values[own].max()


@pytest.mark.parametrize(("value", "answer"), [(np.nan, -1), (-np.nan, -1), (np.inf, -1), (-np.inf, 1)])
def test_shift_to_peak_reports_what_is_no_weight(value, answer):
    values = np.zeros(737)
    values[[0, 500]] = value
    assert segments.shift_to_peak(values, BOUNDS, np.empty(737), np.zeros(5)) == answer


def test_the_sums_of_the_weights(weighed):
    weights, totals, ess, scales = weighed
    assert totals[1] == ess[1] == 0 and scales[1] == 1
    for r, own in LIVE:
        assert (weights[own] * scales[r]).mean() == pytest.approx(1, rel=1e-14)
        assert totals[r] == pytest.approx(weights[own].sum(), rel=1e-14)
        assert ess[r] == pytest.approx(1 / ((weights[own] / totals[r]) ** 2).sum(), rel=1e-13)


@pytest.mark.parametrize("shape", [(737,), (737, 1), (737, 3), (737, 13)])
def test_moments_ignore_weightless_particles(rng, weighed, shape):
    (weights, totals, *_), x = weighed, rng.normal(3, 1, shape)
    columns = np.hstack([x.reshape(737, -1), x.reshape(737, -1) ** 2])
    x[weights == 0], out = np.inf, np.empty((5, columns.shape[1]))
    segments.moments(weights, x, segments.columns_of(x), BOUNDS, totals, out)
    means = segments.weighted_means(weights, x.reshape(737, -1)[:, 0].copy(), BOUNDS, totals)
    for r, own in LIVE:
        np.testing.assert_allclose(out[r], np.average(columns[own], 0, weights[own]), rtol=1e-13)
        assert means[r] == pytest.approx(out[r, 0], rel=1e-13)


@pytest.mark.parametrize(("dtype", "row"), [(float, ()), (bool, ()), (np.intp, (3,)), (float, (13,))])
def test_repeating_is_numpys_and_stays_in_its_room(rng, dtype, row):
    values, offspring = (
        rng.integers(100, size=(737, *row)).astype(dtype),
        rng.geometric(0.3, 737).astype(np.int32) - 1,
    )
    n = offspring.sum()
    out = np.zeros((n + FILLED + 16, *row), dtype)
    segments.repeat(values, segments.columns_of(values), offspring, out[: n + FILLED])
    np.testing.assert_array_equal(out[:n], np.repeat(values, offspring, axis=0))
    assert not out[n + FILLED :].any()
    np.testing.assert_array_equal(
        segments.bounds_after(offspring, BOUNDS), np.r_[0, offspring.cumsum()][BOUNDS]
    )


@pytest.mark.parametrize("bounds", [BOUNDS, np.arange(12) * 67])
def test_quantiles(rng, weighed, bounds):
    values, weights, levels = rng.normal(size=737), weighed[0], np.array([0.01, 0.5, 0.93])
    for found, start, stop in zip(
        quantiles(weights, values, bounds, levels), bounds, bounds[1:], strict=False
    ):
        if start == stop:
            assert np.isnan(found).all()
            continue
        expected = np.quantile(values[start:stop], levels, weights=weights[start:stop], method="inverted_cdf")
        np.testing.assert_array_equal(found, expected)

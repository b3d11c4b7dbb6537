"""The search alone, on likelihoods with known maxima and noise of a known law."""

import numpy as np
import pytest

from sweeps.fitting.maximum import find_maximum

WIDE = np.array([[-50.0, -50.0], [50.0, 50.0]])


def maximum(exact, draws, edges=WIDE, noise=lambda values: 0.35, seed=0):
    rng = np.random.default_rng(seed)

    def estimated(values):
        sd = np.broadcast_to(noise(values), len(values))
        return exact(values) + rng.normal(-(sd**2) / 2, sd)

    return find_maximum(estimated, rng, draws, exact(draws) + rng.normal(0, 0.8, len(draws)), edges)


def cloud(centre, scale):
    return np.random.default_rng(1).normal(centre, scale, (500, 2))


def test_noise_that_varies_neither_moves_nor_raises_the_maximum_and_its_error_is_right(case):
    precision = np.linalg.inv([[1.0, 1.6], [1.6, 4.0]])

    def exact(v):
        return -7 - 0.5 * np.einsum("ni,ij,nj->n", v - [1, 2], precision, v - [1, 2])

    def noise(v):
        return np.sqrt(np.clip(0.3 + 0.2 * (v[:, 0] - 1), 0.01, 1))  # the mean of the log peaks 0.1 too low

    found = [maximum(exact, cloud([0, 0], 1), noise=noise, seed=seed) for seed in range(30)]
    values = np.array([each.values for each in found])
    case.assert_mean(values, [1, 2])
    case.assert_mean((values - [1, 2]) ** 2 - [each.errors**2 for each in found], 0.0)
    case.assert_mean(np.array([each.standard_errors for each in found]), [1, 2])
    case.assert_mean(np.exp([each.log_likelihood - exact(each.values[None])[0] for each in found]), 1.0)
    assert all(each.is_settled and not (each.at_edge | each.is_flat).any() for each in found)


def test_an_exact_skewed_likelihood_gives_its_maximum_and_curvature():
    def exact(v):  # 3 and 40 events of two Poisson rates
        return np.log(v) @ [3, 40] - v.sum(axis=1)

    rng, edges = np.random.default_rng(0), np.array([[1e-3, 1e-3], [1e3, 1e3]])
    found = find_maximum(exact, rng, draws := rng.gamma([3, 40], size=(500, 2)), exact(draws), edges, False)
    np.testing.assert_allclose([found.values, found.standard_errors**2], [[3, 40]] * 2, rtol=0.01)


def test_a_curved_likelihood_gives_the_curvature_at_its_maximum_with_its_error(case):
    def exact(v):
        return -0.5 * (v[:, 0] ** 2 + (v[:, 1] - 0.5 * v[:, 0] ** 2) ** 2)

    found = [maximum(exact, cloud([0, 0], 1), seed=seed) for seed in range(30)]
    deviations = np.array([each.standard_errors for each in found])
    case.assert_mean(deviations**-2, 1.0)
    case.assert_mean((deviations - 1) ** 2 - [each.standard_error_errors**2 for each in found], 0.0)


def test_a_variance_whose_maximum_is_at_zero_is_at_an_edge_and_not_flat():
    def exact(v):  # of 20 draws from N(0, 1 + v), whose mean square is 0.6
        return -10 * np.log1p(v[:, 0]) - 6 / (1 + v[:, 0])

    draws = np.random.default_rng(1).exponential(0.25, (500, 1))
    for seed in range(5):
        found = maximum(exact, draws, np.array([[1e-8], [10]]), seed=seed)
        assert found.at_edge.all() and not found.is_flat.any() and found.values[0] < 1e-6


def test_a_curved_ridge_has_no_standard_errors():
    def exact(v):  # of 40 draws from N(0, a² + b²), whose mean square is 1
        return -20 * (np.log(variance := (v**2).sum(axis=1)) + 1 / variance)

    angles, radii = np.random.default_rng(1).uniform([0, 0.85], [np.pi / 2, 1.2], (500, 2)).T
    draws = (radii * [np.cos(angles), np.sin(angles)]).T
    for seed in range(10):
        found = maximum(exact, draws, np.array([[1e-8] * 2, [60] * 2]), seed=seed)
        assert not np.isfinite(found.standard_errors).all()


def test_a_maximum_far_from_the_draws_is_reached():
    found = maximum(lambda v: -0.5 * ((v - [8, -5]) ** 2).sum(axis=1), cloud([0, 0], 0.3))
    assert (abs(found.values - [8, -5]) < 4.5 * found.errors).all() and found.errors.max() < 0.1


def test_at_an_edge_the_other_parameter_keeps_its_standard_error():
    edges = np.array([[0.0, -50], [5, 50]])
    found = maximum(lambda v: -0.5 * ((v - [-3, 1]) ** 2).sum(axis=1), abs(cloud([0, 1], [0.3, 1])), edges)
    assert found.at_edge.tolist() == [True, False] and found.values[0] == pytest.approx(0, abs=1e-6)
    assert np.isnan(found.standard_errors[0]) and found.standard_errors[1] == pytest.approx(1, abs=0.15)


def test_a_ridge_has_no_standard_errors():
    found = maximum(lambda v: -0.5 * v.sum(axis=1) ** 2, cloud([0, 0], [10, 0.5]) @ [[1, -1], [1, 1]])
    assert (found.is_flat | found.at_edge).any() and not (found.standard_errors < np.inf).all()


def test_a_maximum_beyond_what_the_model_accepts_is_at_an_edge():
    def exact(v):
        return np.where(v.sum(axis=1) < 0, -0.5 * ((v - 1) ** 2).sum(axis=1), -np.inf)

    found = maximum(exact, cloud([-1, -1], 0.5))
    assert found.at_edge.all() and np.isfinite(found.log_likelihood) and abs(found.values).max() < 0.6

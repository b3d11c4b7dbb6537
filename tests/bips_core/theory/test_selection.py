"""The selection terms of killing and of the shuffled laws, and how slowly a filter may near them."""

import math

import numpy as np
import pytest

from bips_core.models.discrete import FiniteState, Genetic, LocalLevel, PoissonHMM, StochasticVolatility


def one_selection(case, chance, likelihoods, law, **settings):
    """The term for the indicator of the second of two states, and the weights."""
    model = FiniteState([1 - chance, chance], np.eye(2), [[g, 1 - g] for g in likelihoods])
    after, before = (
        case(model, [0], measure=measure).limits(law, **settings).arrays["asymptotic_variance"][0, 0]
        for measure in ("selected", "weighted")
    )
    return after - before, np.array(likelihoods) / np.dot([1 - chance, chance], likelihoods)


def test_the_stratified_term_is_its_series(case):
    term, W = one_selection(case, 0.3, [0.11, 0.74], "stratified", order="shuffled")
    p = np.array([0.7, 0.3])
    u = np.array([0, 1]) - p[1] * W[1]

    def F(x):
        return np.maximum(1 - x, 0) ** 3 / 6

    expected = p @ (u**2 * (1 - 6 * F(W))) / 3
    for between in range(10):
        for seconds in range(between + 1):
            chance = math.comb(between, seconds) * p[1] ** seconds * p[0] ** (between - seconds)
            D = seconds * W[1] + (between - seconds) * W[0]
            pairs = F(D) - F(D + W[:, None]) - F(D + W) + F(D + W[:, None] + W)
            expected -= 2 * chance * (p * u) @ pairs @ (p * u)
    assert term == pytest.approx(expected, rel=1e-3)


def test_the_systematic_term_is_its_series(case):
    term, W = one_selection(case, 0.3, [0.1 * np.sqrt(2), 0.74], "systematic", order="shuffled")
    p, k, r = np.array([0.7, 0.3]), np.arange(1, 20_000), W % 1
    u, waves = np.array([0, 1]) - p[1] * W[1], np.exp(2j * np.pi * k[:, None] * W)
    series = (((waves - 1) @ (p * u)) ** 2 / (1 - waves @ p)).real / (np.pi * k) ** 2
    assert term == pytest.approx(p @ (r * (1 - r) * u**2) - series.sum(), rel=2e-3)


def test_systematic_selection_on_a_lattice(case):
    """The weights are 1/2 and 3/2. The terms of the limit just off that lattice would add 10%."""
    on, near = (
        case(FiniteState([0.5, 0.5], np.eye(2), [[g, 1 - g], [0.25, 0.75]]), [0], measure="selected")
        for g in (0.75, 0.751)
    )
    settings = {"law": "systematic", "order": "shuffled"}
    limits, _ = on.assert_simulation_agrees(300, 20_000, **settings)
    assert limits["variance_onset"][0, 0] < 1 and near.limits(**settings).arrays["variance_onset"][0, 0] > 1e6


@pytest.mark.parametrize(
    "settings", [{"law": "killing"}, {"law": "stratified", "order": "shuffled"}], ids=str
)
def test_equal_weights_add_nothing(case, settings):
    limits = case(LocalLevel(), [np.nan] * 3).limits(**settings).arrays
    assert limits["asymptotic_variance"][:, 0] == pytest.approx([1, 2, 3], rel=1e-4)


def test_killing_has_no_variance_where_no_particle_nears_the_largest_weight(case):
    answer = case(StochasticVolatility(), [0.0, 0.5]).limits("killing")
    assert np.isfinite(answer.arrays["asymptotic_variance"][:, 0]).tolist() == [True, False]
    assert "bound on the weights" in answer.method


def test_a_sorted_vector_has_no_variance(case):
    answer = case(Genetic(bits=3), 2).limits("systematic", order="sorted")
    assert np.isnan(answer.arrays["asymptotic_variance"][1]).all() and "scalar" in answer.method


STICKY = PoissonHMM(transition=[[0.999, 0.001], [0.001, 0.999]], rates=[10, 10.7]), [9, 11, 10, 12, 10, 8] * 5
RARE_PEAK = FiniteState([0.5, 0.4999, 1e-4], np.eye(3), [[0.2, 0.8], [0.25, 0.75], [0.9, 0.1]]), [0] * 3


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (STICKY, {"law": "stratified", "order": "shuffled"}),
        (STICKY, {"law": "systematic", "order": "sorted"}),
        (RARE_PEAK, {"law": "killing"}),
    ],
    ids=["shuffled", "sorted", "killing"],
)
def test_the_onset_covers_a_variance_that_is_still_far_from_its_limit(case, problem, settings):
    asked, N = case(*problem, times=(len(problem[1]) - 1,)), 50
    limits, run = asked.limits(**settings).arrays, asked.run(N, 2000, **settings)
    ratio = N * run.estimate[:, 0, 0].var() / limits["asymptotic_variance"][0, 0]
    assert 0.25 < abs(np.log(ratio)) < limits["variance_onset"][0, 0] / N

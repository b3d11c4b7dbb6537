"""The sampler alone, on likelihoods with known answers and noise of a known law."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from sweeps.fitting.posterior import PosteriorMoments, log_mean
from sweeps.fitting.priors import read_priors
from sweeps.fitting.tempering import NoLikelihood, Population, in_lockstep


def chains_of(log_likelihood, dimension, count=24):
    runs = [Population(np.random.default_rng([1, k]), 100, dimension).run(1000) for k in range(count)]
    return in_lockstep(runs, log_likelihood)


def noisy_normal(rng, scores):
    """N(1; z, 0.3²) in each coordinate. The noise grows with z, so its log has a bias that tilts."""
    sd = 1.2 * special.expit(4 * (scores[:, 0] - 1))
    return stats.norm.logpdf(1, scores, 0.3).sum(axis=1) + rng.normal(-(sd**2) / 2, sd)


def test_uneven_noise_leaves_the_posterior_and_both_evidences_exact(case):
    chains = chains_of(partial(noisy_normal, np.random.default_rng(2)), 3, 60)
    scores, evidence = np.stack([chain.scores for chain in chains]), 3 * stats.norm.logpdf(1, 0, 1.09**0.5)
    case.assert_mean(scores.mean(axis=1), 1 / 1.09)
    case.assert_mean(((scores - 1 / 1.09) ** 2).mean(axis=1), 0.09 / 1.09)
    case.assert_mean(np.exp([log_mean(chain.log_weights)[0] - evidence for chain in chains]), 1.0)
    case.assert_mean(np.exp([chain.tempered_log_evidence - evidence for chain in chains]), 1.0)


def test_the_spread_of_the_runs_gives_the_error_of_the_sd(case):
    draws = np.random.default_rng(0).normal(5, 3, (8, 200, 4000))  # run, draw, repeat
    found = PosteriorMoments(draws.mean(axis=1), draws.var(axis=1), np.zeros(8)).pooled()
    case.assert_mean((found["sd"] - 3) ** 2 - found["sd_error"] ** 2, 0.0)


def test_two_modes_get_their_shares(case):
    def log_likelihood(z):
        return np.logaddexp(*(np.log(w) + stats.norm.logpdf(z[:, 0], m, 0.05) for w, m in [(3, 1), (1, -1)]))

    case.assert_mean(np.array([(c.scores[:, 0] > 0).mean() for c in chains_of(log_likelihood, 2)]), 0.75)


def test_a_likelihood_that_is_mostly_zero_counts_its_zeros_in_the_evidence(case):
    chains = chains_of(lambda z: np.where(z[:, 0] > 1.5, 0.0, -np.inf), 1)
    case.assert_mean(np.array([chain.scores.mean() for chain in chains]), stats.truncnorm(1.5, np.inf).mean())
    case.assert_mean(np.exp([log_mean(chain.log_weights)[0] for chain in chains]), stats.norm.sf(1.5))
    case.assert_mean(np.exp([chain.tempered_log_evidence for chain in chains]), stats.norm.sf(1.5))
    with pytest.raises(NoLikelihood):
        chains_of(lambda z: np.full(len(z), -np.inf), 1, 2)


def test_scores_keep_their_precision_in_both_tails():
    priors = read_priors({"a": stats.norm(2, scale=3), "b": {"name": "lognorm", "s": 0.5}}, ["b", "a"])
    scores = np.array([[-12.0, 12.0], [12.0, 0.0]])
    np.testing.assert_allclose(priors.values(scores), [[np.exp(-6), 38], [np.exp(6), 2]])

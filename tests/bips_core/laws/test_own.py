"""A user's law, in `run_filter`."""

import warnings

import numba
import numpy as np
import pytest

from bips_core import MODELS, SettingsError, run_filter
from bips_core.laws import LAWS, Law, own_law
from bips_core.laws.trial import tried

LEVEL = MODELS["local_level"]()
HOLES = MODELS["finite_state"]([0.5, 0.5], [[0.5, 0.5], [0.5, 0.5]], [[1, 0], [0.5, 0.5]])


def geometric(rng, weights):
    return rng.geometric(1 / (1 + weights)) - 1


def by_position(rng, weights, x):
    order, counts = np.argsort(x), np.empty(len(x), int)
    counts[order] = np.diff(np.floor(np.cumsum(weights[order]) + rng.random()), prepend=0)
    return counts


def drawn(rng, weights):
    return rng.multinomial(len(weights), weights / weights.sum())


@numba.njit
def compiled(rng, weights):
    counts = np.empty(len(weights), np.int64)
    for i, weight in enumerate(weights):
        counts[i] = int(weight + rng.random())
    return counts


@pytest.mark.parametrize(
    ("law", "population"),
    [(geometric, "random"), (by_position, "kept"), (drawn, "kept"), (compiled, "random")],
)
def test_the_likelihood_is_unbiased_whatever_the_population(three_states, law, population):
    found, warning = tried(own_law(law), three_states.model)
    assert (found.population, warning) == (population, "")
    three_states.assert_unbiased(3000, law=law)


def test_a_threshold_leaves_some_replicas_unselected(three_states):
    three_states.assert_unbiased(3000, law=geometric, ess_threshold=0.7)


@pytest.mark.parametrize(
    "law",
    [
        lambda rng, weights: np.round(weights),
        lambda rng, weights: rng.poisson(1.03 * weights),
        lambda rng, weights: drawn(rng, weights**0.9),
        lambda rng, weights: np.ones(len(weights)),
        lambda rng, weights: np.diff(np.floor(np.cumsum(weights) + 0.5), prepend=0),
    ],
)
def test_a_biased_law_runs_with_a_warning(law):
    with pytest.warns(UserWarning, match="The law <lambda> is biased"):
        assert run_filter(LEVEL, [0.1, 0.2], N=50, law=law).status == 1


def test_rare_large_families_are_no_bias():
    assert tried(own_law(lambda rng, x: 50 * rng.poisson(x / 50)), LEVEL)[1] == ""


def test_a_population_that_explodes_is_stopped():
    with pytest.warns(UserWarning, match="biased"):
        run = run_filter(LEVEL, np.zeros(40), N=2000, law=lambda rng, weights: rng.poisson(3 * weights))
    assert run.status == 3 and np.isnan(run.log_likelihood[0, -1])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda counts: counts[1:], r"shape \(49,\) for 50 weights"),
        (lambda counts: None, "returned object"),
        (lambda counts: counts - 1, "gave a particle -1 offspring"),
        (lambda counts: counts * 0 + 0.5, "gave a particle 0.5 offspring"),
        (lambda counts: counts * np.nan, "gave a particle nan offspring"),
        (lambda counts: counts * 0 + 2**32, r"gave a particle 4.29497e\+09 offspring"),
        (lambda counts: counts + 1, "offspring to a particle of weight zero"),
        (lambda counts: counts[99], "raised IndexError"),
    ],
)
def test_counts_are_checked_at_every_step(fault, message):
    def faulty(rng, weights):
        return fault(drawn(rng, weights)) if len(weights) == 50 else drawn(rng, weights)

    with pytest.raises(SettingsError, match=f"law: faulty .*{message}"):
        run_filter(HOLES, [1, 1], N=50, law=faulty)


def test_a_law_with_a_generator_of_its_own_is_refused():
    with pytest.raises(SettingsError, match="draw only from its rng"):
        run_filter(LEVEL, [0.1], N=5, law=lambda rng, weights: np.random.default_rng().poisson(weights))


def test_a_law_that_is_added_to_the_table_is_checked_too(monkeypatch):
    def whole_block(rng, weights, bounds, scales, sizes):
        return geometric(rng, weights * np.repeat(scales, np.diff(bounds)))

    monkeypatch.setitem(LAWS, "sound", Law(whole_block, population="random"))
    monkeypatch.setitem(LAWS, "short", Law(lambda *arguments: whole_block(*arguments)[1:], "random"))
    with warnings.catch_warnings(action="error"):
        assert run_filter(LEVEL, [0.1, 0.2], N=50, law="sound", replicas=9).population[:, 1].std() > 0
    with pytest.raises(SettingsError, match="short returned"):
        run_filter(LEVEL, [0.1, 0.2], N=50, law="short")

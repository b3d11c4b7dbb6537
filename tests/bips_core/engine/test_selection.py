"""The plain filter under every law, period and threshold, against exact filters."""

import numpy as np
import pytest

from bips_core.interface.checked_model import TILE
from bips_core.laws import LAWS
from bips_core.models.discrete import FiniteState, LinearGaussian


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("when", [{}, {"period": 3}, {"period": "never"}, {"ess_threshold": 0.7}], ids=str)
def test_the_filter_converges_and_its_likelihood_is_unbiased(three_states, law, when):
    three_states.assert_converges(law=law, **when)
    three_states.assert_unbiased(law=law, **when)


def test_dividing_by_the_present_population_would_be_caught(three_states):
    run, exact = three_states.run(4, 30_000, "poisson"), three_states.answers.exact().arrays
    biased = np.exp(run.log_likelihood - exact["exact_log_likelihood"]) * 4 / run.population.clip(1)
    with pytest.raises(AssertionError):
        three_states.assert_mean(biased, 1.0)


@pytest.mark.parametrize("law", ["systematic", "bernoulli"])
def test_vector_states_and_missing_observations(case, law):
    model = LinearGaussian([1.0, 0.0], transition_matrix=[[0.9, 0.5], [0.0, 0.7]])
    plane = case(model, [[np.nan, np.nan], [1.2, 0.1], [np.nan, -0.4], [np.nan, np.nan], [0.3, 0.8]])
    run = plane.assert_converges(law=law)
    assert run.statistics == ("x[0]", "x[1]", "x[0]^2", "x[1]^2")
    np.testing.assert_allclose(run.log_likelihood[:, 0], 0, atol=1e-12)
    plane.assert_unbiased(law=law)


@pytest.mark.parametrize("law", LAWS)
def test_a_population_of_many_tiles(walk, law):
    N, exact = 3 * TILE + 1, walk.answers.exact().arrays["exact"]
    variances = walk.limits().arrays["asymptotic_variance"]  # multinomial: no law here is much noisier
    assert (np.abs(walk.run(N, 1, law).estimate - exact) < 4.5 * np.sqrt(variances / N)).all()


def test_each_replica_decides_for_itself_when_to_select(case):
    """After a missing observation the effective sample size is N if the replica selected, else as it was."""
    run = case(FiniteState(), [0, np.nan]).run(8, 2000, ess_threshold=0.82)
    due = run.ess[:, 0] < 0.82 * 8
    assert 0.2 < due.mean() < 0.8
    np.testing.assert_allclose(run.ess[:, 1], np.where(due, 8, run.ess[:, 0]))


def test_selection_comes_after_each_period(case):
    ess = case(FiniteState(), [0] + [np.nan] * 4).run(100, 1, period=3).ess[0]
    np.testing.assert_allclose(ess, [ess[0]] * 3 + [100] * 2)
    assert ess[0] < 90


@pytest.mark.parametrize(("law", "constant"), [("bernoulli", 0.25), ("poisson", 1), ("binomial", 1)])
def test_a_random_population_is_a_martingale_within_its_bounds(three_states, law, constant):
    N, run = 10, three_states.run(10, 20_000, law)
    shares, bound = run.population / N, constant * np.arange(8) / N
    three_states.assert_mean(shares, 1.0)
    if law == "poisson":
        three_states.assert_mean((shares - 1) ** 2, bound)
    else:
        assert (((shares - 1) ** 2).mean(axis=0) <= bound).all()
    assert ((shares == 0).mean(axis=0) <= bound).all()
    assert (run.status == 2).any() == (law != "bernoulli")


def test_bernoulli_branching_is_not_uniform_in_time(case):
    redrawn = case(FiniteState([0.5, 0.5], [[0.5, 0.5]] * 2, [[0.25, 0.75], [0.75, 0.25]]), [0] * 21)
    shares = redrawn.run(1000, 1000, "bernoulli").population / 1000
    case.assert_mean(1000 * (shares - 1) ** 2, np.arange(21) / 4)

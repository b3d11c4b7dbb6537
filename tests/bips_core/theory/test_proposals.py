"""A model's own proposal and look-ahead, beside a dense grid, on both sides of an infinite variance."""

import numpy as np
import pytest
from scipy.stats import norm

from bips_core import Model
from bips_core.models.discrete import FiniteState, LocalLevel

Y = [0.5, 1.0, -0.5, 2.0]


def walk_with(*, proposed=None, guessed=None, claimed=None):
    """The standard deviations of the proposal, the look-ahead, and the proposal as its weights have it."""

    def propose(self, rng, t, x, y):
        z = rng.normal(x, proposed)
        return z, norm.logpdf(z, x) - norm.logpdf(z, x, claimed or proposed)

    def look_ahead(self, t, x, y):
        return norm.logpdf(y, x, guessed)

    hooks = {"propose": propose} if proposed else {}
    return type("Walk", (LocalLevel,), hooks | {"look_ahead": look_ahead})(0.0, 1.0, 1.0, 4.0)


def dense_variance(proposed, guessed):
    """Of the last mean under multinomial selection: each step is importance sampling of a pair of states."""
    x = np.linspace(-12, 12, 401)
    h = x[1] - x[0]
    K, Q = (h * norm.pdf(x, x[:, None], scale) for scale in (1.0, proposed))
    initial, filters, ratios = h * norm.pdf(x), [], []
    for y in Y:
        predicted, g = filters[-1] @ K if filters else initial, norm.pdf(y, x, 2.0)
        ratios.append(g / (predicted @ g))
        filters.append(predicted * ratios[-1])
    u, variance = x - filters[-1] @ x, 0.0
    for t in range(len(Y) - 1, 0, -1):
        guess = norm.pdf(Y[t], x, guessed) if guessed else np.ones_like(x)
        variance += (filters[t - 1] @ guess) * (filters[t - 1] / guess) @ (K * K / Q) @ (ratios[t] * u) ** 2
        u = K @ (ratios[t] * u)
    return variance + initial @ (ratios[0] * u) ** 2


@pytest.mark.parametrize(("proposed", "guessed"), [(0.9, None), (1.7, None), (1.2, 2.0)])
def test_own_hooks_match_a_dense_grid(case, proposed, guessed):
    asked = case(walk_with(proposed=proposed, guessed=guessed), Y)
    limits = asked.limits(mutation="auxiliary" if guessed else "guided").arrays
    assert limits["asymptotic_variance"][-1, 0] == pytest.approx(dense_variance(proposed, guessed), rel=1e-3)


class Guessing(Model):
    """It has a look-ahead, and neither a proposal nor a closed form."""

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def initial_log_density(self, x):
        return norm.logpdf(x)

    def transition(self, rng, t, x):
        return rng.normal(x)

    def transition_log_density(self, t, x, z):
        return norm.logpdf(z, x)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x, 2.0)

    def look_ahead(self, t, x, y):
        return np.zeros(len(x))


def test_a_flat_look_ahead_is_the_plain_filter_between_selections_too(case):
    asked = case(Guessing(), Y)
    plain, auxiliary = (
        asked.limits(mutation=mutation, law="bernoulli", period=2).arrays["asymptotic_variance"]
        for mutation in ("plain", "auxiliary")
    )
    assert auxiliary == pytest.approx(plain, rel=5e-3)


@pytest.mark.parametrize(
    ("model", "mutation", "reason"),
    [
        (walk_with(proposed=0.6), "guided", "infinite"),
        (walk_with(proposed=1.0, guessed=0.7), "auxiliary", "infinite"),
        (walk_with(proposed=1.0, claimed=1.5), "guided", "not the move's density"),
    ],
    ids=["narrow proposal", "sharp look-ahead", "wrong weights"],
)
def test_own_hooks_without_a_variance_give_none(case, model, mutation, reason):
    answer = case(model, Y, times=(3,)).limits(mutation=mutation)
    assert np.isnan(answer.arrays.get("asymptotic_variance", np.nan)).all() and reason in answer.method


def test_a_closed_form_beside_propose_is_only_the_guess(case):
    """The stated observation is four times too precise, so it is the look-ahead of `dense_variance`."""

    class Overstated(LocalLevel):
        propose = type(walk_with(proposed=1.2)).propose

        def linear_observation(self, t):
            return 1.0, 1.0

    limits = case(Overstated(0.0, 1.0, 1.0, 4.0), Y).limits(mutation="auxiliary").arrays
    assert limits["asymptotic_variance"][-1, 0] == pytest.approx(dense_variance(1.2, 2**0.5), rel=1e-3)


def test_a_state_that_propose_seldom_draws_counts_once_later_data_favour_it(case):
    """The proposal is the move itself, so the guided filter is the plain one."""

    class Blind(FiniteState):
        def propose(self, rng, t, x, y):
            return self.transition(rng, t, x), np.zeros(len(x))

    moves = [[1 - 6e-5, 3e-5, 3e-5], [0, 1, 0], [0, 0, 1]]
    emission = [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]]
    asked = case(Blind([1, 0, 0], moves, emission), [0, 1, 2, 2, 2, 2, 2, 2])
    plain, guided = (asked.limits(mutation=mutation).arrays for mutation in ("plain", "guided"))
    for name in ("asymptotic_variance", "asymptotic_variance_log_likelihood"):
        assert guided[name] == pytest.approx(plain[name], rel=1e-6)

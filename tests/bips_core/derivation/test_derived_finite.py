"""Derived finite forms, against matrices that are written out."""

import numpy as np
import pytest
import scipy.stats as st

from bips_core import MODELS, Filter, exact_filter, run_filter

from .moving_model import Moving, Y, derived

P = np.array([[0.8, 0.15, 0.05], [0.0, 0.9, 0.1], [0.3, 0.3, 0.4]])
STAY = np.array([0.95, 0.8])
CHAINS = {
    "switch": (
        lambda rng, t, x: np.where(rng.random(len(x)) < STAY[x], x, 1 - x),
        [[0.95, 0.05], [0.2, 0.8]],
    ),
    "ladder": (lambda rng, t, x: (rng.random((len(x), 1)) > P.cumsum(axis=1)[x]).sum(axis=1), P),
    "multinomial": (lambda rng, t, x: rng.multinomial(1, P[x]).argmax(axis=1), P),
    "choice": (lambda rng, t, x: (x + rng.choice(2, len(x), p=[0.7, 0.3])) % 2, [[0.7, 0.3], [0.3, 0.7]]),
    "integers": (
        lambda rng, t, x: np.clip(x + rng.integers(-1, 2, len(x)), 0, 2),
        np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3,
    ),
    "binomial": (
        lambda rng, t, x: rng.binomial(2, 0.25 + x / 4),
        st.binom.pmf([0, 1, 2], 2, [[0.25], [0.5], [0.75]]),
    ),
    "probit": (
        lambda rng, t, x: (rng.normal(x) > 0.2).astype(int),
        st.norm.cdf([[0.2, -0.2], [-0.8, 0.8]]),
    ),
    "seasons": (
        lambda rng, t, x: x ^ (rng.random(len(x)) < 1 / (t + 1)),
        [np.eye(2), *(np.array([[t, 1], [1, t]]) / (t + 1) for t in range(1, 5))],
    ),
}


def chain(name):
    return Moving(CHAINS[name][0], lambda rng, n: (rng.random(n) < 0.25).astype(int))


@pytest.mark.parametrize("name", CHAINS)
def test_a_finite_form_is_the_chains_own(name):
    states, law, matrix = derived(chain(name), "finite_form")()
    assert states.tolist() == list(range(len(law))) and law[:2].tolist() == [0.75, 0.25]
    np.testing.assert_allclose(matrix, CHAINS[name][1], atol=1e-15)
    assert "states, derived from" in exact_filter(chain(name), Y).method


@pytest.mark.parametrize("name", ["finite_state", "genetic"])
def test_the_built_in_finite_forms_are_the_derived_ones(name):
    model = MODELS[name](**{"bits": 4} if name == "genetic" else {})
    (states, law, matrix), due = derived(model, "finite_form")(), model.finite_form()
    order = np.lexsort(due[0].reshape(len(law), -1).T[::-1])
    np.testing.assert_array_equal(states, due[0][order])
    np.testing.assert_allclose(law, due[1][order], rtol=1e-12)
    np.testing.assert_allclose(matrix, due[2][order][:, order], rtol=1e-12)


@pytest.mark.parametrize(
    ("move", "reason"),
    [
        (lambda rng, t, x: x + (rng.random(len(x)) < 1e-9), "over 512 values"),
        (lambda rng, t, x: rng.poisson(x + 0.01), "poisson draw"),
    ],
)
def test_a_state_with_no_bound_is_not_finite(move, reason):
    assert reason in exact_filter(Moving(move, lambda rng, n: np.zeros(n, int)), Y).method


def test_a_finite_model_gets_conditional_mutation():
    model = chain("ladder")
    run = run_filter(model, Y, N=50, replicas=200, mutation="conditional")
    ratios = np.exp(run.log_likelihood[:, -1] - exact_filter(model, Y).log_likelihood[-1])
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 200**0.5
    held = Filter(model, N=50, replicas=200, mutation="conditional")
    for y in Y:
        held.step(y)
    np.testing.assert_array_equal(held.log_likelihood, run.log_likelihood[:, -1])


def test_chances_that_rounding_leaves_short_of_one_make_no_further_state():
    P = np.full((2, 2), 0.5 - 1e-15)
    model = Moving(
        lambda rng, t, x: (rng.random((len(x), 1)) > P.cumsum(axis=1)[x]).sum(axis=1),
        lambda rng, n: (2 * (1 - rng.random(n))).astype(int),
    )
    states, law, matrix = derived(model, "finite_form")()
    assert states.tolist() == [0, 1] and np.allclose(law, 0.5) and np.allclose(matrix, 0.5)


def test_the_matrices_of_many_steps_are_found_together():
    tables = np.random.default_rng(0).dirichlet(np.ones(4), (len(Y), 4))

    def move(rng, t, x):
        drawn = (rng.random((len(x), 1)) > tables[t].cumsum(axis=1)[x]).sum(axis=1)
        return np.where(rng.random(len(x)) < 0.1 * t, x, drawn)

    matrix = derived(Moving(move, lambda rng, n: np.zeros(n, int)), "finite_form")()[2]
    stay = 0.1 * np.arange(len(Y))[:, None, None]
    np.testing.assert_allclose(matrix[1:], (stay * np.eye(4) + (1 - stay) * tables)[1:], rtol=1e-12)

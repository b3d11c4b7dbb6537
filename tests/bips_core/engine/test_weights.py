"""Weights that are tiny, zero or no numbers at all, and models that misbehave."""

import numpy as np
import pytest

from bips_core import Model, ModelError, run_filter
from bips_core.interface.checked_model import TILE
from bips_core.laws import LAWS

Y = [0.3, -0.6, 1.1, 0.4]


class Walk(Model):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (x - y) ** 2


def walk_with(**methods):
    return type("Faulty", (Walk,), methods)()


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("period", [1, 3, "never"])
def test_log_weights_near_minus_a_million_change_only_the_likelihood(law, period):
    faint = walk_with(log_likelihood=lambda self, t, x, y: -0.5 * (x - y) ** 2 - 1e6)
    usual, run = (run_filter(model, Y, N=50, replicas=9, law=law, period=period) for model in (Walk(), faint))
    np.testing.assert_allclose(run.estimate, usual.estimate, atol=1e-8)
    np.testing.assert_allclose(run.log_likelihood + 1e6 * np.arange(1, 5), usual.log_likelihood, atol=1e-8)


@pytest.mark.parametrize("law", LAWS)
def test_one_particle(law, case):
    run = run_filter(Walk(), Y[:2], N=1, replicas=40_000, law=law)
    spread = np.array([[2.0, 1.0], [1.0, 3.0]])
    likelihood = np.exp(-0.5 * np.dot(Y[:2], np.linalg.solve(spread, Y[:2]))) / np.sqrt(np.linalg.det(spread))
    case.assert_mean(np.exp(run.log_likelihood[:, -1]), likelihood)
    case.assert_mean(run.status == 2, np.exp(-1) if law == "poisson" else 0.0)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("period", [1, 2])
def test_a_replica_without_weight_dies_out_and_leaves_its_neighbours_alone(law, period, case):
    """Fresh states at each step, of which the positive half keep their weight."""
    model = walk_with(
        transition=lambda self, rng, t, x: rng.standard_normal(len(x)),
        log_likelihood=lambda self, t, x, y: np.where(x > 0, 0.0, -np.inf),
    )
    run = run_filter(model, Y, N=3, replicas=20_000, law=law, period=period)
    alive = run.population > 0
    case.assert_mean(~alive[:, 0], 1 / 8)
    np.testing.assert_array_equal(run.status, np.where(alive[:, -1], 1, 2))
    assert (alive[:, 1:] <= alive[:, :-1]).all()
    assert np.isnan(run.estimate[~alive]).all() and np.isneginf(run.log_likelihood[~alive]).all()
    case.assert_mean(run.estimate[alive][:, 0], np.sqrt(2 / np.pi))
    case.assert_mean(np.exp(run.log_likelihood), 0.5 ** np.arange(1, 5))


def test_every_replica_may_die():
    model = walk_with(log_likelihood=lambda self, t, x, y: np.full(len(x), -np.inf if t == 1 else 0.0))
    run = run_filter(model, Y, N=10, replicas=3, quantiles=[0.5], clouds=[0])
    assert (run.status == 2).all() and (run.population == [10, 0, 0, 0]).all()
    assert (run.log_likelihood[:, 1:] == -np.inf).all() and np.isnan(run.estimate[:, 1:]).all()


def _bad_at_two(value):
    return lambda self, t, x, y: np.where((t == 2) & (x > 0), value, 0.0)


def _shifts_in_place(self, t, x, y):
    x -= y
    return -x * x


@pytest.mark.parametrize("N", [20, 3 * TILE])
@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"log_likelihood": _bad_at_two(np.nan)}, "log_likelihood at step 2 gave a log-weight of NaN"),
        ({"log_likelihood": _bad_at_two(np.inf)}, r"log_likelihood at step 2 gave a log-weight of \+inf"),
        ({"log_likelihood": lambda self, t, x, y: 0.0}, r"log_likelihood at step 0 returned shape \(\)"),
        ({"log_likelihood": _shifts_in_place}, "log_likelihood at step 0 raised ValueError.*read-only"),
        ({"transition": lambda self, rng, t, x: x[:, None]}, "transition at step 1 returned shape"),
        ({"transition": lambda self, rng, t, x: None}, "transition at step 1 returned NoneType"),
        ({"transition": lambda self, rng, t, x: x + 1 // (t - 3)}, r"step 3 raised Zero.*\.py, line \d+"),
        ({"initial": lambda self, rng, n: np.zeros((2, n))}, "initial at step 0 returned shape"),
        ({"statistics": lambda self, x: [x]}, "statistics at step 0 must return a dict"),
        ({"statistics": lambda self, x: {"root": np.sqrt(x)}}, "statistics at step 0 is NaN"),
        ({"initial": lambda self, rng, n: np.random.randn(n)}, "initial does not repeat its draws"),
        (
            {"transition": lambda self, rng, t, x: x + rng.normal()},
            "transition gives every particle the same",
        ),
        ({"transition": lambda self, rng, t, x: rng.normal(x - x.mean())}, "transition .* on the others"),
        ({"statistics": lambda self, x: {"v": (x - x.mean()) ** 2}}, "statistics .* on the others"),
        ({"log_likelihood": lambda self, t, x, y: x - x.mean()}, "log_likelihood .* depends on the others"),
    ],
)
def test_a_fault_names_the_method_and_the_step(methods, message, N):
    with pytest.raises(ModelError, match=f"Faulty.*{message}"):
        run_filter(walk_with(**methods), Y, N=N)


def test_a_move_that_draws_for_groups_of_particles_is_no_fault():
    def by_sign(self, rng, t, x):
        up = x >= 0
        x[up], x[~up] = rng.exponential(size=up.sum()), rng.gamma(1 - x[~up])
        return x

    for initial in (Walk.initial, lambda self, rng, n: np.zeros(n)):
        assert (run_filter(walk_with(initial=initial, transition=by_sign), Y, N=5).status == 1).all()


def test_a_move_may_write_into_its_states_or_return_them():
    def in_place(self, rng, t, x):
        x += rng.standard_normal(len(x))
        return x

    for N in (20, 3 * TILE):
        usual, run = (
            run_filter(model, Y, N=N, period=2) for model in (Walk(), walk_with(transition=in_place))
        )
        np.testing.assert_array_equal(run.estimate, usual.estimate)


def test_whole_initial_states_may_become_real():
    for N in (20, 3 * TILE):
        whole, real = (
            walk_with(initial=lambda self, rng, n, k=kind: np.zeros(n, k)) for kind in (int, float)
        )
        np.testing.assert_array_equal(run_filter(whole, Y, N=N).estimate, run_filter(real, Y, N=N).estimate)

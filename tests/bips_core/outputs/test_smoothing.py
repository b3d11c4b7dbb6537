from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from bips_core import MODELS, Model, ModelError, SettingsError, run_filter

BOTH = ["genealogy", "backward"]
F, H, Y = np.array([[0.9, 0.3], [0, 0.7]]), np.array([1, 0.5]), np.array([0.5, -0.7, np.nan, 1.2, 0.1])
PLANE = MODELS["linear_gaussian"]([0, 0], 1, F, 0.5, H)


def smoothed_plane():
    """By conditioning the joint Gaussian of all the states."""
    T = len(Y)
    spread = np.block(
        [[np.linalg.matrix_power(F, abs(t - s)) * (s <= t) for s in range(T)] for t in range(T)]
    )
    prior = spread * np.repeat([1] + [0.5] * (T - 1), 2) @ spread.T
    seen = np.kron(np.eye(T), H)[~np.isnan(Y)]
    return (prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + np.eye(T - 1), Y[~np.isnan(Y)])).reshape(
        T, 2
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"law": "poisson", "period": 2},
        {"ess_threshold": 0.6, "measure": "selected"},
        {"mutation": "auxiliary", "schedule": [1, 2]},
        {"mutation": "branching"},
        {"sampling": "sqmc"},
    ],
    ids=str,
)
def test_both_converge_to_the_joint_gaussians_means(case, options):
    run = run_filter(PLANE, Y, N=3000, replicas=30, smoothers=BOTH, **options)
    case.assert_mean(run.extras["smoothed"][:, :, :2], smoothed_plane()[..., None])
    np.testing.assert_array_equal(run.estimate, run_filter(PLANE, Y, N=3000, replicas=30, **options).estimate)


def test_a_finite_model_against_all_its_paths(case, three_states):
    model, y = three_states.model, [0, 2, 1, 2]
    paths = np.array(list(product(range(3), repeat=4)))
    chances = model.law[paths[:, 0]] * model.matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= np.array(model.parameters["emission"])[paths, y].prod(axis=1)
    expected = np.stack([chances @ f / chances.sum() for f in (paths, paths**2, paths <= 0.5)], axis=1)
    run = run_filter(model, y, N=3000, replicas=30, smoothers=BOTH, cdf=[0.5], times=[1, 2])
    case.assert_mean(run.extras["smoothed"], expected[[1, 2], :, None])


class Walk(Model):
    def __init__(self, rho, claimed=None, scale=1):
        self.rho, self.claimed, self.scale = rho, rho if claimed is None else claimed, scale

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return self.rho * x + rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (x - y) ** 2

    def transition_log_density(self, t, x, z):
        return norm.logpdf(z, self.claimed * x, self.scale)


class Changed(Walk):
    def transition(self, rng, t, x):
        return x + rng.standard_normal(len(x)) + rng.random(len(x))  # whose density is not derived


def test_the_variance_of_a_sum_over_the_steps(case):
    run = run_filter(Walk(0), np.zeros(10), N=400, replicas=1500, law="multinomial", smoothers=BOTH)
    genealogy, backward = run.extras["smoothed"][:, :, 0].sum(axis=1).T
    case.assert_variance(genealogy, 400, 29.83)
    # Each step's mean is then that of a multinomial draw from its weighted particles, which adds 1/2.
    case.assert_variance(backward, 400, 3.849 + 9 * 0.5)


@pytest.mark.parametrize("model", [Walk(0.9, claimed=0.6), Walk(0.9, claimed=0), Walk(0.9, scale=1.4)])
def test_a_density_that_is_not_the_moves_is_refused(model):
    with pytest.raises(ModelError, match="does not describe what transition draws"):
        run_filter(model, Y, N=10, smoothers="backward")


class HalfStated(Model):
    """The density is that of coordinate 0. `second` moves coordinate 1."""

    def __init__(self, second, spread=1):
        self.second, self.spread = second, spread

    def initial(self, rng, n):
        return rng.standard_normal((n, 2)) * [self.spread, 1]

    def transition(self, rng, t, x):
        noise = rng.standard_normal(x.shape)
        return np.column_stack([0.5 * x[:, 0] + noise[:, 0], self.second(x, noise)])

    def log_likelihood(self, t, x, y):
        return -0.5 * (x.sum(axis=1) - y) ** 2

    def transition_log_density(self, t, x, z):
        return -0.5 * (z[:, 0] - 0.5 * x[:, 0]) ** 2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (HalfStated(lambda x, e: x[:, 1], spread=1e4), "leaves out coordinate 1"),  # a parameter
        (HalfStated(lambda x, e: x[:, 0]), "leaves out coordinate 1"),  # a lag
        (HalfStated(lambda x, e: x[:, 1] + 1e-3 * e[:, 1]), "does not describe"),  # a parameter that drifts
        (HalfStated(lambda x, e: x[:, 1] + 1e-3 * e[:, 0]), "does not describe"),  # a running total
    ],
)
def test_a_density_that_leaves_out_a_coordinate_is_refused(model, message):
    with pytest.raises(ModelError, match=message):
        run_filter(model, Y, N=10, smoothers="backward")


def test_a_coordinate_that_wakes_only_where_the_data_lead_may_not_be_left_out():
    class Tally(HalfStated):
        def initial(self, rng, n):
            return super().initial(rng, n) * [1, 0]

        def log_likelihood(self, t, x, y):
            return -2 * (x[:, 0] - y) ** 2

    model = Tally(lambda x, e: x[:, 1] + (x[:, 0] > 5.5) * (x[:, 0] - 5.5))
    assert run_filter(model, np.zeros(12), N=10, smoothers="backward").status == 1
    with pytest.raises(ModelError, match="leaves out coordinate 1"):
        run_filter(model, np.full(12, 9.0), N=10, smoothers="backward")


@pytest.mark.parametrize(
    "second", [lambda x, e: e[:, 1], lambda x, e: np.tanh(0.5 * x[:, 0] + e[:, 0]), lambda x, e: 0 * x[:, 1]]
)
def test_a_coordinate_that_says_nothing_more_of_the_start_may_be_left_out(case, second):
    run = run_filter(HalfStated(second), Y, N=2000, replicas=30, smoothers=BOTH, times=[0, 2])
    case.assert_mean(np.diff(run.extras["smoothed"][:, :, 0]), 0)


@pytest.mark.parametrize(
    "moves",
    [
        [[0.7, 0.3, 0], [0, 0.5, 0.5], [0.4, 0, 0.6]],
        [[0, 0.5, 0.5], [0, 0.9999, 0.0001], [0, 0.0001, 0.9999]],
    ],
)
def test_a_right_density_is_accepted_though_some_moves_are_rare_or_impossible(moves):
    model = MODELS["finite_state"]([0.6, 0.3, 0.1], moves, np.full((3, 2), 0.5))
    assert run_filter(model, [0, 1, 0], N=10, smoothers="backward").status == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": Changed(0.9)}, "needs a model with transition_log_density"),
        ({"model": MODELS["linear_gaussian"]([0, 0], 1, F, [0, 1], H)}, "without noise"),
        ({"bandwidth": 0.1}, "a mean field or a bandwidth"),
        ({"smoothers": "backwards"}, 'did you mean "backward"'),
        ({"y": np.zeros(10**5), "N": 10**8}, "would keep 280,000.0 GB"),
    ],
)
def test_what_cannot_be_smoothed_is_refused(arguments, message):
    with pytest.raises((SettingsError, ModelError), match=message):
        run_filter(**{"model": PLANE, "y": Y, "N": 8, "smoothers": BOTH} | arguments)

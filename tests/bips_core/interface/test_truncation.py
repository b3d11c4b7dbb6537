import numpy as np
import pytest
import scipy.stats

from bips_core import Model, ModelError, run_filter


def model(start, move):
    class Tiled(Model):
        def initial(self, rng, n):
            return np.tile(start, (n, 1))

        def transition(self, rng, t, x):
            return move(rng, t, x)

        def log_likelihood(self, t, x, y):
            return -0.5 * (y - x[:, 0]) ** 2

    return Tiled()


def in_place(rng, t, x):
    x[:, 0] = x[:, 0] + 0.3 * rng.standard_normal(len(x))
    return x


def beside_counts(rng, t, x):
    moved = np.empty_like(x)
    moved[:, 0], moved[:, 1] = rng.binomial(x[:, 0], 0.9), x[:, 1] + rng.random(len(x))
    return moved


def into_fresh(rng, t, x):
    return in_place(rng, t, np.array(x, x.dtype))


def late(rng, t, x):
    return in_place(rng, t, x) if t == 4 else x


def whole(rng, t, x):
    x[:, 0] = np.round(x[:, 0] + rng.standard_normal(len(x)))
    return x


@pytest.mark.parametrize("move", [in_place, beside_counts, into_fresh, late])
def test_fractions_that_would_be_cut_off_are_an_error(move):
    with pytest.raises(ModelError, match="writes fractions into states that are whole numbers"):
        run_filter(model([10, 0], move), [10] * 5, N=100)


@pytest.mark.parametrize(
    ("start", "move"),
    [([10.0, 0.0], in_place), ([10, 0], whole), ([10, 0], lambda rng, t, x: x + rng.normal(0, 0.3, x.shape))],
)
def test_what_loses_nothing_runs(case, start, move):
    case.assert_mean(run_filter(model(start, move), [10] * 5, N=500, replicas=50).estimate[:, -1, 0], 10.0)


class Counts(Model):
    def initial(self, rng, n):
        return rng.poisson(5, n)

    def transition(self, rng, t, x):
        return rng.binomial(x, np.full_like(x, 0.8, dtype=float)) + rng.poisson(1, len(x))

    def log_likelihood(self, t, x, y):
        return scipy.stats.poisson.logpmf(y, x + 1)


def scaled(x):
    like = np.zeros_like(x)
    like[:] = x / 7
    return like


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("transition", lambda self, rng, t, x: scaled(x) if t == 37 else x),
        ("transition", lambda self, rng, t, x: rng.binomial(x, np.full_like(x, 0.8))),
        ("log_likelihood", lambda self, t, x, y: -scaled(x)),
        ("statistics", lambda self, x: {"share": scaled(x)}),
    ],
)
def test_any_method_at_any_step_may_not_cut_fractions_off(name, method):
    with pytest.raises(ModelError, match=f"Cut.{name} at step .* writes fractions"):
        run_filter(type("Cut", (Counts,), {name: method})(), [5] * 100, N=10)


def test_counts_that_are_kept_apart_from_fractions_run():
    assert run_filter(Counts(), [5] * 5, N=10).status == 1


def test_states_may_be_booleans(case):
    class Switch(Counts):
        def initial(self, rng, n):
            return rng.random(n) < 0.5

        def transition(self, rng, t, x):
            return ~x

        def log_likelihood(self, t, x, y):
            return np.log(np.where(x == y, 0.75, 0.25))

    case.assert_mean(run_filter(Switch(), [0, 1], N=2000, replicas=8).estimate[:, 1, 0], 0.9)

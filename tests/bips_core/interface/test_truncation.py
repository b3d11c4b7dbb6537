import numpy as np
import pytest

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

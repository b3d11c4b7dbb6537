"""A finite model as users write one: its particles are its states only up to rounding and type."""

import numpy as np
import pytest

from bips_core import Model
from bips_core.interface.finite_states import StateIndex

MOVES = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]])
Y = [0.1, 0.6, -0.2, 0.4]


class Levels(Model):
    """It starts in its first state, held in the given type."""

    def __init__(self, drawn, stated, start=float):
        self.drawn, self.stated, self.start = np.array(drawn), np.array(stated), start

    def initial(self, rng, n):
        return np.zeros(n, self.start)

    def transition(self, rng, t, x):
        rows = MOVES.cumsum(axis=1)[np.abs(x[:, None] - self.drawn).argmin(axis=1)]
        return self.drawn[(rng.random(len(x))[:, None] > rows[:, :2]).sum(axis=1)]

    def log_likelihood(self, t, x, y):
        return -4 * (x - y) ** 2

    def finite_form(self):
        return self.stated, [1, 0, 0], MOVES


@pytest.mark.parametrize(
    "model",
    [Levels([0, 0.1 * 3, -0.1 * 7], [-0.0, 0.3, -0.7]), Levels([0, 0.5, -0.5], [0, 0.5, -0.5], int)],
    ids=["rounded", "whole at first"],
)
def test_conditional_mutation_and_backward_sampling_find_each_particles_state(case, model):
    asked = case(model, Y)
    asked.assert_converges(mutation="conditional")
    run = asked.run(3000, 30, smoothers=["genealogy", "backward"])
    case.assert_mean(np.diff(run.extras["smoothed"][:, :, 0]), 0)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_states_are_told_apart_on_any_scale_and_a_stranger_is_refused(scale):
    states = np.stack(np.meshgrid(np.linspace(-1, 1, 21), [0, scale, 3 * scale]), axis=-1).reshape(-1, 2)
    states[:, 0] *= scale
    order = np.random.default_rng(0).permutation(len(states))
    np.testing.assert_array_equal(StateIndex(states)(states[order].astype(np.float32)), order)
    with pytest.raises(ValueError, match="not among those of finite_form"):
        StateIndex(states)(np.array([[0.05, 0]]) * scale)

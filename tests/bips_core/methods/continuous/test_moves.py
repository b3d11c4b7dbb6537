import numpy as np
import pytest
from scipy.linalg import expm

from bips_core import Diffusion
from bips_core.methods.continuous.moves import ChainMoves, DiffusionMoves
from bips_core.models.continuous import OuArctan, Wonham
from bips_core.numerics.rng import keyed_rng


class Driftless(Diffusion):
    def __init__(self, noise, shape):
        self.noise, self.shape = noise, shape

    def initial(self, rng, n):
        return np.ones((n, *self.shape))

    def drift(self, x):
        return np.zeros_like(x)

    def diffusion(self, x):
        return self.noise(x)


MIXING = np.array([[0.5, 0.3, 0.0], [0.2, -0.4, 0.6]])
GEOMETRIC = {  # the model, and its solution at time 1 as a function of the Brownian motions
    "scalar": (Driftless(lambda x: 0.8 * x, ()), lambda w: np.exp(0.8 * w - 0.32)),
    "diagonal": (Driftless(lambda x: x * [0.8, 0.4], (2,)), lambda w: np.exp(w * [0.8, 0.4] - [0.32, 0.08])),
    "matrix": (
        Driftless(lambda x: x[:, :, None] * MIXING, (2,)),
        lambda w: np.exp(w @ MIXING.T - (MIXING**2).sum(axis=1) / 2),
    ),
}


@pytest.mark.parametrize("noise", GEOMETRIC)
@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1), ("heun", 1)])
def test_strong_order_on_geometric_brownian_motion(noise, scheme, order):
    (model, solution), rng, errors = GEOMETRIC[noise], keyed_rng(1), []
    for M in (16, 128):
        moves = DiffusionMoves(model, scheme, 1 / M)
        x, w = moves.model.initial(rng, 2000), 0.0
        for t in range(M):
            increments = moves.increments(rng, len(x))
            x, w = moves.driven_by(t, x, increments), w + increments
        errors.append(np.abs(x - solution(w)).mean())
    assert np.log(errors[0] / errors[1]) / np.log(8) == pytest.approx(order, abs=0.08)


@pytest.mark.parametrize("n", [2, 5])  # with two particles, (n, d) has the shape of a matrix
@pytest.mark.parametrize(
    ("noise", "matrix"),
    [
        (lambda x: 2.0, [[2, 0], [0, 2]]),
        (lambda x: np.array([2, 3]), [[2, 0], [0, 3]]),
        (lambda x: x * [2, 3], [[2, 0], [0, 3]]),
        (lambda x: np.array([[1, 2], [3, 4]]), [[1, 2], [3, 4]]),
        (lambda x: x[:, :, None] * MIXING, MIXING),
    ],
)
def test_each_shape_of_noise(noise, matrix, n):
    moves = DiffusionMoves(Driftless(noise, (2,)), "euler", 1.0)
    expected = 1 + keyed_rng(1).standard_normal((n, np.shape(matrix)[1])) @ np.transpose(matrix)
    assert moves.step(keyed_rng(1), 1, np.ones((n, 2))) == pytest.approx(expected)


def test_the_compiled_step_is_eulers():
    x = np.linspace(-1, 1, 50)
    expected = x - x * 0.04 + 0.25 * 0.2 * keyed_rng(1).standard_normal(50)
    assert DiffusionMoves(OuArctan(), "euler", 0.04).step(keyed_rng(1), 1, x) == pytest.approx(expected)


def test_a_chain_jumps_by_its_transition_matrix():
    generator, n = np.array([[-1, 1, 0], [0.5, -1.5, 1], [0, 0, 0]]), 40_000
    moves = ChainMoves(Wonham([1, 0, 0], generator, [0, 1, 2]), 0.7)
    ends = moves.step(keyed_rng(1), 1, np.repeat(np.arange(3), n)).reshape(3, n)
    shares, expected = np.array([np.bincount(row, minlength=3) / n for row in ends]), expm(0.7 * generator)
    assert (np.abs(shares - expected) <= 4 * np.sqrt(expected * (1 - expected) / n) + 1e-12).all()

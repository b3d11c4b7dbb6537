"""The laws from which a random model is put together, in units in which a move is about 0.3 to 1.

Every jump and kink is at a multiple of 0.1, so that the dense grid's cells can end there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, i0, log_ndtr, ndtr, ndtri


class Law(NamedTuple):
    """A law given a state: `draw(rng, x)` and `log_density(x, z)`."""

    name: str
    draw: Callable
    log_density: Callable
    smooth: bool = True
    support: tuple[float, float] | None = None
    narrowest: float = 0.3
    slow_tail: bool = False


def normal(d, sd):
    return -0.5 * (d / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def student(d, freedom, scale):
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(scale * np.sqrt(freedom * np.pi))
    return constant - (freedom + 1) / 2 * np.log1p((d / scale) ** 2 / freedom)


def gaussian(name, mean, sd):
    return Law(
        name, lambda rng, x: mean(x) + sd * rng.standard_normal(len(x)), lambda x, z: normal(z - mean(x), sd)
    )


def heavy(freedom, scale):
    return Law(
        f"t{freedom}",
        lambda rng, x: x + scale * rng.standard_t(freedom, len(x)),
        lambda x, z: student(z - x, freedom, scale),
        slow_tail=True,
    )


def mixture(name, share, rare, usual):
    return Law(
        name,
        lambda rng, x: np.where(rng.random(len(x)) < share, rare.draw(rng, x), usual.draw(rng, x)),
        lambda x, z: np.logaddexp(
            np.log(share) + rare.log_density(x, z), np.log1p(-share) + usual.log_density(x, z)
        ),
        smooth=rare.smooth and usual.smooth,
        slow_tail=usual.slow_tail,
    )


def shifted(by, sd):
    return gaussian("gaussian", lambda x: x + by, sd)


def laplace(scale):
    return Law(
        "laplace",
        lambda rng, x: rng.laplace(x, scale),
        lambda x, z: -np.abs(z - x) / scale - np.log(2 * scale),
        smooth=False,
        slow_tail=True,
    )


def uniform(reach):
    """At its very edge it has half its height, as the trapezoid rule needs.

    That strip must be too thin to count, since no node lies in it where it meets the end of a bounded state.
    """

    def log_density(x, z):
        inside = np.clip(0.5 + (reach - np.abs(z - x)) / 1e-9, 0, 1)
        return np.log(np.round(2 * inside) / (4 * reach))

    return Law("uniform", lambda rng, x: rng.uniform(x - reach, x + reach), log_density, smooth=False)


def truncated(low, high, sd):
    def draw(rng, x):
        return x + sd * ndtri(rng.uniform(ndtr((low - x) / sd), ndtr((high - x) / sd)))

    def log_density(x, z):
        logs = normal(z - x, sd) - np.log(ndtr((high - x) / sd) - ndtr((low - x) / sd))
        return np.where((low < z) & (z < high) & (low < x) & (x < high), logs, -np.inf)

    return Law("truncated", draw, log_density, smooth=False, support=(low, high))


def reflected(sd):
    def log_density(x, z):
        return np.where(z > 0, np.logaddexp(normal(z - x, sd), normal(z + x, sd)), -np.inf)

    return Law(
        "reflected", lambda rng, x: np.abs(rng.normal(x, sd)), log_density, smooth=False, support=(0, 60)
    )


def gamma(shape):
    def log_density(x, z):
        rate = shape / (1 + 0.5 * x)
        return np.where(
            z > 0, shape * np.log(rate) + (shape - 1) * np.log(z) - rate * z - gammaln(shape), -np.inf
        )

    return Law(
        "gamma",
        lambda rng, x: rng.gamma(shape, (1 + 0.5 * x) / shape),
        log_density,
        False,
        (0, 60),
        slow_tail=True,
    )


def von_mises(concentration):
    """On a circle that runs from -3 to 3."""

    def log_density(x, z):
        logs = concentration * np.cos((z - x) * np.pi / 3) - np.log(6 * i0(concentration))
        return np.where(np.abs(z) <= 3, logs, -np.inf)

    def draw(rng, x):
        return rng.vonmises(x * np.pi / 3, concentration) * 3 / np.pi

    return Law("von Mises", draw, log_density, smooth=False, support=(-3, 3))


def some_move(rng):
    sd, slope, far = rng.uniform(0.3, 1), rng.uniform(0.5, 1), rng.choice([-1, 1]) * rng.uniform(5, 30)
    share, usual = 10 ** rng.uniform(-6, -1), shifted(0, sd)
    moves = [
        usual,
        gaussian("autoregressive", lambda x: slope * x, sd),
        gaussian("two wells", lambda x: 0.5 * x + 2.5 * np.tanh(x / 1.5), sd),
        mixture("jumps", share, shifted(far, sd), usual),
        mixture("jumps", 0.05, shifted(far, 0.3), usual),
        mixture("resets", share, gaussian("", lambda x: 0 * x + far, 0.5), usual),
        mixture("bursts", 0.1, shifted(0, 5 * sd), usual),
        heavy(rng.choice([3, 5, 8]), sd),
        mixture("t with jumps", 0.02, shifted(far, sd), heavy(6, sd)),
        laplace(sd),
        uniform(round(rng.uniform(1, 2), 1)),
        gaussian("threshold", lambda x: np.where(x < 0.5, 0.8 * x + 1, -0.5 * x), sd)._replace(smooth=False),
        truncated(-2.0, round(rng.uniform(1, 6), 1), sd),
        reflected(sd),
        gamma(rng.choice([1, 2, 5])),
        von_mises(rng.uniform(2, 20)),
    ]
    return moves[rng.integers(len(moves))]


def some_noise(rng):
    sd = rng.uniform(0.3, 2)
    usual, offset = shifted(0, sd), rng.choice([0, rng.uniform(-2, 2)])
    noises = [
        usual,
        heavy(3, sd),
        heavy(rng.choice([1, 2, 5]), sd),
        mixture("contaminated", 10 ** rng.uniform(-4, -1), shifted(0, 10 * sd), usual),
        mixture("echo", 0.1, shifted(rng.uniform(4, 12), sd), usual),
        mixture("spike", rng.uniform(0.01, 0.5), shifted(offset, 0.03), usual)._replace(narrowest=0.03),
        gaussian("magnitude", lambda x: np.hypot(x, 1), sd),
        Law(
            "sign",
            lambda rng, x: 1.0 * (rng.random(len(x)) < expit(x)),
            lambda x, y: -np.logaddexp(0, (1 - 2 * y) * x),
        ),
        Law("probit", lambda rng, x: 1.0 * (rng.normal(x) > 0), lambda x, y: log_ndtr((2 * y - 1) * x)),
        laplace(sd),
        uniform(round(rng.uniform(1, 3), 1)),
    ]
    return noises[rng.integers(len(noises))]


def some_start(rng, move):
    """A law given the state 0, or given 1 where the states are bounded."""
    if move.support:
        return move
    sd = rng.uniform(0.5, 3)
    starts = [
        shifted(0, sd),
        mixture("two modes", 10 ** rng.uniform(-15, -0.3), shifted(12, 0.5), shifted(0, sd)),
    ]
    starts += [shifted(0, sd), heavy(8, sd)] + ([] if move.smooth else [uniform(2.0)])
    return starts[rng.integers(len(starts))]

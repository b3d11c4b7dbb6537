"""Models, data and independent answers that the tests of signals in continuous time share."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import poisson

import bips_core
from bips_core.arguments import checked_record
from bips_core.interface.binding import bound
from bips_core.models.continuous import OuArctan
from bips_core.settings import Output
from bips_core.theory import answers_for


class Free(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0.5, 0.6, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.7


def on_grid(model):
    """Statistics of its own keep a linear model from the Kalman filter."""
    statistics = {"statistics": lambda self, x: {"x": x, "x^2": x * x}, "__module__": __name__}
    return type("OnGrid", (type(model),), statistics)(**vars(model))


def kalman(moves, rows):
    """`moves` yields (F, offset, Q), and `rows` (H, y, R). Means, variances, smoothed means, log p."""
    m, P, total, found, gains = 0.5, 0.36, 0.0, [], []
    for (F, offset, Q), (H, y, R) in zip(moves, rows, strict=True):
        gains.append((P * F / (F * P * F + Q), F * m + offset))
        m, P = F * m + offset, F * P * F + Q
        if y == y:
            total -= 0.5 * ((y - H * m) ** 2 / (S := H * P * H + R) + np.log(2 * np.pi * S))
            m, P = m + P * H / S * (y - H * m), P * R / S
        found.append([m, P, m])
    for k in range(len(found) - 2, -1, -1):
        found[k][2] += gains[k + 1][0] * (found[k + 1][2] - gains[k + 1][1])
    return *np.transpose(found), total


def theory(model, times, y=None, smoothers=(), **data):
    keys = ("mesh", "steps", "horizon", "inputs", "data_times", "t0", "input_times", "forecast", "form")
    record = checked_record(model, y, *map(data.get, keys))
    output = Output(tuple(record.elapsed(np.array(times)).tolist()), smoothers=smoothers)
    return answers_for(bound(model, record), record, output)


def assert_unbiased(run, answer, name="discretised"):
    """The unnormalised measure is so at every N."""
    mass = np.exp(run.log_likelihood - answer.arrays[f"{name}_log_likelihood"])[..., None]
    errors = np.concatenate([mass - 1, mass * np.nan_to_num(run.estimate - answer.arrays[name])], axis=2)
    assert (np.abs(errors.mean(axis=0)) <= 4.5 * errors.std(axis=0) / np.sqrt(len(errors)) + 1e-9).all()


@dataclass(frozen=True)
class Shocked(OuArctan):
    def jump_rate(self, x):
        return 2 / (1 + x * x)

    def jump(self, rng, x):
        return x + rng.normal(0.3, 0.4, len(x))


INCREMENTS = np.random.default_rng(1).normal(0.002, 0.1, (100, 2))
INCREMENTS[20:45, 0] = INCREMENTS[40:60, 1] = np.nan


class Seen(Free):
    def drift(self, t, x):
        return -x + 0 * t

    def log_likelihood(self, t, x, y):
        return bips_core.stats.norm.logpdf(y, x + 0.1 * t, 0.3)


class Steady(Seen):
    def drift(self, x):
        return -x


class Counted(bips_core.Chain):
    def log_likelihood(self, t, x, y):
        return poisson.logpmf(round(abs(3 * y)), 1 + 2 * x)


COUNTED = Counted([0.9, 0.1], [[-1, 1], [0.5, -0.5]])


PATH = np.append(0, INCREMENTS[60:, 0].cumsum()) + 3 * np.linspace(0, 1, 41) ** 2


class Pushed(Free):
    def drift(self, t, data):
        return data.at("push", t)

    def h(self, x):
        return 0 * x

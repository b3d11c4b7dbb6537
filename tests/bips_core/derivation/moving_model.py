"""A model that is made from any move, and what is derived from it."""

import numpy as np

import bips_core
from bips_core.derivation.optional import derived_from, with_derived
from bips_core.interface.record import Record

Y = np.array([0.3, -0.6, np.nan, 1.1, 0.4])
RECORD = Record(Y[:, None])


class Moving(bips_core.Model):
    def __init__(self, move, start=lambda rng, n: rng.gamma(3.0, 0.5, n)):
        self.move, self.start = move, start

    def initial(self, rng, n):
        return self.start(rng, n)

    def transition(self, rng, t, x):
        return self.move(rng, t, x)

    def log_likelihood(self, t, x, y):
        return -np.log1p((y - x.reshape(len(x), -1).sum(axis=1)) ** 2) - np.log(np.pi)


def derived(model, name):
    twin = with_derived(model, RECORD)
    return derived_from(twin).method(name) or derived_from(twin).obstacles[name]

"""Models whose first step says nothing of their later ones. Each has the numbers that it has without tracing.

All particles are alike and rng is not used, so the two agree to rounding.
"""

import functools
import itertools
import math
import random
from collections import OrderedDict, deque
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

import bips_core
from bips_core import stats

Y = np.linspace(1, 3, 20)


class Still(bips_core.Model):
    def initial(self, rng, n):
        return np.ones(n)

    def transition(self, rng, t, x):
        return x + self.shift(t)

    def shift(self, t):
        return 0.0

    def log_likelihood(self, t, x, y):
        self.see(t, y)
        return -0.5 * (y - x) ** 2

    def see(self, t, y):
        pass


class KeepsItsSize(Still):
    def initial(self, rng, n):
        self.n = n
        return np.ones(n)

    def shift(self, t):
        return np.full(self.n, 1 / self.n)


class KeepsTheFirstRow(Still):
    first = 0.0

    def see(self, t, y):
        if t == 0:
            self.first = y

    def shift(self, t):
        return self.first / 10


class Cached(Still):
    @functools.cache  # noqa: B019
    def shift(self, t):
        return 1 / (1 + t)


class CachedByHand(Still):
    def __init__(self):
        self.known = {}

    def shift(self, t):
        if t % 5 not in self.known:
            self.known[t % 5] = math.sin(t % 5)
        return self.known[t % 5]


class CachedInOrder(CachedByHand):
    def __init__(self):
        self.known = OrderedDict()


class Latched(Still):
    def initial(self, rng, n):
        self.onset = None
        return np.ones(n)

    def see(self, t, y):
        if y > 2 and self.onset is None:
            self.onset = True

    def shift(self, t):
        return 0.1 if self.onset else 0.0


class InANamespace(Still):
    def __init__(self):
        self.last = SimpleNamespace(y=0.0)

    def see(self, t, y):
        self.last.y = float(y)

    def shift(self, t):
        return self.last.y / 100


class InAQueue(Still):
    def __init__(self):
        self.last = deque([0.0], 3)

    def see(self, t, y):
        self.last.append(float(y))

    def shift(self, t):
        return self.last[-1] / 100


def policy(x):
    return x


class Identities(Still):
    events = np.array(["open"] * 10 + [None] * 10, object)

    def __init__(self):
        self.policy, self.law, self.link = policy, stats.norm, math.exp

    def shift(self, t):
        if t < 10:
            return 0.0
        answers = self.policy is policy, self.law is stats.norm, self.link == math.exp, self.events[t] is None
        return 0.1 * sum([*answers, type(t) is int])


class IsTrue(Still):
    def shift(self, t):
        return 0.1 if (t > 10) is True else 0.0


class OwnType(Still):
    def shift(self, t):
        return 0.1 if t > 10 and type(self) is OwnType else 0.0


class Masked(Still):
    def log_likelihood(self, t, x, y):
        both = np.ma.masked_greater(np.array([1.0, 2.0]) * y, 4.0)
        return np.asarray(((x[:, None] - both) ** 2).sum(axis=1))


class MaskedTable(Still):
    table = np.ma.masked_greater(Y, 2.0)

    def shift(self, t):
        return 0.1 if self.table[t] is np.ma.masked else 0.0


class CatchesOverflow(Still):
    def transition(self, rng, t, x):
        try:
            with np.errstate(over="raise"):
                return x + 1 / np.exp(50 * t * x)
        except FloatingPointError:
            return x + 0.1


TRACED = [KeepsTheFirstRow, Cached, CachedByHand, CachedInOrder, Identities, IsTrue]
NOT_TRACED = [KeepsItsSize, Latched, InANamespace, InAQueue, OwnType, Masked, MaskedTable, CatchesOverflow]


@pytest.mark.parametrize("cls", TRACED + NOT_TRACED)
def test_a_model_has_its_numpys_numbers_on_one_record_after_another(cls):
    model, plain = cls(), cls()
    for y in (Y, Y, Y - 0.25):
        run = bips_core.run_filter(model, y, N=50)
        due = bips_core.run_filter(plain, y, N=50, trace=False)
        np.testing.assert_allclose(run.log_likelihood, due.log_likelihood, 1e-12)
        assert run.traced == (cls in TRACED)


OWN, CLOCK = np.random.default_rng(0), itertools.count()


@pytest.mark.parametrize(
    "function",
    [
        lambda rng, x: x + np.random.poisson(1e-9, len(x)),
        lambda rng, x: x + OWN.binomial(1, 1e-9, len(x)),
        lambda rng, x: x + np.random.default_rng().poisson(1e-9),
        lambda rng, x: x + (random.random() < 1e-9),
        lambda rng, x: x + scipy.stats.bernoulli.rvs(1e-9),
        lambda rng, x: x + (next(CLOCK) > 100),
    ],
)
def test_a_rare_event_from_elsewhere_is_not_taken_for_a_constant(traced, function):
    assert traced(function, np.arange(40.0)).obstacle


def test_a_list_by_step_is_one_program(traced):
    shifts, x = [0.5 * t for t in range(30)], np.arange(40.0)
    function = traced(lambda rng, x, t: x + shifts[t], x, list(range(30)))
    assert len(function.programs) == 1
    np.testing.assert_array_equal(function.at(x, 21), x + 10.5)


def test_statistics_follow_a_parameter_that_changes_between_rows():
    class Scaled(Still):
        scale = 1.0

        def statistics(self, x):
            return {"scaled": self.scale * x}

    model = Scaled()
    online = bips_core.Filter(model, N=50)
    for model.scale in (1.0, 2.0, 3.0, 4.0):
        online.step(1.0)
        assert online.estimate.item() == pytest.approx(model.scale)

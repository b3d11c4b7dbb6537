"""What would go wrong in silence if a stand-in were trusted. Each is traced rightly, or not at all."""

import math
from collections import deque
from functools import cached_property

import numpy as np
import pytest
import scipy.stats

from bips_core import stats
from bips_core.numerics.rng import keyed_rng
from bips_core.tracing.recording import record

X = np.linspace(-2, 3, 40)
KEPT, HISTORY = deque(), []


def catching(rng, x):
    try:
        return np.array([math.exp(value) for value in x])
    except:  # noqa: E722
        return x


def keeping(rng, x):
    KEPT.append(x)
    return x


def listing(rng, x):
    HISTORY.append(1)
    return x


CALLS = 0


def counting(rng, x):
    global CALLS
    CALLS += 1
    return x + CALLS


class Counting:
    calls = 0

    def move(self, rng, x):
        self.calls += 1
        return x + self.calls


REFUSED = {
    "number of particles": [
        lambda rng, x: x / len(x),
        lambda rng, x: 0 * x + 2.0 * x.shape[0],
        lambda rng, x: x * np.sqrt(x.size),
        lambda rng, x: x * math.sqrt(len(x)),
        lambda rng, x: x if len(x) < 1000 else -x,
    ],
    "goes through the particles": [lambda rng, x: x - x.mean(), lambda rng, x: np.cumsum(x), catching],
    "mixes the particles": [
        lambda rng, x: x - x[0],
        lambda rng, x: x[::-1] + 1,
        lambda rng, x: np.roll(x, 1) + 1,
        lambda rng, x: x[:500],
        lambda rng, x: x[x > 0] + x[x < 1],
    ],
    "no row for each particle": [lambda rng, x: 1.0],
    "`if` or `while`": [lambda rng, x: x if x > 0 else -x],
    "needs their numbers": [lambda rng, x: scipy.stats.norm.cdf(x), lambda rng, x: math.exp(x)],
    "not one for each particle": [lambda rng, x: x + rng.normal()],
    "rng did not draw": [
        lambda rng, x: x + np.random.default_rng(0).random(len(x)),
        lambda rng, x: x + np.random.default_rng().random(),
        lambda rng, x: x + np.arange(len(x)),
    ],
    "other numbers": [
        lambda rng, x: x + (type(x) is np.ndarray),
        lambda rng, x: x + x.__len__(),
    ],
    "keep no state": [keeping, listing, counting, Counting().move],
    "float32": [lambda rng, x: x.astype(np.float32)],
    "`rng.weibull`": [lambda rng, x: rng.weibull(2, len(x))],
    "`sort`": [lambda rng, x: np.sort(x)],
}


@pytest.mark.parametrize(("reason", "function"), [(k, f) for k, each in REFUSED.items() for f in each])
def test_what_cannot_be_traced_is_named(traced, reason, function):
    obstacle = traced(function, X).obstacle
    assert obstacle and reason in obstacle.reason


def test_an_obstacle_has_its_line(traced):
    def function(rng, x):
        doubled = 2 * x
        return scipy.stats.norm.cdf(doubled)

    assert traced(function, X).obstacle.place == (__file__, function.__code__.co_firstlineno + 2)


def into_zeros(rng, x):
    total = alias = np.zeros(len(x))
    total += x
    return alias


def through_views(rng, x):
    both = np.column_stack([x, x])
    first, copied, turned = both[:, 0], both[:, [1]], both.T
    turned[0] *= 2
    both[:, 1] = first + 1
    copied += 5
    return both + first[:, None] * copied


def cut_off(rng, x):
    whole = np.zeros_like(x, dtype=int)
    whole[:] = 2.5 * x
    return whole


def changed_later(rng, x):
    weights = np.ones(1)
    before = x * weights
    weights[0] = 5
    return before + x * weights


class Lazy:
    root = None

    @cached_property
    def table(self):
        return np.array([1.0, 4.0])

    def move(self, rng, x):
        if self.root is None:
            self.root = np.sqrt(self.table)
        return self.root[(x > 0).astype(int)]


class Child(Lazy):
    def move(self, rng, x):
        from bips_core.stats import norm

        return norm.logpdf(super().move(rng, x), x)


@pytest.mark.parametrize(
    "function", [into_zeros, through_views, cut_off, changed_later, Lazy().move, Child().move]
)
def test_writes_views_and_caches_keep_their_meaning(traced, function):
    np.testing.assert_allclose(
        traced(function, X).by_kernel(3 * X)[0], function(None, 3 * X), 1e-14, strict=True
    )


def guarded(rng, x, t, y):
    try:
        return x + 1 / y
    except ZeroDivisionError:
        return x - 1


def in_place(rng, x, t, y):
    shared = np.ones(2)
    shared += y
    own = alias = y * np.ones(2)
    own *= 2
    return x + shared[0] + alias[1]


@pytest.mark.parametrize(
    ("function", "programs"),
    [
        (lambda rng, x, t, y: x * math.cos(t) + y**2 + np.exp(y) + isinstance(y, float), 1),
        (lambda rng, x, t, y: x + (1 if t < 3 else y), 2),
        (lambda rng, x, t, y: x + (0.5, 1.5, 2.5)[t % 3], 3),
        (lambda rng, x, t, y: np.abs(x) ** y, 4),
        (lambda rng, x, t, y: x + sum(x * k for k in range(t // 4)), 2),
        (lambda rng, x, t, y: x + t**20 / 3 + float(y), 5),
        (lambda rng, x, t, y: x + {2.0: 1.0}.get(y, 0.0) + len(f"{t:03b}".strip("0")), 6),
        (lambda rng, x, t, y: x + scipy.stats.norm.cdf(y), 5),
        (lambda rng, x, t, y: stats.norm.logpdf(y, [0.0, 1.0]).take((x > 0).astype(int)), 1),
        (guarded, 3),
        (in_place, 6),
    ],
)
def test_t_and_y_mean_what_they_would_at_each_step(traced, function, programs):
    ts, ys = [1, 2, 3, 4, 5, 6], [0.5, 2.0, 0.0, -1.5, 2.0, 3.0]
    together = traced(function, X, ts, ys)
    assert len(together.programs) == programs
    for step, (t, y) in enumerate(zip(ts, ys, strict=True)):
        found = together.at(X, step)
        np.testing.assert_allclose(found, function(None, X, t, y), 1e-13)
        np.testing.assert_array_equal(found, traced(function, X, [t], [y]).at(X))


def test_an_obstacle_holds_from_its_step_on(traced):
    program = traced(lambda rng, x, t: np.sort(x) if t == 3 else x + t, X, [1, 2, 3, 4])
    assert program.obstacle.step == 2 and (program.program_at[:2] >= 0).all()


def test_one_program_serves_all_values_of_the_parameters():
    def program(a, b):
        return next(record(lambda rng, x: rng.normal(a * x, math.sqrt(b)), X, [], 1)).program

    assert program(0.5, 2.0) == program(0.0, 1.0)
    names = [operation.name for operation in program(0.5, 2.0).operations]
    assert names == ["state", "input", "multiply", "draw normal", "input", "multiply", "add"]


def test_numpy_raises_its_own_errors(traced):
    table = np.arange(4.0)
    for function, error in [
        (lambda rng, x: table[x.astype(int)], IndexError),
        (lambda rng, x: rng.normal(0, 3.5 - x), ValueError),
        (lambda rng, x: rng.poisson(3.5 - x), ValueError),
    ]:
        with pytest.raises(error):
            traced(function, X).at(np.append(np.zeros(2000), 4.0))


@pytest.mark.parametrize("n", [3000, 100_000])
def test_states_that_are_moved_in_place_are_moved_once_where_a_tile_needs_numpy(traced, n):
    def function(rng, x):
        return x + 1 + ((x == 2500) * 2**52 * 4) // 2**52

    program, x = traced(function, X), np.arange(n) % 40_000.0
    due = function(None, x)
    assert program.obstacle is None and (due - x).max() == 5
    np.testing.assert_array_equal(program(0, keyed_rng(0), x, x), due, strict=True)


def test_a_tile_that_needs_numpy_keeps_its_draws(traced):
    """With fresh draws there, the rare case would have the square of its chance."""

    def function(rng, x):
        is_rare = rng.random(len(x)) < 0.01
        return (is_rare * 2**52 * 4) // 2**52 // 4

    program, rng = traced(function, X[:3]), keyed_rng(0)
    assert program.obstacle is None
    found = np.concatenate([program(0, rng, X) for _ in range(1000)])
    assert abs(found.mean() - 0.01) < 4.5 * math.sqrt(0.01 / found.size)

"""Recorded programs against numpy: each operation at its edges, and seeded random programs."""

import itertools

import numpy as np
import pytest
from scipy import special

from bips_core.tracing.stand_ins import OPERATIONS

EDGES = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    0.5,
    2.0,
    3.0,
    -7.0,
    8.0,
    1000.0,
    1e-9,
    -1e-300,
    0.1,
    0.3,
    np.pi,
    710.0,
    -750.0,
]
EDGES += [1e7, 1e200, -1e308, np.inf, -np.inf, np.nan]
ON_WHOLE = [
    "add",
    "subtract",
    "multiply",
    "floor_divide",
    "remainder",
    "negative",
    "absolute",
    "bitwise_xor",
    "invert",
    "left_shift",
]
ONLY_WHOLE = {"bitwise_and", "bitwise_or", "bitwise_xor", "invert", "left_shift", "right_shift"}


def assert_close(found, due, rtol=2e-13, atol=0.0):
    assert (found.shape, found.dtype) == (due.shape, due.dtype)
    np.testing.assert_allclose(found, due, rtol=rtol, atol=atol)


def of_columns(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    return lambda rng, x: ufunc(*x.T[: ufunc.nin])


@pytest.mark.parametrize("name", sorted(OPERATIONS - ONLY_WHOLE))
def test_a_ufunc_of_floats_keeps_its_meaning(traced, name):
    rng, function = np.random.default_rng(0), of_columns(name)
    ordinary = rng.standard_normal((3000, 2)) * 10 ** rng.uniform(-3, 2, (3000, 2))
    x = np.vstack([list(itertools.product(EDGES, EDGES)), ordinary])
    if name == "gammaln":
        x = np.abs(x)
    found, due = traced(function, np.abs(ordinary[:40])).at(x), function(None, x)
    slack = {"gammaln": 1e-13, "logaddexp": 1e-15, "remainder": 1e-13, "expit": 1e-300, "erfc": 1e-300}
    assert_close(found, due, atol=slack.get(name, 1e-320))
    if name in ("power", "exp2", "log2", "log10", "floor_divide"):  # whose whole results are exact
        assert (found == due)[(due == np.rint(due)) & (np.abs(due) < 1e9)].all()


@pytest.mark.parametrize("name", ON_WHOLE)
def test_whole_numbers_keep_their_meaning_past_overflow_and_division_by_zero(traced, name):
    function, small = of_columns(name), np.array(list(itertools.product(range(-9, 10), range(1, 8))))
    program = traced(function, small[:40])
    np.testing.assert_array_equal(program.by_kernel(small)[0], function(None, small), strict=True)
    for a, b in itertools.product([0, -3, 2**31 + 1, 2**52 + 1, 2**53 + 1, 2**63 - 1, -(2**63)], repeat=2):
        x = np.vstack([small, [a, b]])
        np.testing.assert_array_equal(program.at(x), function(None, x), strict=True)


def test_small_integers_wrap_and_casts_cut_off(traced):
    def function(rng, x):
        return (x.astype(np.int8) + np.int8(100)).astype(float) + 1 / (x.astype(int) * -1)

    program, x = traced(function, np.linspace(-9, 9, 40)), np.array([0.5, -0.5, -2.7, 27.9])
    assert_close(program.by_kernel(x)[0], function(None, x))
    for odd in (28.0, 300.0, np.nan, np.inf):
        assert_close(program.at(np.append(x, odd)), function(None, np.append(x, odd)))


TABLE, GRID = np.array([0.5, -2.0, 4.0]), np.arange(9.0).reshape(3, 3) - 4
UNEVEN = np.sin(GRID + 0.3)  # no sum of its entries is 0, where rounding would decide a comparison
FUNCTIONS = [
    lambda x: x @ GRID + (GRID @ x.T).T + np.dot(x, TABLE)[:, None],
    lambda x: np.einsum("ni,nj->nij", x, x).sum(axis=(1, 2)) + np.einsum("...i,i", x, TABLE),
    lambda x: (x[:, :, None] * x[:, None, :] @ x[:, :, None])[..., 0],
    lambda x: np.concatenate([x[:, ::-1], np.ones((len(x), 1)), x[:, [2, 0]]], axis=1),
    lambda x: np.array([x[:, 0], x[:, 1] > 0]).T,
    lambda x: np.cumsum(x, axis=1) * x.prod(1, keepdims=True) - np.diff(x).mean(-1)[:, None],
    lambda x: x.argmax(axis=1) + (x > 0).all(1) + np.count_nonzero(x > 0, axis=1),
    lambda x: (x > 0) + (x > 1),
    lambda x: ~(x > 0) | (x > 1) & (x < 2),
    lambda x: TABLE[(x > 0).sum(axis=1) - 2] + GRID[x.argmin(1), -x.argmax(1)],
    lambda x: GRID[x.argmin(1)] + GRID[:, x.argmax(1)].T + GRID[1, x.argmax(1)][:, None],
    lambda x: x[np.arange(len(x)), x.argmin(1) - 1] + np.choose(x.argmax(1), [1.0, x[:, 0], 3.0]),
    lambda x: np.select([x > 1, x > 0], [x, 2], -1) + np.clip(x, -0.5, TABLE) + np.nan_to_num(np.log(x)),
    lambda x: special.logsumexp(x, axis=1) + special.xlogy(x[:, 0] > 0, x[:, 1] ** 2) + special.ndtr(x[:, 2]),
    lambda x: np.polyval([1, 2, 3], x) + x**4 + np.abs(x) ** 0.5 + np.round(x) + (x > 0).astype(int) ** 2,
    lambda x: np.divide(1, x, out=np.zeros_like(x), where=x > 0),
    lambda x: x.reshape(-1).reshape(x.shape[0], 1, 3).squeeze(1) + np.tile(TABLE, (len(x), 1)),
    lambda x: np.nansum(np.log(x), axis=1) + x.std(1, ddof=1) + np.heaviside(np.rint(x[:, 0]), 0.3),
    lambda x: np.searchsorted([-1, 0, 0, 1], np.rint(x)) + np.digitize(np.log(np.rint(x)), [0.0, 0.5]),
    lambda x: np.interp(np.log(x), [-1.0, 0.0, 0.5], TABLE) + np.linalg.solve(UNEVEN + np.eye(3), x.T).T,
    lambda x: np.append(np.take_along_axis(x, x.argmax(1)[:, None], 1), x, axis=1),
    lambda x: 0 * np.exp(1000 * x) + np.exp(1000 * x) @ np.eye(3),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_numpys_functions_agree(traced, function):
    x = np.random.default_rng(0).standard_normal((300, 3))
    assert_close(traced(lambda rng, x: function(x), x[:40]).at(x), function(x), atol=1e-13)


def test_equations_with_infinities_are_solved_by_numpy(traced):
    def function(rng, x):
        return np.linalg.solve([[1.0, 0.0], [0.3, 2.0]], x.T).T

    x = np.array([[np.inf, 0.0], [1.0, 2.0]])
    assert_close(traced(function, np.arange(80.0).reshape(40, 2)).at(x), function(None, x))


def random_program(seed):
    """Steps that compute from, make views of, and write into, a growing list of arrays."""
    choose = np.random.default_rng(seed)
    picks = choose.integers(0, 1000, (30, 4)).tolist()

    def function(rng, x, y):
        arrays = [x, x[:, 0], x[:, 2], rng.standard_normal(x.shape)]
        for kind, i, j, k in picks:
            a, b = arrays[i % len(arrays)], arrays[j % len(arrays)]
            b = b if b.ndim == a.ndim else b[:, None] if b.ndim == 1 else b[:, k % 3]
            match kind % 12:
                case 0:
                    a += b
                case 1:
                    a[...] = b * 0.5
                case 2:
                    a[a > y] = -y
                case 3:
                    np.maximum(a, b, out=a)
                case 4:
                    arrays.append(a[:, k % 3] if a.ndim == 2 else np.column_stack([a, b, a - 1]))
                case 5:
                    arrays.append(a[:, ::-1] if a.ndim == 2 else a.copy())
                case 6:
                    arrays.append(np.where(a < b, a * y, 1 - b))
                case 7:
                    arrays.append(a * b - a)
                case 8:
                    arrays.append(a @ UNEVEN if a.ndim == 2 else TABLE[(a > 0) + 0] * b)
                case 9:
                    arrays.append(rng.normal(a, np.where(b > 0, 0.5, 2.0)))
                case 10:
                    arrays.append(np.tanh(a) + np.sqrt(b))
                case 11:
                    arrays.append(a.astype(float, copy=bool(k % 2)))
        return np.column_stack(arrays)

    return function


@pytest.mark.parametrize("seed", range(60))
def test_a_random_program_agrees(traced, seed):
    function, ys = random_program(seed), [0.3, -1.2]
    x = np.random.default_rng(seed).standard_normal((200, 3))
    found, replaying = traced(function, x[:40], ys).by_kernel(x, step=1)
    assert_close(found, function(replaying, x.copy(), ys[1]), 1e-9, 1e-11)

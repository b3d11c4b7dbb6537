"""An Rng is called as numpy's Generator is, with the same shapes, types, errors and state."""

import copy
import inspect
import pickle
import re

import numpy as np
import pytest

from bips_core.numerics.rng import Rng, keyed_rng

PARAMETERS = {
    **dict.fromkeys(["random", "standard_normal", "standard_exponential"], ()),
    **dict.fromkeys(["normal", "laplace", "lognormal", "uniform", "gamma", "beta"], (0.5, 2.0)),
    **dict.fromkeys(["exponential", "standard_t", "standard_gamma", "chisquare", "poisson"], (6.0,)),
    **dict.fromkeys(["binomial", "negative_binomial"], (200, 0.3)),
    "multinomial": (9, [0.2, 0.3, 0.5]),
    "multivariate_normal": ([1.0, 2.0], [[2.0, 0.5], [0.5, 1.0]]),
}
SIZES = [None, 0, 1, 31, 32, 40, np.int64(40), (), (3, 40), [40, 1], (0, 40), -40, (-8, -8), 40.0, True, "40"]
ODD = [
    0,
    -0.0,
    -1.0,
    1.5,
    3,
    True,
    np.float32(0.5),
    np.uint64(3),
    1e-320,
    1e19,
    1e308,
    np.inf,
    np.nan,
    None,
    "1",
    1j,
]


def outcome(rng, name, *arguments, **named):
    """All that is not random about a call."""
    try:
        with np.errstate(all="ignore"):
            draws = getattr(rng, name)(*arguments, **named)
    except Exception as error:
        return type(error), re.sub(r"0x\w+", "", str(error))
    array = np.asarray(draws)
    return type(draws), array.shape, array.dtype, array.flags.c_contiguous, bool(np.isnan(array).all())


def assert_as_numpy(name, *arguments, **named):
    ours, numpys = (
        outcome(rng, name, *arguments, **named) for rng in (keyed_rng(1), np.random.default_rng(1))
    )
    assert ours == numpys, (arguments, named)


def test_every_fast_draw_is_tested_here_and_has_numpys_signature():
    fast = {name for name in vars(Rng) if not name.startswith("_") and hasattr(np.random.Generator, name)}
    assert fast == set(PARAMETERS)
    for name in fast:
        ours = inspect.signature(getattr(Rng, name)).parameters
        written = getattr(np.random.Generator, name).__doc__.strip().partition(")")[0].partition("(")[2]
        assert list(ours)[1:] == re.findall(r"(?:^|,)\s*(\w+)", written)


@pytest.mark.parametrize("name", PARAMETERS)
def test_sizes_are_taken_or_refused_as_by_numpy(name):
    given = PARAMETERS[name]
    for size in SIZES:
        assert_as_numpy(name, *given, size=size)
        for shape in [(1,), (40,), (3, 1), (2, 40)] if given else []:
            assert_as_numpy(
                name, np.broadcast_to(given[0], shape + np.shape(given[0])), *given[1:], size=size
            )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PARAMETERS)
def test_odd_parameters_are_taken_or_refused_as_by_numpy(name):
    for place, usual in enumerate(PARAMETERS[name]):
        for odd in ODD:
            for value in (odd, [odd] * 40, [usual] * 39 + [odd], np.full(np.shape(usual), odd)):
                assert_as_numpy(
                    name, *PARAMETERS[name][:place], value, *PARAMETERS[name][place + 1 :], size=40
                )


def test_other_arguments_work_as_in_numpy():
    assert_as_numpy("standard_normal", 50, np.float32)
    assert_as_numpy("standard_exponential", out=np.empty(50))
    assert_as_numpy("standard_gamma", 2.0, 50, dtype=np.float32)
    assert_as_numpy("multinomial", 5, [0.7, 0.7, 0.1], 50)
    for covariance in ([[1, 1], [1, 1]], [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], np.eye(3)):
        for options in ({"check_valid": "raise"}, {"method": "cholesky"}, {"method": "other"}):
            assert_as_numpy(
                "multivariate_normal", [0, 0], covariance, 50, **{"check_valid": "raise"} | options
            )


@pytest.mark.parametrize("name", PARAMETERS)
def test_the_bit_generator_holds_the_whole_state(name):
    def draws(rng):
        return np.concatenate([getattr(rng, name)(*PARAMETERS[name], size=size) for size in (100, 3, 1500)])

    rng = keyed_rng(1)
    before, state = draws(rng), rng.bit_generator.state
    copies = [copy.deepcopy(rng), pickle.loads(pickle.dumps(rng)), keyed_rng(2), rng]
    due = draws(rng)
    copies[2].bit_generator.state = rng.bit_generator.state = state
    assert not np.array_equal(before, due)
    for again in copies:
        np.testing.assert_array_equal(draws(again), due)


def test_a_stream_belongs_to_its_seed_and_key():
    keys = [(1,), (2,), (1, "a"), (1, "a", 0), (1, "a", 1), (1, "a", 10), (1, ("a", 1), 0)]
    first = [keyed_rng(*key).random() for key in keys]
    assert len(set(first)) == len(keys)
    assert first == [keyed_rng(*key).random() for key in keys]

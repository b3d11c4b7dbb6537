"""The gallery's models through the public functions, traced and not."""

import pickle

import numpy as np
import pytest

from bips_core import Filter, run_filter

NOT_TRACED = {"from_scipy", "rejection", "one_by_one"}


def test_the_gallery_is_large(gallery):
    assert len(gallery) >= 25 and len(NOT_TRACED) <= 0.2 * len(gallery)


def assert_same_law(model, arguments):
    traced, plain = (
        run_filter(model, N=200, replicas=32, times="last", trace=on, **arguments) for on in (True, False)
    )
    for name in ("estimate", "log_likelihood"):
        a, b = getattr(traced, name), getattr(plain, name)
        error = np.sqrt((a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / len(a))
        assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 5 * error).all()
    return traced, plain


@pytest.mark.filterwarnings("ignore:.*log_likelihood")
def test_a_model_agrees_with_its_numpy(gallery, gallery_name):
    traced, plain = assert_same_law(*gallery[gallery_name]())
    assert traced.traced == (gallery_name not in NOT_TRACED) and not plain.traced
    assert np.array_equal(traced.estimate, plain.estimate) == (gallery_name in NOT_TRACED)


@pytest.mark.parametrize("method", ["zakai", "moran"])
@pytest.mark.parametrize("name", ["lorenz", "square_root", "oscillator", "double_well"])
def test_the_other_continuous_methods_are_traced(gallery, name, method):
    model, arguments = gallery[name]()
    assert assert_same_law(model, arguments | {"method": method})[0].traced


@pytest.mark.filterwarnings("ignore:.*log_likelihood")
def test_one_row_at_a_time_gives_the_same_bits(gallery, gallery_name):
    model, arguments = gallery[gallery_name]()
    if "y" not in arguments:
        return
    whole = run_filter(model, N=50, replicas=2, **arguments)
    y, inputs = arguments.pop("y"), arguments.pop("inputs", {})
    times = (
        np.linspace(0, arguments["horizon"], len(y))
        if "horizon" in arguments
        else arguments.pop("data_times", None)
    )
    held = Filter(model, N=50, replicas=2, **arguments)
    for t, row in enumerate(y):
        held.step(
            row,
            None if times is None else times[t],
            {name: column[t] for name, column in inputs.items()} or None,
        )
        if t == 5:
            held._latest = pickle.loads(pickle.dumps(held._latest))
    np.testing.assert_array_equal(held.estimate, whole.estimate[:, -1])
    np.testing.assert_array_equal(held.log_likelihood, whole.log_likelihood[:, -1])

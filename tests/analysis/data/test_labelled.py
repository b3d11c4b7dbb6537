import operator

import numpy as np
import pytest
import xarray as xr

from analysis.data.labelled import Labelled, either

SIZES = {"a": 2, "b": 3, "c": 1}


def drawn(rng, kind=None):
    """The same array for xarray and for us, or the same number."""
    dims = rng.permutation(list(SIZES))[: rng.integers(4)].tolist()
    values = rng.choice([np.nan, np.inf, -1.5, 0.0, 2.0, 3.0], [SIZES[dim] for dim in dims])
    kind = kind or rng.choice(["float64", "float32", "int64", "bool"])
    values = np.asarray(values if "float" in kind else np.nan_to_num(values, posinf=4)).astype(kind)
    return xr.Variable(dims, values), Labelled(dims, values)


OPERATIONS = {
    **{name: getattr(operator, name) for name in ("add", "mul", "truediv", "pow", "and_", "or_", "sub")},
    "reflected": lambda x, y: 2.5 - x / y,
    "compared": lambda x, y: (x > 0) & ~(x == y) | (y <= 1),
    "ufunc": lambda x, y: np.fmax(np.exp(abs(x)), y),
    "where": lambda x, y: x.where(y > 0),
    "where other": lambda x, y: x.where(x > 0, y),
    "where a number": lambda x, y: x.where(y > 0, 0.5) + x.where(y > 0, 1),
    "either": lambda x, y: (either if isinstance(x, Labelled) else xr.where)(y > 0, 1, x),
    "fillna": lambda x, y: x.fillna(y),
    "set_dims": lambda x, y: x.set_dims({"d": 2, **y.sizes, **x.sizes}),
    "isel": lambda x, y: x.isel({"a": 1, "b": slice(1, None)}, missing_dims="ignore"),
    "isel a list": lambda x, y: x.isel(b=[0, 2]),
    **{
        name: lambda x, y, f=name: getattr(x, f)(y.dims)
        for name in ("any", "all", "max", "min", "sum", "mean")
    },
    "all of it": lambda x, y: x.sum() + x.max(skipna=False) + x.mean(skipna=False),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", OPERATIONS)
def test_it_gives_what_xarray_gives(name):
    rng, compared = np.random.default_rng(0), 0
    for _ in range(100):
        (x, our_x), (y, our_y) = drawn(rng), drawn(rng)
        try:
            due = OPERATIONS[name](x, y)
        except (TypeError, ValueError) as error:
            with pytest.raises(type(error)):
                OPERATIONS[name](our_x, our_y)
            continue
        for found in OPERATIONS[name](our_x, our_y), OPERATIONS[name](our_x, y):
            assert (found.dims, found.dtype) == (due.dims, due.dtype)
            np.testing.assert_array_equal(found.values, due.values)
        compared += 1
    assert compared > 15


def test_lengths_that_differ_are_refused_though_numpy_would_broadcast_them():
    with pytest.raises(ValueError, match="mismatched"):
        Labelled("a", [1.0]) + Labelled("a", [1.0, 2.0])


def test_users_get_xarrays_own_class():
    values = Labelled("a", [1.0])
    assert (
        type(xr.Dataset({"x": values}).variables["x"]) is type(xr.DataArray(values).variable) is xr.Variable
    )

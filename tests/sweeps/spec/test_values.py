"""Parameters that hold a covariate, in the forms that users have them."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bips_core
import sweeps

LEVELS = pd.Series([1.0, 3.0, 7.0], pd.date_range("2024-01-01", periods=3), name="rain")
CHANGES = LEVELS.diff()


@dataclass(frozen=True)
class Pushed(bips_core.Model):
    push: Any
    kind: str

    def initial(self, rng, n):
        assert type(self.push).__name__ == self.kind
        return np.zeros(n)

    def transition(self, rng, t, x):
        return x + np.ravel(self.push)[t]

    def log_likelihood(self, t, x, y):
        return np.zeros(len(x))


@dataclass(frozen=True)
class Held(bips_core.Model):
    fixed: Any
    swept: Any = 0

    def initial(self, rng, n):
        return np.zeros(n)

    def transition(self, rng, t, x):
        return x

    log_likelihood = Pushed.log_likelihood


@pytest.mark.parametrize(
    "push",
    [
        CHANGES,
        CHANGES.to_numpy(),
        CHANGES.tolist(),
        CHANGES.to_frame(),
        xr.DataArray(CHANGES),
        CHANGES.astype("Float64"),
    ],
    ids=lambda push: type(push).__name__,
)
def test_a_covariate_reaches_the_model_as_it_was_given(spec, tmp_path, push):
    spec |= {"model": Pushed(push, type(push).__name__), "grid": {"N": 2}}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False)
    assert ds.estimate.sel(statistic="x", replica=0).squeeze().values.tolist() == [0, 2, 6]
    assert sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False).equals(ds)


@pytest.mark.parametrize("other", [CHANGES * 2, CHANGES.shift(1, "D")])
def test_other_values_or_labels_are_another_parameter(resolved, spec, other):
    first, second = (
        resolved(spec | {"model": Pushed(push, "Series")}).identity() for push in (CHANGES, other)
    )
    assert str(first["model.push"]) != str(second["model.push"])


@pytest.mark.parametrize("push", [{1: 5.0}, {(0, 1): [2], "day": {3: 1}}, (0, 1), [(0, 1), (1, 0)]])
def test_keys_and_tuples_reach_the_model_as_they_were_given(resolved, spec, push):
    sweep = resolved(spec | {"model": Held(push), "grid": {"N": 2, "model": {"swept": [push, 0]}}})
    model = pickle.loads(pickle.dumps(sweep.model)).build(sweep.axes[-1].changes(0))
    assert model.fixed == model.swept == push


def test_a_key_that_is_a_number_is_not_its_text(resolved, spec):
    first, second = (resolved(spec | {"model": Held({key: 5})}).identity() for key in (1, "1"))
    assert first["model.fixed"] != second["model.fixed"]

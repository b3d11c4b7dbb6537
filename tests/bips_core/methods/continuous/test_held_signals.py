"""A `Filter` in continuous time takes the rows one by one, and gives what a whole run gives."""

import pickle

import numpy as np
import pytest

from bips_core import Filter, run_filter
from bips_core.models.continuous import KalmanBucy, OuArctan, Wonham

from .signal_cases import (
    COUNTED,
    PATH,
    Free,
    Pushed,
    Seen,
    Steady,
)

DAYS = np.datetime64("2024-03-01T00") + 6 * np.arange(21)
GAPPY = np.where(np.arange(21) % 7 == 3, np.nan, PATH[:21])


class Rained(Free):
    def drift(self, x, t, data):
        return data.at("rain", t) - x

    def h(self, x):
        return x


@pytest.mark.parametrize(
    ("model", "times", "options"),
    [
        (Rained(), DAYS, {"form": "samples", "M": 10, "horizon": 5.0}),
        (Rained(), np.arange(1, 22) / 4, {"form": "samples", "M": 7, "horizon": 5.25, "method": "zakai"}),
        (
            OuArctan(),
            3 + np.arange(21) / 4,
            {"form": "increments", "M": 7, "horizon": 5.25, "method": "moran"},
        ),
        (Wonham(), np.arange(21) / 4, {"method": "moran", "t0": -1.0}),
        (Seen(), 2 + np.arange(21.0) ** 1.5 / 20, {}),
        (COUNTED, DAYS, {}),
        (Steady(), DAYS, {"t0": "2024-02-28", "law": "multinomial", "period": 2}),
    ],
)
def test_a_held_filter_takes_the_same_rows(model, times, options):
    rain = np.cos(np.arange(21.0))
    held = Filter(model, N=50, replicas=2, **options)
    for y, time, value in zip(GAPPY, times, rain, strict=True):
        held = pickle.loads(pickle.dumps(held.step(y, time, {"rain": value})))
    ahead = [times[-1] + (times[-1] - times[-3])] if not isinstance(model, Rained) else None
    whole = {key: value for key, value in options.items() if key != "horizon"}
    run = run_filter(
        model,
        GAPPY,
        N=50,
        replicas=2,
        data_times=times,
        inputs={"rain": rain},
        times="last",
        forecast=ahead,
        **whole,
    )
    assert run.times[-1] == times[-1]
    assert np.allclose(
        [held.estimate[:, 0], held.log_likelihood], [run.estimate[:, 0, 0], run.log_likelihood[:, 0]], 1e-9
    )
    assert not ahead or np.allclose(held.forecast(ahead).estimate, run.extras["forecast"])


@pytest.mark.parametrize(
    ("model", "y", "inputs"),
    [
        (KalmanBucy(initial_mean=[0, 1]), [[1, 2], [np.nan, 1], [0, 3]], {}),
        (Pushed(), [np.nan, 1, 2], {"push": [0, 1, 3]}),
    ],
)
def test_a_held_filter_starts_with_two_columns_or_in_a_gap(model, y, inputs):
    options = {"N": 20, "M": 2, "form": "samples"}
    held = Filter(model, horizon=2, **options)
    for k, row in enumerate(y):
        held.step(row, time=5 + k, inputs={name: own[k] for name, own in inputs.items()})
    whole = run_filter(model, y, data_times=[5, 6, 7], inputs=inputs, **options)
    assert np.allclose(held.estimate, whole.estimate[:, -1])

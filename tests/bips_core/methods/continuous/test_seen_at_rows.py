"""Diffusions and chains that are seen only at discrete times."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from bips_core import exact_filter, run_filter
from bips_core.errors import ModelError
from bips_core.interface.record import ContinuousRecord
from bips_core.models.continuous import KalmanBucy, OuArctan
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Settings
from bips_core.simulation.continuous import simulate

from .signal_cases import COUNTED, Free, Seen, Steady, assert_unbiased, kalman, on_grid, theory

TIMES, VALUES = np.array([1.5, 2.0, 2.3, 3.4, 4.0]), np.array([0.3, np.nan, 1.2, -0.4, 0.6])
VISITS = {"data_times": TIMES, "t0": 1.0}


@pytest.mark.parametrize("model", [Steady(), Seen(), on_grid(Steady())], ids=["kalman", "timed", "grid"])
def test_a_diffusion_seen_at_rows_matches_a_kalman_filter(model):
    F = np.exp(-np.diff(TIMES, prepend=1.0))
    rows = [(1, y - 0.1 * t, 0.09) for t, y in zip(TIMES, VALUES, strict=True)]
    m, _, smoothed, total = kalman(zip(F, 0 * F, 0.49 * (1 - F * F) / 2, strict=True), rows)
    found = theory(model, [1.5, 2.0, 2.3, 3.0, 3.4, 4.0], VALUES, ("genealogy",), **VISITS).exact().arrays
    assert found["exact_error"].max() < 1e-3
    for name, due in (
        ("exact", np.insert(m, 3, m[2] * np.exp(-0.7))),
        ("exact_smoothed", np.insert(smoothed, 3, np.nan)),
    ):
        assert not (np.abs(found[name][:, 0] - due) > found[f"{name}_error"][:, 0] + 1e-9).any()
    assert abs(found["exact_log_likelihood"][-1] - total) <= found["exact_log_likelihood_error"][-1] + 1e-9


@pytest.mark.parametrize("model", [Seen(), on_grid(Steady()), COUNTED], ids=["kalman", "grid", "chain"])
def test_estimates_between_rows_are_unbiased_and_change_no_others(model):
    times, options = [1.2, 2.0, 2.9, 3.4, 4.0], {"N": 100, "replicas": 300, "substeps": 2, **VISITS}
    run = run_filter(model, VALUES, times=times, **options)
    assert_unbiased(run, theory(model, times, VALUES, **VISITS).at_size(Settings(1, substeps=2)))
    at_rows = run_filter(model, VALUES, **options)
    assert at_rows.traced == (model is not COUNTED) and np.array_equal(at_rows.times, TIMES)
    assert np.array_equal(at_rows.estimate[:, [1, 3, 4]], run.estimate[:, [1, 3, 4]])


class Swapped(Free):
    def log_likelihood(self, x, t, y):
        return norm.logpdf(y, x * np.cos(t))


class TwoSensors(OuArctan):
    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x)


@pytest.mark.parametrize("solve", [exact_filter, partial(run_filter, N=5)])
def test_a_likelihood_that_would_be_misread_is_refused(solve):
    with pytest.raises(ModelError, match=r"must take \(t, x, y\), in that order"):
        solve(Swapped(), [1.0, 1.0], data_times=[0, 0.1])


@pytest.mark.parametrize("solve", [exact_filter, partial(run_filter, N=5, M=1)])
def test_a_likelihood_beside_a_sensor_is_said_to_be_unused(solve):
    with pytest.warns(UserWarning, match="weighted by its h, and its log_likelihood is not used"):
        found = solve(TwoSensors(), [1.0, 1.0], data_times=[0, 0.1])
    assert found.estimate == pytest.approx(
        solve(OuArctan(), [1.0, 1.0], data_times=[0, 0.1]).estimate, rel=1e-3
    )


class Glimpsed(Free):
    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x)

    def observe(self, rng, t, x):
        return rng.normal(x)


def test_moves_that_overshoot_are_doubted():
    rows = {"data_times": [0, 1, 31], "N": 5}
    with pytest.warns(UserWarning, match="row at 31 takes a time of 7.5.* within 1.* well over 30"):
        run_filter(Glimpsed(), [0, 0, 0], **rows)
    with warnings.catch_warnings(action="error"):
        run_filter(Glimpsed(), [0, 0, 0], substeps=60, **rows)


@pytest.mark.parametrize(
    ("model", "form"),
    [(Glimpsed(), "rows"), (KalmanBucy(noise_matrix=0.7), "samples")],
    ids=["rows", "samples"],
)
def test_a_simulation_keeps_the_law_across_a_long_interval(model, form):
    times = np.append(np.arange(127) / 64, 100)
    x = simulate(model, keyed_rng(0), 400, ContinuousRecord.checked(np.empty((128, 0)), times, form))[1]
    assert x[:, -1].var() == pytest.approx(0.7**2 / 2, rel=4 * (2 / 400) ** 0.5)

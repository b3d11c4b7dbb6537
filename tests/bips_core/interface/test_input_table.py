"""`data.at`, on inputs that have their own times."""

from itertools import pairwise

import numpy as np
import pytest

import bips_core
from bips_core import Filter, ModelError, SettingsError, exact_filter, run_filter
from bips_core.stats import norm

TIMES, ROWS, Y = np.array([0, 0.5, 2, 3.25, 7, 9]), np.array([0, 2, 4, 9]), [0.2, 1.0, 3.0, 5.5]
RAIN = np.array([1.0, 0.0, 2.0, 0.5, 0.25, 1.0])
TABLE = {"inputs": {"rain": RAIN}, "input_times": TIMES}
RISES = [np.interp(np.linspace(a, b, 4)[1:], TIMES, RAIN).mean() * (b - a) for a, b in pairwise(ROWS)]


def rise(t, data):
    dt = data.dt[t] / 3
    return sum(data.at("rain", data.time[t - 1] + k * dt) * dt for k in (1, 2, 3))


class Reservoir(bips_core.Model):
    def initial(self, rng, n):
        return rng.normal(0, 1, n)

    def transition(self, rng, t, x, data):
        return rng.normal(x + rise(t, data), 1.0)

    def transition_log_density(self, t, x, z, data):
        return norm.logpdf(z, x + rise(t, data), 1.0)

    def initial_log_density(self, x):
        return norm.logpdf(x)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x, 1.0)


class Clocks(Reservoir):
    """Each particle reads the table at a time of its own."""

    def initial(self, rng, n):
        return {"time": rng.uniform(0, 9, n), "rain": np.zeros(n)}

    def transition(self, rng, t, x, data):
        return {"time": x["time"], "rain": data.at("rain", x["time"])}

    def log_likelihood(self, t, x, y):
        return -x["rain"]


def kalman_means():
    mean, variance, means = 0.0, 0.0, []
    for y, gained in zip(Y, [0, *RISES], strict=True):
        mean, variance = mean + gained, variance + 1
        variance = variance / (variance + 1)
        means.append(mean := mean + variance * (y - mean))
    return means


@pytest.mark.parametrize("dated", [False, True])
def test_substeps_read_the_table_and_stay_traced(dated):
    def labels(days):
        return np.datetime64("2024-02-27T00") + (24 * days).astype("timedelta64[h]") if dated else days

    table = TABLE | {"input_times": labels(TIMES)}
    truth = exact_filter(Reservoir(), Y, data_times=labels(ROWS), **table)
    np.testing.assert_allclose(truth.estimate[:, 0], kalman_means(), atol=1e-6)
    run = run_filter(Reservoir(), Y, N=2000, replicas=30, data_times=labels(ROWS), **table)
    means = run.estimate[..., 0]
    assert (
        run.traced and (np.abs(means.mean(axis=0) - kalman_means()) < 4.5 * means.std(axis=0) / 30**0.5).all()
    )
    held = Filter(Reservoir(), N=2000, replicas=30, **table)
    for y, time in zip(Y, labels(ROWS), strict=True):
        held.step(y, time)
    np.testing.assert_array_equal(held.estimate, run.estimate[:, -1])


def test_each_particle_may_have_its_own_time():
    assert run_filter(Clocks(), Y, N=100, **TABLE).traced
    x = Filter(Clocks(), N=500, **TABLE).step(0.0).step(0.0).particles()
    np.testing.assert_allclose(x["rain"], np.interp(x["time"], TIMES, RAIN), atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (
            {"data_times": [0, 2, 4, 9.3]},
            ModelError,
            "step 3 .* the time 9.3, but its table runs from 0 to 9",
        ),
        (
            {"inputs": {"rain": np.where(TIMES == 3.25, np.nan, RAIN)}},
            ModelError,
            "missing at or next to the time 2.6",
        ),
        ({"inputs": {"rian": RAIN}}, ModelError, 'did you mean "rian"'),
        ({"input_times": TIMES[::-1]}, SettingsError, "rise"),
        ({"input_times": TIMES[1:]}, SettingsError, "each of the 5 input_times"),
        (
            {"data_times": ROWS.astype("datetime64[D]")},
            SettingsError,
            "numbers, and those of the rows are dates",
        ),
    ],
)
def test_what_the_table_lacks_is_found_before_the_run(changes, error, message):
    with pytest.raises(error, match=message):
        run_filter(Reservoir(), Y, N=10**9, **TABLE | {"data_times": ROWS} | changes)

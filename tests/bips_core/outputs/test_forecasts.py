"""Forecasts against closed forms, under every kind of filter."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import bips_core
from bips_core import MODELS, Filter, SettingsError, exact_filter, run_filter

Y = [0.3, -0.6, np.nan, 1.1, 2.4]
LEVEL = MODELS["local_level"](state_variance=0.5, observation_variance=2.0)


def assert_mean(replicas, due, bias=0.0):
    error = replicas.std(axis=0, ddof=1) / np.sqrt(len(replicas))
    assert (np.abs(replicas.mean(axis=0) - due) <= 4.5 * error + bias).all()


def normal_columns(mean, variance, *levels):
    quantiles = (mean + np.sqrt(variance) * norm.ppf(level) for level in levels)
    return np.column_stack(np.broadcast_arrays(mean, mean**2 + variance, *quantiles))


def level_ahead(leads, noise=0.0, levels=(0.9,)):
    mean, square = exact_filter(LEVEL, Y).estimate[-1]
    return normal_columns(mean, square - mean**2 + 0.5 * np.array(leads) + noise, *levels)


def stepped(model, rows, times=None, **options):
    held = Filter(model, **options)
    for k, row in enumerate(rows):
        held.step(row, None if times is None else times[k])
    return held


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"law": "bernoulli", "period": 0},
        {"measure": "predicted", "trace": False},
        {"measure": "selected", "ess_threshold": 0.5},
        {"sampling": "sqmc"},
        *({"mutation": name} for name in ("conditional", "guided", "auxiliary", "branching")),
    ],
    ids=str,
)
def test_a_random_walk_spreads_and_no_other_result_changes(options):
    options = options | {"N": 2000, "replicas": 30, "quantiles": [0.9]}
    run, without = run_filter(LEVEL, Y, forecast=3, **options), run_filter(LEVEL, Y, **options)
    for name in ("estimate", "log_likelihood", "ess", "population"):
        np.testing.assert_array_equal(getattr(run, name), getattr(without, name))
    assert_mean(run.extras["forecast"], level_ahead([1, 2, 3]))
    assert_mean(run.extras["forecast_observations"], level_ahead([1, 2, 3], noise=2.0))
    held = stepped(LEVEL, Y, **options)
    twin, ahead = pickle.loads(pickle.dumps(held)), held.forecast(3)
    np.testing.assert_array_equal(ahead.estimate, run.extras["forecast"])
    np.testing.assert_array_equal(ahead.extras["forecast_observations"], run.extras["forecast_observations"])
    np.testing.assert_array_equal(held.step(0.5).estimate, twin.step(0.5).estimate)
    assert ahead.times.tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("times", "asked", "leads"),
    [
        (None, 2, [1, 2]),
        ([1990, 1992, 1994, 1996, 1998], [2002, 2010], [2, 6]),
        (["2023-10-31", "2023-11-30", "2023-12-31", "2024-01-31", "2024-02-29"], ["2024-05-31"], [3]),
        ([1, 2, 3, 6, 7], [8, 12], [1, 2]),
    ],
)
def test_listed_times_are_reached_by_the_rows_own_steps(times, asked, leads):
    truth = exact_filter(LEVEL, Y, data_times=times, forecast=asked, quantiles=[0.9])
    np.testing.assert_allclose(truth.forecast, level_ahead(leads))
    run = run_filter(LEVEL, Y, N=50, data_times=times, forecast=asked)
    np.testing.assert_array_equal(
        stepped(LEVEL, Y, times, N=50).forecast(asked).estimate, run.extras["forecast"]
    )


@pytest.mark.parametrize("name", ["linear_mean_field", "stochastic_volatility"])
def test_the_forecast_is_the_filter_over_missing_rows(name):
    model = MODELS[name]()
    truth = exact_filter(model, Y, forecast=2).forecast
    np.testing.assert_allclose(truth, exact_filter(model, [*Y, np.nan, np.nan]).estimate[-2:])
    assert_mean(run_filter(model, Y, N=2000, replicas=30, forecast=2).extras["forecast"], truth)


class Tank(bips_core.Model):
    """Fills by its input, and has named parts."""

    def initial(self, rng, n):
        return {"level": np.zeros(n), "steps": np.zeros(n, int)}

    def transition(self, rng, t, x, data):
        return {"level": x["level"] + data["rain"][t] * data.dt[t], "steps": x["steps"] + 1}

    def log_likelihood(self, t, x, y):
        return -((x["level"] - y) ** 2)


class Echo(Tank):
    def transition(self, rng, t, x, data):
        return x | {"level": x["level"] + np.nan_to_num(data.y[t - 1])}


class Scheduled(Tank):
    def transition(self, rng, t, x):
        return x | {"level": x["level"] + [0, 1, 1, 2][t]}


class Seasonal(Tank):
    def transition(self, rng, t, x, data):
        return x | {"level": x["level"] + data.at("rain", data.time[t])}


class Elapsed(Tank):
    def transition(self, rng, t, x, data):
        return x | {"level": x["level"] + data.time[t] - data.time[t - 1]}


@pytest.mark.parametrize("times", [[0, 1, 2], [0, 1.5, 2]])
def test_one_long_step_is_only_for_a_move_that_depends_on_the_gap(times):
    options, y = {"N": 5, "inputs": {"rain": [1, 1]}, "input_times": [0, 20], "trace": False}, [0.0, 1.0, 2.0]
    for model in (Tank(), Elapsed()):
        run = run_filter(model, y, data_times=times, forecast=[10.5], **options)
        assert run.extras["forecast"][0, 0, 0] == 10.5
    for model in (Seasonal(), LEVEL):
        with pytest.raises(SettingsError, match=r"does not read data\.dt"):
            run_filter(model, y, data_times=times, forecast=[10.5], **options)
        with pytest.raises(SettingsError, match=r"does not read data\.dt"):
            stepped(model, y, times, **options).forecast([10.5])
        assert stepped(model, y, times, **options).forecast([4]).times == [4]


def test_a_held_filter_without_times_labels_a_forecast_by_the_times_asked_for():
    ahead = stepped(Elapsed(), [0.0, 1.0, 2.0], N=5, trace=False).forecast([4.5, 9])
    assert ahead.times.tolist() == ahead.estimate[0, :, 0].tolist() == [4.5, 9]


def test_inputs_go_on_by_row_or_in_a_table():
    due = [[10, 3], [18, 4]]
    rows = {"N": 5, "data_times": [0, 2, 4], "forecast": 2}
    for inputs in (
        {"inputs": {"rain": [9, 1, 1, 3, 4]}},
        {"inputs": {"rain": [0, 2, 4]}, "input_times": [0, 3, 8]},
    ):
        found = run_filter(Tank(), [0, 1, 2], **rows, **inputs).extras["forecast"][0, :, :2]
        np.testing.assert_allclose(found, due if len(inputs) == 1 else [[13.8666667, 3], [21.8666667, 4]])
    held = Filter(Tank(), N=5)
    for time in (0, 2, 4):
        held.step(1.0, time, {"rain": 1.0})
    np.testing.assert_allclose(held.forecast(2, {"rain": [3, 4]}).estimate[0, :, :2], due)
    with pytest.raises(SettingsError, match='"rain" has no value at step 3'):
        held.forecast(2)
    assert run_filter(Echo(), [1, 2, 4], N=5, forecast=1).extras["forecast"][0, 0, 0] == 7


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (Tank(), {"inputs": {"rain": [1, 1, 1]}}, '"rain" has no value at step 3'),
        (Tank(), {"inputs": {"rain": [1, 1, 1, 1]}}, "1 value.* takes 2 step"),
        (
            Tank(),
            {"inputs": {"rain": [1, 1]}, "input_times": [0, 3]},
            "at the time 4, but its table runs from 0 to 3",
        ),
        (Tank(), {"inputs": {"rain": [1] * 5}, "data_times": [0, 1, 5]}, "give forecast as a list of times"),
        (Scheduled(), {}, "transition at step 4 raised IndexError"),
        (Echo(), {}, "row 3 of data.y lies after the data"),
        (LEVEL, {"forecast": [3.5]}, "does not read data.dt"),
        (LEVEL, {"forecast": [1, 2]}, "times after the last row's, 2"),
        (LEVEL, {"forecast": ["2024-01-01"]}, "list numbers after 2"),
        (LEVEL, {"forecast": True}, "whole number"),
    ],
)
def test_what_a_forecast_lacks_is_said_before_the_run(model, given, message):
    with pytest.raises(SettingsError, match=message):
        run_filter(model, [0, 1, 2], N=10**9, **{"forecast": 2} | given)


def test_a_replica_that_has_died_has_no_forecast():
    class Narrow(type(LEVEL)):
        def log_likelihood(self, t, x, y):
            return np.where(np.abs(x - y) < 0.3, 0.0, -np.inf)

    run = run_filter(Narrow(), [0.0, 0.1], N=6, replicas=60, forecast=2)
    assert set(run.status) == {1, 2}
    assert (np.isnan(run.extras["forecast"]).any(axis=(1, 2)) == (run.status == 2)).all()


class Reverting(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0, 1, n)

    def initial_log_density(self, x):
        return norm.logpdf(x)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 1.0

    def h(self, x):
        return x


class Switch(bips_core.Chain):
    def h(self, x):
        return 1.0 * x


MESH = np.linspace(3, 4, 513)
PATH = 2 * (MESH - 3) + np.append(0, np.random.default_rng(1).normal(0, 512**-0.5, 512).cumsum())
AHEAD = np.array([0.25, 1.5])


def check_particles(model, due, bias, **options):
    options |= {"N": 1000, "replicas": 24}
    run = run_filter(model, PATH, mesh=MESH, forecast=4 + AHEAD, **options)
    np.testing.assert_array_equal(run.estimate, run_filter(model, PATH, mesh=MESH, **options).estimate)
    assert_mean(run.extras["forecast"], due, bias)
    ahead = stepped(model, PATH, MESH, horizon=1.0, **options).forecast(4 + AHEAD)
    np.testing.assert_array_equal(ahead.estimate, run.extras["forecast"])
    np.testing.assert_allclose(ahead.times, 4 + AHEAD)


def test_an_ornstein_uhlenbeck_signal_returns_to_its_stationary_law():
    truth = exact_filter(Reverting(), PATH, mesh=MESH, forecast=4 + AHEAD)
    (mean, square), decay = truth.estimate[-1], np.exp(-AHEAD)
    due = normal_columns(mean * decay, (square - mean**2) * decay**2 + (1 - decay**2) / 2)
    np.testing.assert_allclose(truth.forecast, due, atol=1e-4)
    for method in ("kushner", "zakai", "moran"):
        check_particles(Reverting(), due, 1 / 64, method=method, M=64)  # the schemes are of order 1 / M


def test_a_chain_moves_on_by_its_generator():
    generator = np.array([[-1.0, 1.0], [0.5, -0.5]])
    model = Switch([0.9, 0.1], generator)
    truth = exact_filter(model, PATH, mesh=MESH, forecast=4 + AHEAD)
    p = truth.estimate[-1, 0]
    due = np.array([[([1 - p, p] @ expm(generator * time))[1]] * 2 for time in AHEAD])
    np.testing.assert_allclose(truth.forecast, due, atol=1e-6)
    check_particles(model, due, 0.0, method="moran")

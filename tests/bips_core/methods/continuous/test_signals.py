"""Signals that depend on time and inputs, with noise and gaps in their data, against independent answers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import bips_core
from bips_core import exact_filter, run_filter
from bips_core.errors import ModelError, SettingsError
from bips_core.models.continuous import Benes, KalmanBucy, OuArctan, Wonham
from bips_core.settings import Settings

from .signal_cases import (
    INCREMENTS,
    PATH,
    Free,
    Pushed,
    Shocked,
    Steady,
    assert_unbiased,
    kalman,
    on_grid,
    theory,
)


@dataclass(frozen=True)
class Forced(Free):
    observation_noise: Any = 0.4

    def drift(self, t, x, data):
        return -x + 2 * np.sin(3 * t) + data.at("u", t)

    def diffusion(self, x, t):
        return 0.5 + 0.1 * t

    def h(self, x, *, t):
        return (1 + 0.5 * np.cos(t)) * x


ROWS, DT = 1000, 0.002
CLOCK = 10 + DT * np.arange(1, ROWS + 1)
SAMPLES = np.sin(4 * CLOCK) + np.random.default_rng(0).normal(0, 0.4 / DT**0.5, ROWS)
SAMPLES[400:600] = np.nan
TABLE = {"inputs": {"u": [0.0, 3.0, -1.0, 0.0]}, "input_times": [10, 10.7, 11.5, 13]}
SENSOR = {"data_times": CLOCK, "t0": 10, "form": "samples", **TABLE}
AT = [249, 499, 749, 999]


@pytest.fixture(scope="module")
def forced_truth():
    t = CLOCK - DT / 2
    push = 2 * np.sin(3 * t) + np.interp(t, TABLE["input_times"], TABLE["inputs"]["u"])
    F = np.full(ROWS, np.exp(-DT))
    moves = zip(F, push * (1 - F), (0.5 + 0.1 * t) ** 2 * (1 - F * F) / 2, strict=True)
    m, P, smoothed, total = kalman(
        moves, zip(1 + 0.5 * np.cos(CLOCK), SAMPLES, [0.16 / DT] * ROWS, strict=True)
    )
    return m[AT], P[AT], smoothed[AT], total - np.nansum(norm.logpdf(SAMPLES, 0, 0.4 / DT**0.5))


def test_a_forced_signal_in_noisy_samples_with_a_gap_matches_a_kalman_filter(forced_truth):
    """That filter reads each sample at its interval's end, which differs from the mean by the order of DT."""
    m, P, smoothed, total = forced_truth
    found = theory(Forced(), CLOCK[AT], SAMPLES, ("genealogy",), **SENSOR).exact()
    exact = found.arrays["exact"]
    assert "Kalman-Bucy" in found.method
    assert np.allclose([exact[:, 0], exact[:, 1] - exact[:, 0] ** 2], [m, P], 0, 4 * DT)
    assert np.allclose(found.arrays["exact_smoothed"][:, 0], smoothed, 0, 4 * DT)
    assert abs(found.arrays["exact_log_likelihood"][-1] - total) < 20 * DT
    run = run_filter(Forced(), SAMPLES, N=500, M=ROWS, replicas=8, times=CLOCK[AT], **SENSOR)
    assert run.traced
    means = run.estimate[..., 0]
    assert (np.abs(means.mean(axis=0) - m) < 4 * means.std(axis=0, ddof=1) / 8**0.5 + 4 * DT).all()


def test_the_grid_follows_time_within_its_error():
    data = SENSOR | {"data_times": CLOCK[:500]}
    linear, grid = (theory(m, CLOCK[AT[:2]], SAMPLES[:500], **data) for m in (Forced(), on_grid(Forced())))
    found, due = grid.exact(), linear.exact().arrays
    assert "grid" in found.method and found.arrays["exact_error"].max() < 0.02
    assert (np.abs(found.arrays["exact"] - due["exact"]) <= found.arrays["exact_error"] + 1e-4).all()
    for settings in (Settings(1, "kushner", M=9), Settings(1, "zakai", M=3, scheme="heun")):
        found, due = (each.at_size(settings).arrays for each in (grid, linear))
        assert all(
            np.allclose(found[k], due[k], 0, 1e-5) for k in ("discretised", "discretised_log_likelihood")
        )


@dataclass(frozen=True)
class Dosed(Free):
    width: float

    def drift(self, x, t, data):
        return (0.3137 <= t < 0.3137 + self.width) / self.width + data.at("u", t) - x

    def h(self, x):
        return x


@pytest.mark.parametrize("model", [Dosed(0.4), Dosed(0.001), on_grid(Dosed(0.01))], ids=str)
def test_an_exact_filter_follows_a_dose_and_a_brief_input(model):
    spike = {"inputs": {"u": [0, 0, 1e5, 0, 0]}, "input_times": [0, 0.8, 0.80001, 0.80002, 1]}
    truth = exact_filter(model, np.full(5, np.nan), horizon=1.0, form="samples", **spike)
    due = 0.5 / np.e + np.exp(0.3137 - 1) * np.expm1(model.width) / model.width + np.exp(0.80001 - 1)
    assert abs(truth.estimate[0, 0] - due) <= truth.error[0, 0] + 1e-8 < 1e-4


@dataclass(frozen=True)
class Seasonal(bips_core.Chain):
    initial: Any = (0.8, 0.2)
    observation_noise: Any = (1.0, 2.0)

    def generator(self, t):
        return (1 + np.sin(3 * t)) * np.array([[-1.0, 1.0], [2.0, -2.0]])

    def h(self, t, x):
        return np.column_stack([x * np.cos(t), 2.0 - 3 * x])


TWO_SENSORS = KalmanBucy(observation_matrix=[[1.0], [-2.0]], observation_noise=[0.8, 1.5])


@pytest.mark.parametrize("method", ["kushner", "zakai", "moran"])
@pytest.mark.parametrize("model", [Seasonal(), Shocked(observation_noise=0.7), TWO_SENSORS], ids=type)
def test_each_method_is_unbiased_for_its_discretised_model(model, method):
    y = INCREMENTS[:, :1] if isinstance(model, Shocked) else INCREMENTS
    data, times = {"horizon": 1.0, "form": "increments"}, [0.5, 1.0]
    run = run_filter(model, y, N=200, M=6, replicas=150, method=method, times=times, **data)
    assert_unbiased(run, theory(model, times, y, **data).at_size(Settings(1, method, M=6)))


def test_moran_on_a_chain_follows_gaps_and_noise():
    model, data = (
        Wonham(h=[[-1, 0], [1, 2]], observation_noise=[0.7, 2]),
        {"horizon": 1.0, "form": "increments"},
    )
    y = np.repeat(INCREMENTS / 16, 16, axis=0)  # since it holds Y at its mean between two rows
    run = run_filter(model, y, N=200, replicas=200, method="moran", times=[0.5, 1.0], **data)
    assert_unbiased(run, theory(model, [0.5, 1.0], y, **data).exact(), "exact")


def test_a_chain_whose_rates_change_solves_its_forward_equation():
    model, y = Seasonal(), np.full((4, 2), np.nan)
    truth = exact_filter(model, y, horizon=1.0, form="samples")
    clock = 1 + (1 - np.cos(3)) / 3
    assert abs(truth.estimate[0, 0] - (model.initial @ expm(clock * model.generator(0)))[1]) < 1e-7


@pytest.mark.parametrize("model", [Benes(), Wonham(), OuArctan()], ids=type)
def test_the_forms_agree_and_noise_is_a_change_of_scale(model):
    dy, noisy = INCREMENTS[60:, 0], replace(model, observation_noise=0.5)
    path = np.append(0, dy.cumsum())
    forms = {"path": path + 7, "increments": dy, "samples": dy * 40}
    runs = [run_filter(noisy, y, horizon=1, form=form, N=20, M=40) for form, y in forms.items()]
    assert all(np.allclose(run.estimate, runs[0].estimate) for run in runs)
    scaled = {Benes: Benes(gain=2), Wonham: Wonham(h=[-2, 2])}.get(type(model))
    if scaled:
        own, due = exact_filter(noisy, path, horizon=1), exact_filter(scaled, 2 * path, horizon=1)
        assert np.allclose(
            [own.estimate[0, 0], *own.log_likelihood], [due.estimate[0, 0], *due.log_likelihood]
        )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Wonham(), {"M": 40, "smoothers": ["genealogy", "backward"]}),
        (KalmanBucy(), {"M": 40, "smoothers": ["genealogy", "backward"]}),
        (KalmanBucy(), {"M": 20, "smoothers": "genealogy", "method": "zakai"}),
        (Benes(), {"M": 40, "smoothers": "genealogy", "method": "moran"}),
    ],
)
def test_smoothers_tend_to_the_exact_one(model, options):
    times = [0.25, 0.5, 0.51, 1.0]
    run = run_filter(model, PATH, horizon=1, N=500, replicas=24, times=times, **options)
    found, smoothed = (
        theory(model, times, PATH, ("genealogy",), horizon=1).exact().arrays,
        run.extras["smoothed"][:, :, 0],
    )
    gaps = np.abs(smoothed.mean(axis=0) - found["exact_smoothed"][:, :1])
    assert (gaps < 4 * smoothed.std(axis=0) / 24**0.5 + 1.5 / options["M"]).all()
    assert found["exact_smoothed"][1, 0] - found["exact"][1, 0] > 0.2


@pytest.mark.parametrize(
    ("model", "start", "options"),
    [
        (OuArctan(), OuArctan(initial_mean=-2), {"method": "zakai", "M": 4}),
        (KalmanBucy(), KalmanBucy(initial_mean=2), {"method": "kushner", "M": 4}),
        (Wonham(), Wonham(initial=[1, 0]), {"method": "moran"}),
    ],
)
def test_a_wrong_start_gives_the_filter_of_that_law(model, start, options):
    answers, settings = theory(model, [0.25, 1.0], PATH, horizon=1), Settings(1, start=start, **options)
    due = exact_filter(start, PATH, horizon=1, times=[0.25, 1.0]).estimate
    assert np.allclose(answers.limits(settings).arrays["exact_from_start"], due)
    run = run_filter(model, PATH, horizon=1, N=100, replicas=200, times=[0.25, 1.0], start=start, **options)
    if "M" in options:
        assert_unbiased(run, answers.at_size(settings))
    else:
        assert_unbiased(run, answers.limits(settings), "exact_from_start")


def test_a_forecast_follows_the_time():
    options = {"times": "last", "forecast": [12.5], **SENSOR}
    run = run_filter(Forced(), SAMPLES, N=400, M=200, replicas=16, **options).extras["forecast"][:, 0, 0]
    due = exact_filter(Forced(), SAMPLES, **options).forecast[0, 0]
    assert abs(run.mean() - due) < 4 * run.std() / 4 + 5 / 200


class Backwards(Shocked):
    def jump_rate(self, x):
        return x - 100


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Forced(), SENSOR | {"input_times": [10, 10.7, 11.5, 11.9]}, "its table runs from 10 to 11.9"),
        (Forced(), SENSOR | {"forecast": [14]}, "forecast: .*is needed at the time 14"),
        (Forced(-1.0), SENSOR, "observation_noise must be positive"),
        (Forced((1, 2)), SENSOR, "observation_noise must be 1 numbers"),
        (Backwards(), {"horizon": 1}, "jump_rate at step 1 gave -"),
        (Shocked(), {"horizon": 1, "smoothers": "backward"}, "needs the density of a step"),
        (OuArctan(), {"horizon": 1, "form": "rates"}, 'unknown form "rates"'),
        (
            OuArctan(),
            {"data_times": CLOCK**2, "form": "increments", "t0": CLOCK[0] ** 2},
            "before the first row",
        ),
        (Steady(), {"M": None, "form": "samples"}, "is for a model with h"),
        (Steady(), {"M": None, "method": "zakai"}, "seen only at the rows' times"),
        (Steady(), {"M": None, "times": [0.5], "smoothers": "genealogy"}, "a row of NA"),
    ],
)
def test_what_cannot_be_done_is_refused(model, options, message):
    with pytest.raises((SettingsError, ModelError), match=message):
        run_filter(model, SAMPLES, N=10, **{k: v for k, v in ({"M": 4} | options).items() if v is not None})


def test_samples_after_a_gap_without_rows_are_doubted():
    kept = ~np.isnan(SAMPLES)
    with pytest.warns(UserWarning, match="201 times the usual interval"):
        run_filter(OuArctan(), SAMPLES[kept], data_times=CLOCK[kept], form="samples", N=5, M=4)


class Arrivals(bips_core.Diffusion):
    def initial(self, rng, n):
        return np.zeros(n)

    def drift(self, x):
        return 0.0

    def diffusion(self, x):
        return 0.0

    def jump_rate(self, t):
        return 1 + t

    def jump(self, rng, x):
        return x + 1

    def potential(self, x):
        return 0 * x


class StateCalledT(Free):
    def drift(self, t):
        return -t

    def diffusion(self, t):
        return 0.7

    def h(self, t):
        return t


def test_a_t_without_a_state_is_the_time():
    count = run_filter(Arrivals(), horizon=2.0, N=2000, M=8).estimate[0, -1, 0]
    assert count == pytest.approx(4, abs=4 * 2 / 2000**0.5)
    as_state = KalmanBucy(initial_mean=0.5, initial_variance=0.36, noise_matrix=0.7)
    own, built_in = (exact_filter(each, [0, 1, 0.5], horizon=1) for each in (StateCalledT(), as_state))
    assert np.allclose(own.estimate, built_in.estimate)


def test_inputs_keep_their_times_where_those_start_the_increments():
    rows = {"data_times": [0, 1, 2, 3], "inputs": {"push": [0, 1, 2, 3]}, "form": "increments"}
    found = exact_filter(Pushed(), np.ones(4), times=[1, 3, 4], **rows)
    assert np.allclose(found.estimate[:, 0], 0.5 + np.array([0.5, 4.5, 7.5]))


class Tidal(Free):
    def drift(self, x, t):
        return 6 * np.sin(2 * np.pi * t) - x

    def h(self, x):
        return 0 * x


def test_an_exact_filter_follows_a_cycle_as_long_as_its_usual_steps():
    found = exact_filter(Tidal(), np.zeros(5), horizon=4096.0)
    assert abs(found.estimate[0, 0] + 12 * np.pi / (1 + 4 * np.pi**2)) < found.error[0, 0] < 0.05
    assert "too fast in time" in exact_filter(Tidal(), np.zeros(5), horizon=2.0**17).method


class Released(Tidal):
    def drift(self, x, t):
        return 0.0 if t < 0.5 else -x


def test_a_drift_may_be_a_number_at_some_times():
    assert exact_filter(Released(), [0, 0], horizon=1).estimate[0, 0] == pytest.approx(0.5 * np.exp(-0.5))

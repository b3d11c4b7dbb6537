"""Time, inputs, noise, gaps, jumps, and signals seen at discrete times, against independent answers."""

import pickle
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm, poisson

import bips_core
from bips_core import Filter, exact_filter, run_filter
from bips_core.arguments import checked_record
from bips_core.errors import ModelError, SettingsError
from bips_core.interface.binding import bound
from bips_core.interface.record import ContinuousRecord
from bips_core.models.continuous import Benes, KalmanBucy, OuArctan, Wonham
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output, Settings
from bips_core.simulation.continuous import simulate
from bips_core.theory import answers_for


class Free(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0.5, 0.6, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.7


@dataclass(frozen=True)
class Forced(Free):
    observation_noise: Any = 0.4

    def drift(self, t, x, data):
        return -x + 2 * np.sin(3 * t) + data.at("u", t)

    def diffusion(self, x, t):
        return 0.5 + 0.1 * t

    def h(self, x, *, t):
        return (1 + 0.5 * np.cos(t)) * x


def on_grid(model):
    """Statistics of its own keep a linear model from the Kalman filter."""
    statistics = {"statistics": lambda self, x: {"x": x, "x^2": x * x}, "__module__": __name__}
    return type("OnGrid", (type(model),), statistics)(**vars(model))


def kalman(moves, rows):
    """`moves` yields (F, offset, Q), and `rows` (H, y, R). Means, variances, smoothed means, log p."""
    m, P, total, found, gains = 0.5, 0.36, 0.0, [], []
    for (F, offset, Q), (H, y, R) in zip(moves, rows, strict=True):
        gains.append((P * F / (F * P * F + Q), F * m + offset))
        m, P = F * m + offset, F * P * F + Q
        if y == y:
            total -= 0.5 * ((y - H * m) ** 2 / (S := H * P * H + R) + np.log(2 * np.pi * S))
            m, P = m + P * H / S * (y - H * m), P * R / S
        found.append([m, P, m])
    for k in range(len(found) - 2, -1, -1):
        found[k][2] += gains[k + 1][0] * (found[k + 1][2] - gains[k + 1][1])
    return *np.transpose(found), total


def theory(model, times, y=None, smoothers=(), **data):
    keys = ("mesh", "steps", "horizon", "inputs", "data_times", "t0", "input_times", "forecast", "form")
    record = checked_record(model, y, *map(data.get, keys))
    output = Output(tuple(record.elapsed(np.array(times)).tolist()), smoothers=smoothers)
    return answers_for(bound(model, record), record, output)


def assert_unbiased(run, answer, name="discretised"):
    """The unnormalised measure is so at every N."""
    mass = np.exp(run.log_likelihood - answer.arrays[f"{name}_log_likelihood"])[..., None]
    errors = np.concatenate([mass - 1, mass * np.nan_to_num(run.estimate - answer.arrays[name])], axis=2)
    assert (np.abs(errors.mean(axis=0)) <= 4.5 * errors.std(axis=0) / np.sqrt(len(errors)) + 1e-9).all()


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


@dataclass(frozen=True)
class Shocked(OuArctan):
    def jump_rate(self, x):
        return 2 / (1 + x * x)

    def jump(self, rng, x):
        return x + rng.normal(0.3, 0.4, len(x))


INCREMENTS = np.random.default_rng(1).normal(0.002, 0.1, (100, 2))
INCREMENTS[20:45, 0] = INCREMENTS[40:60, 1] = np.nan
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


class Counting(bips_core.Diffusion):
    """A Yule process: each of x individuals splits at rate 1."""

    def initial(self, rng, n):
        return np.ones(n)

    def drift(self, x):
        return 0.0

    def diffusion(self, x):
        return 0.0

    def jump_rate(self, x):
        return x

    def jump(self, rng, x):
        return x + 1

    def potential(self, x):
        return 0 * x


class Compound(Counting):
    def jump_rate(self, x):
        return 3.0

    def jump(self, rng, x):
        return x + rng.normal(0.2, 0.5, len(x))

    def potential(self, x):
        return -0.5 * x


def test_a_pure_jump_process_matches_its_closed_form():
    """Yule's process is geometric at any M. For a compound Poisson one, Campbell's formula gives the mass."""
    run = run_filter(Counting(), horizon=1.0, N=2000, M=2, replicas=30, cdf=[1.5], method="kushner")
    due = [np.e, 2 * np.e**2 - np.e, 1 / np.e]
    assert (np.abs(run.estimate.mean(axis=0) - due) < 4 * run.estimate.std(axis=0) / 30**0.5).all()

    a = 0.5 * (np.arange(1000) + 0.5) / 1000
    tilts = np.exp(-0.2 * a + 0.125 * a * a)
    mean, log_mass = 1 + 3 * np.mean((0.2 - 0.25 * a) * tilts), -0.5 + 3 * np.mean(tilts - 1)
    truth = exact_filter(Compound(), horizon=1.0)
    assert abs(truth.estimate[0, 0] - mean) <= truth.error[0, 0] < 0.005
    assert abs(truth.log_likelihood[0] - log_mass) <= truth.log_likelihood_error[0] < 0.005


def test_the_grid_declines_what_holds_at_single_points():
    class Resting(Counting):
        def jump_rate(self, x):
            return np.where(x == 1, 1.0, 0.0)

    truth = exact_filter(Resting(), horizon=1.0)
    assert np.isnan(truth.estimate).all() and "not continuous" in truth.method


class Seen(Free):
    def drift(self, t, x):
        return -x + 0 * t

    def log_likelihood(self, t, x, y):
        return bips_core.stats.norm.logpdf(y, x + 0.1 * t, 0.3)


class Steady(Seen):
    def drift(self, x):
        return -x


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


class Counted(bips_core.Chain):
    def log_likelihood(self, t, x, y):
        return poisson.logpmf(round(abs(3 * y)), 1 + 2 * x)


COUNTED = Counted([0.9, 0.1], [[-1, 1], [0.5, -0.5]])


@pytest.mark.parametrize("model", [Seen(), on_grid(Steady()), COUNTED], ids=["kalman", "grid", "chain"])
def test_estimates_between_rows_are_unbiased_and_change_no_others(model):
    times, options = [1.2, 2.0, 2.9, 3.4, 4.0], {"N": 100, "replicas": 300, "substeps": 2, **VISITS}
    run = run_filter(model, VALUES, times=times, **options)
    assert_unbiased(run, theory(model, times, VALUES, **VISITS).at_size(Settings(1, substeps=2)))
    at_rows = run_filter(model, VALUES, **options)
    assert at_rows.traced == (model is not COUNTED) and np.array_equal(at_rows.times, TIMES)
    assert np.array_equal(at_rows.estimate[:, [1, 3, 4]], run.estimate[:, [1, 3, 4]])


PATH = np.append(0, INCREMENTS[60:, 0].cumsum()) + 3 * np.linspace(0, 1, 41) ** 2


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


class Pushed(Free):
    def drift(self, t, data):
        return data.at("push", t)

    def h(self, x):
        return 0 * x


def test_inputs_keep_their_times_where_those_start_the_increments():
    rows = {"data_times": [0, 1, 2, 3], "inputs": {"push": [0, 1, 2, 3]}, "form": "increments"}
    found = exact_filter(Pushed(), np.ones(4), times=[1, 3, 4], **rows)
    assert np.allclose(found.estimate[:, 0], 0.5 + np.array([0.5, 4.5, 7.5]))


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


class Crashing(Shocked):
    def jump(self, rng, x):
        return x + np.where(rng.random(len(x)) < 1e-4, 100.0, 0.1)


def test_the_grid_declines_jumps_that_its_draws_would_miss():
    assert "too large and rare" in exact_filter(Crashing(), [0, 0], horizon=1).method

"""The asymptotic variances in continuous time, against closed forms and against the particles."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import bips_core
from bips_core import MODELS
from bips_core.arguments import checked_record
from bips_core.errors import NoExactAnswer
from bips_core.interface.binding import bound
from bips_core.interface.record import ContinuousRecord
from bips_core.settings import Output, Settings
from bips_core.theory import answers_for, weights

MESH = np.linspace(0, 1, 2049)
TIMES = (0.0, 0.3, 0.5, 1.0)


def path(columns=1):
    steps = np.random.default_rng(5).normal(0.5 * MESH[1], MESH[1] ** 0.5, (len(MESH) - 1, columns))
    return np.vstack([np.zeros(columns), steps.cumsum(axis=0)])


def limits(model, y, M, times=TIMES, output=None, method="kushner", **options):
    mesh, horizon = (None, 1.0) if y is None else (MESH, None)
    record = checked_record(model, y, mesh, None, horizon, *[None] * 6)
    answers = answers_for(bound(model, record), record, Output(times, **output or {}))
    return answers.limits(Settings(1, method, M=M, **options))


def joined(answer):
    return np.column_stack([answer.arrays[f"asymptotic_variance{name}"] for name in ("", "_log_likelihood")])


@dataclass(frozen=True)
class Well(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0.3, 0.5, n)

    def drift(self, x):
        return x - x**3

    def diffusion(self, x):
        return 0.6 + 0.1 * np.sin(x)

    def h(self, x):
        return 1.5 * np.tanh(x)


@dataclass(frozen=True)
class Sloped(bips_core.Diffusion):
    """Its potential takes both signs, and has a negative mean."""

    def initial(self, rng, n):
        return rng.normal(0.0, 0.7, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.8

    def potential(self, x):
        return 2 * np.sin(x) - 1


class Shifted(Well):
    """Linear, with constants."""

    def drift(self, x):
        return 1 - x

    def diffusion(self, x):
        return 0.7

    def h(self, x):
        return 2 * x - 1


@pytest.mark.parametrize(
    ("M", "limit", "multinomial", "bernoulli"),
    [(8, 0.592176, 0.57118, 0.25456), (32, 0.601549, 1.86589, 0.25631), (128, 0.603978, 7.07686, 0.25680)],
)
def test_the_reference_values_of_wonhams_filter(M, limit, multinomial, bernoulli):
    model, record = MODELS["wonham"](), ContinuousRecord(MESH[:, None] / 2, MESH)
    answers, settings = answers_for(model, record, Output((1.0,))), Settings(1, "kushner", M=M)
    assert answers.at_size(settings).arrays["discretised"][0, 0] == pytest.approx(limit, abs=1e-6)
    for law, due in {"multinomial": multinomial, "bernoulli": bernoulli}.items():
        found = answers.limits(settings.replace(law=law)).arrays["asymptotic_variance"][0, 0]
        assert found == pytest.approx(due, abs=1e-5)


PLANE = MODELS["kalman_bucy"](initial_mean=[1.0, 0.0], drift_matrix=[[0, 1], [-1, -1]])
CASES = {
    "grid": (Well(), path(), {"law": "multinomial", "scheme": "milstein"}),
    "grid, bernoulli": (Well(), path(), {"law": "bernoulli", "weights": "polynomial"}),
    "grid, residual, period": (Well(), path(), {"law": "residual", "period": 3}),
    "grid, threshold": (Well(), path(), {"law": "poisson", "ess_threshold": 0.9}),
    "fixed start": (MODELS["benes"](), path(), {"law": "bernoulli"}),
    "chain, killing": (MODELS["wonham"](), path(), {"law": "killing", "period": 2}),
    "plane": (PLANE, path(2), {"law": "poisson", "period": 2}),
    "derived, linear": (Shifted(), path(), {"law": "multinomial"}),
    "moran": (Well(), path(), {"method": "moran"}),
    "moran, potential": (Sloped(), None, {"method": "moran"}),
    "zakai": (MODELS["ou_arctan"](), path(), {"method": "zakai", "substeps": 2}),
    "zakai, chain": (MODELS["wonham"](), path(), {"method": "zakai", "substeps": 2}),
}


def assert_particles_agree(model, y, options, M=8, N=400, replicas=2000, output=None, **data):
    exact = limits(model, y, M, output=output, **options)
    data = data or ({"horizon": 1.0} if y is None else {"mesh": MESH})
    options = {"method": "kushner"} | options | (output or {})
    run = bips_core.run_filter(model, y, N=N, M=M, replicas=replicas, times=list(TIMES), **data, **options)
    measured = N * np.column_stack([run.estimate.var(axis=0), run.log_likelihood.var(axis=0)])
    room = 4 * np.sqrt(2 / replicas) + 4 / N  # four standard errors, and the next term
    assert measured == pytest.approx(joined(exact), rel=room, abs=1e-9)
    if "asymptotic_variance_population" in exact.arrays:
        due = exact.arrays["asymptotic_variance_population"]
        assert run.population.var(axis=0) / N == pytest.approx(due, rel=room)


@pytest.mark.parametrize("name", CASES)
def test_the_particles_have_these_variances(name):
    assert_particles_agree(*CASES[name])


@dataclass(frozen=True)
class Forced(Shifted):
    observation_noise: float = 0.6

    def drift(self, t, x):
        return 3 * np.sin(4 * t) - x

    def h(self, t, x):
        return (1 + t) * x - t


class Jumping(Well):
    def jump_rate(self, x):
        return 2 + np.tanh(x)

    def jump(self, rng, x):
        return rng.normal(0.5 * x, 0.6)


@dataclass(frozen=True)
class Seasonal(bips_core.Chain):
    initial: tuple = (0.7, 0.3)

    def generator(self, t):
        return [[-4 * t, 4 * t], [1, -1]]

    def h(self, t, x):
        return (2 - t) * x


GAP = np.where((MESH > 0.2) & (MESH < 0.55), np.nan, path()[:, 0])[:, None]
FAR = replace(MODELS["ou_arctan"](), initial_mean=-1.0)
KINDS = {
    "forced": (Forced(), GAP, {"law": "multinomial"}),
    "forced, grid": (Forced(), GAP, {"law": "bernoulli", "scheme": "heun"}),
    "forced, moran": (Forced(), GAP, {"method": "moran"}, 8, 2000),  # uneven weights, so a larger N
    "forced, zakai": (Forced(), GAP, {"method": "zakai", "substeps": 2}),
    "jumps": (Jumping(), path(), {"law": "bernoulli"}),
    "chain in time": (Seasonal(), GAP, {"law": "residual"}),
    "start": (MODELS["ou_arctan"](), path(), {"law": "multinomial", "start": FAR}),
    "start, moran": (MODELS["ou_arctan"](), path(), {"method": "moran", "start": FAR}),
}


@pytest.mark.parametrize("name", KINDS)
def test_they_follow_time_noise_gaps_jumps_and_a_wrong_start(name):
    assert_particles_agree(*KINDS[name])


@dataclass(frozen=True)
class Visited(bips_core.Diffusion):
    bend: float = 0.0

    def initial(self, rng, n):
        return rng.normal(0.5, 0.6, n)

    def drift(self, x):
        return 1 - x - self.bend * np.tanh(2 * x) if self.bend else 1 - x

    def diffusion(self, x):
        return 0.7

    def log_likelihood(self, t, x, y):
        return bips_core.stats.norm.logpdf(y, x + 0.1 * t, 0.6)


class Counted(bips_core.Chain):
    def log_likelihood(self, t, x, y):
        return bips_core.stats.norm.logpdf(y, x, 0.6)


@pytest.mark.parametrize(
    ("model", "t0", "options"),
    [
        (Visited(), -0.4, {"law": "poisson", "period": 2}),
        (Visited(0.5), None, {"law": "bernoulli"}),
        (Counted([0.7, 0.3], [[-1, 1], [2, -2]]), -0.4, {"law": "residual", "period": 2}),
    ],
    ids=["linear", "grid", "chain"],
)
def test_a_signal_that_is_seen_at_rows_has_them_at_the_rows(model, t0, options):
    y, rows, times = [0.2, 1.1, np.nan, 0.4, 0.9], [0.0, 0.5, 0.8, 1.5, 2.0], np.array([0.0, 0.6, 1.5, 2.0])
    record = checked_record(model, y, None, None, None, None, rows, t0, None, None, None)
    answers = answers_for(bound(model, record), record, Output(tuple(record.elapsed(times).tolist())))
    due = joined(answers.limits(Settings(1, substeps=3, **options)))
    data = {"data_times": rows, "t0": t0, "times": times}
    run = bips_core.run_filter(model, y, N=400, replicas=2000, substeps=3, **data, **options)
    measured = 400 * np.column_stack([run.estimate.var(axis=0), run.log_likelihood.var(axis=0)])
    assert np.isnan(due[1]).all()
    assert measured[[0, 2, 3]] == pytest.approx(due[[0, 2, 3]], rel=4 * np.sqrt(2 / 2000) + 4 / 400)


def test_so_have_their_distribution_functions_and_quantiles():
    output = {"cdf": (0.6,), "quantiles": (0.4,)}
    assert_particles_agree(MODELS["ou_arctan"](), path(), {"law": "multinomial"}, output=output)


def test_a_grid_gives_the_gaussian_integrals():
    class Opaque(Shifted):
        def h(self, x):
            return np.clip(2 * x - 1, -1e3, 1e3)

    options = {"law": "multinomial", "period": 3}
    closed, on_grid = (limits(model, path(), 32, **options) for model in (Shifted(), Opaque()))
    assert "Gaussian" in closed.method and "grids" in on_grid.method
    assert joined(on_grid) == pytest.approx(joined(closed), rel=2e-3, abs=1e-9)


def test_many_small_weights_are_not_blurred_by_their_histogram(monkeypatch):
    def found():
        return joined(limits(MODELS["ou_arctan"](), path(), 128, (1.0,), law="residual", period=64))

    usual = found()
    monkeypatch.setattr(weights, "_LEAST_BINS", 2048)
    monkeypatch.setattr(weights, "_MOST_BINS", 2048)
    assert usual == pytest.approx(found(), rel=5e-3)  # the precision that the answer states


def test_moran_nears_the_formula_of_del_moral_and_miclo():
    class Still(Sloped):
        def drift(self, x):
            return 0 * x

        def diffusion(self, x):
            return 1e-6

        def potential(self, x):
            return 1 + np.sin(x)

    x, s = np.linspace(-6, 6, 601), np.linspace(0.0005, 0.9995, 1000)[:, None]
    U, start = 1 + np.sin(x), np.exp(-(x**2) / 0.98)
    last = start * np.exp(U) / (start @ np.exp(U))
    laws, centred = start * np.exp(s * U), x - last @ x
    phi = np.exp((1 - s) * U) * centred * laws.sum(axis=1, keepdims=True) / (start @ np.exp(U))
    due = last @ centred**2 + 2 * ((laws * phi**2) @ U / laws.sum(axis=1)).mean()
    assert joined(limits(Still(), None, 16, (1.0,), method="moran"))[0, 0] == pytest.approx(due, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "columns", "options", "reason"),
    [
        (Well(), 1, {"law": "systematic"}, "no formula in the given order"),
        (Well(), 1, {"law": "killing"}, "killing needs a bound"),
        (PLANE, 2, {"law": "bernoulli"}, "in more than one dimension"),
        (PLANE, 2, {"method": "moran"}, "one dimension"),
        (Jumping(), 1, {"method": "moran"}, "one Brownian motion"),
        (Seasonal(), 1, {"method": "moran"}, "needs no mesh"),
        (MODELS["tennis_ball"](), 4, {"law": "multinomial"}, "one dimension"),
    ],
)
def test_what_has_no_formula_says_why(model, columns, options, reason):
    try:
        answer = limits(model, path(columns), 8, (1.0,), **options)
    except NoExactAnswer as refusal:
        assert reason in str(refusal)
    else:
        assert reason in answer.method and np.isnan(answer.arrays.get("asymptotic_variance", np.nan)).all()

"""Linear Gaussian models, written as users write them, against a textbook Kalman filter and smoother."""

import numpy as np
import pytest
import scipy.stats

import bips_core
from bips_core import MODELS, Filter, exact_filter, run_filter
from bips_core.errors import SettingsError
from bips_core.interface.binding import bound
from bips_core.interface.context import checked_context
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings
from bips_core.stats import multivariate_normal, norm
from bips_core.theory import answers_for

STEPS = 9


class Matrices(bips_core.Model):
    """The matrices change with time, an input drives the state, and the noise may be singular."""

    def __init__(self, seed, d=None, bend=None):
        rng = np.random.default_rng(seed)
        self.d = d = d or int(rng.integers(1, 13))
        self.p, k, self.bend = int(rng.integers(2, 6)), int(rng.integers(1, d + 1)), bend
        self.mean, self.start = rng.normal(0, 3, d), rng.normal(size=(d, d))
        self.F, self.L = rng.normal(0, 0.8 / d**0.5, (d, d)), rng.normal(size=(d, k))
        self.gain, self.H, self.c = rng.normal(size=d), rng.normal(size=(self.p, d)), rng.normal(size=self.p)
        mixing = rng.normal(size=(self.p, self.p))
        self.R = mixing @ mixing.T + np.eye(self.p)

    def matrix(self, t):
        return self.F * (1 + 0.3 * np.cos(t))

    def initial(self, rng, n):
        x = rng.multivariate_normal(self.mean, self.start @ self.start.T, n)
        return np.minimum(x, 1e3) if self.bend == "initial" else x

    def bent(self, x):
        return {
            "threshold": lambda: np.where(x > 1e3, 1e3, x),
            "clip": lambda: np.clip(x, -1e9, 1e9),
            "sine": lambda: x + 1e-12 * np.sin(x),
            "square": lambda: x + 1e-12 * x * x,
        }.get(self.bend, lambda: x)()

    def noise(self, rng, x):
        size = (len(x), self.L.shape[1])
        normals = rng.standard_t(1e6, size) if self.bend == "tails" else rng.standard_normal(size)
        return normals * (1 + 1e-12 * x[:, :1]) if self.bend == "scale" else normals

    def transition(self, rng, t, x, data):
        return self.bent(x) @ self.matrix(t).T + self.gain * data["u"][t] + self.noise(rng, x) @ self.L.T

    def log_likelihood(self, t, x, y):
        seen = ~np.isnan(y)
        R, misses = self.R[np.ix_(seen, seen)], (y - self.c - x @ self.H.T)[:, seen]
        logs = -0.5 * ((misses @ np.linalg.inv(R) * misses).sum(axis=1) + np.linalg.slogdet(2 * np.pi * R)[1])
        return np.maximum(logs, -1e9) if self.bend == "floor" else logs


class Columns(Matrices):
    def __init__(self, *given, **named):
        super().__init__(*given, **named)
        self.R = np.diag(self.R.diagonal())

    def transition(self, rng, t, x, data):
        new, old, noise, F = np.empty_like(x), self.bent(x), self.noise(rng, x), self.matrix(t)
        for i in range(self.d):
            new[:, i] = sum(F[i, j] * old[:, j] for j in range(self.d)) + self.gain[i] * data["u"][t]
            new[:, i] += noise @ self.L[i]
        return new

    def log_likelihood(self, t, x, y):
        logs = np.nansum(norm.logpdf(y, x @ self.H.T + self.c, np.sqrt(self.R.diagonal())), axis=1)
        return np.maximum(logs, -1e9) if self.bend == "floor" else logs


def _joined(x):
    return np.column_stack([x["first"], x["rest"]]) if "rest" in x else x["first"][:, None]


def _parted(x):
    return {"first": x[:, 0], "rest": x[:, 1:]} if x.shape[1] > 1 else {"first": x[:, 0]}


class Parts(Matrices):
    def initial(self, rng, n):
        return _parted(super().initial(rng, n))

    def transition(self, rng, t, x, data):
        return _parted(super().transition(rng, t, _joined(x), data))

    def log_likelihood(self, t, x, y):
        if self.bend:
            return super().log_likelihood(t, _joined(x), y)
        seen = ~np.isnan(y)
        return multivariate_normal.logpdf(
            (y - _joined(x) @ self.H.T)[:, seen], self.c[seen], self.R[seen][:, seen]
        )


class FromScipy(Matrices):
    """Its sensors have very different units."""

    def __init__(self, *given, **named):
        super().__init__(*given, **named)
        self.R = self.R * np.outer(*[np.geomspace(1, 1e3, self.p)] * 2)

    def log_likelihood(self, t, x, y):
        seen = ~np.isnan(y)
        misses, R = (y - self.c - x @ self.H.T)[:, seen], self.R[seen][:, seen]
        if t == 6:
            return scipy.stats.norm(0, R[0, 0] ** 0.5).logpdf(misses[:, 0])
        if t % 2:
            return scipy.stats.multivariate_normal.logpdf(misses, cov=R)
        return -0.5 * ((misses.T * np.linalg.solve(R, misses.T)).sum(0) + np.linalg.slogdet(2 * np.pi * R)[1])


class Described(Matrices):
    """Neither its move nor its weights can be traced."""

    def __init__(self, *given, **named):
        super().__init__(*given, **named)
        self.c = 0 * self.c

    def transition(self, rng, t, x, data):
        normals = scipy.stats.norm.ppf(rng.random((len(x), self.L.shape[1])))
        return self.gaussian_move(t, x, data)[0] + normals @ self.L.T

    def log_likelihood(self, t, x, y):
        seen = ~np.isnan(y)
        misses = (y - x @ self.H.T)[:, seen]
        return scipy.stats.multivariate_t.logpdf(misses, shape=self.R[seen][:, seen], df=np.inf)

    def gaussian_move(self, t, x, data):
        wrong = 1.3 if self.bend == "wrong noise" and t == 5 else 1.0
        return self.bent(x) @ self.matrix(t).T + self.gain * data["u"][t], wrong * self.L @ self.L.T

    def linear_observation(self, t):
        return self.H, self.R * (1.01 if self.bend == "wrong sensor" and t == 0 else 1.0)


def data_for(model, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.normal(0, 3, (STEPS, model.p))
    y[3], y[2, 0], y[6, 1:] = np.nan, np.nan, np.nan
    return y, {"u": rng.normal(size=STEPS)}


def textbook(model, y, u):
    """The filter's and the smoother's moments, and the log-likelihoods, by conditioning the whole path."""
    d = model.d
    means, maps = [model.mean], [np.hstack([model.start, np.zeros((d, STEPS * model.L.shape[1]))])]
    for t in range(1, STEPS):
        means.append(model.matrix(t) @ means[-1] + model.gain * u[t])
        maps.append(model.matrix(t) @ maps[-1])
        maps[-1][:, d + t * model.L.shape[1] :][:, : model.L.shape[1]] = model.L
    m, P = np.concatenate(means), np.vstack(maps) @ np.vstack(maps).T
    filtered, logs = [], [0.0]
    for t in range(STEPS):
        seen, H = ~np.isnan(y[t]), np.kron(np.eye(STEPS)[t], model.H)
        H, miss = H[seen], (y[t] - model.c - H @ m)[seen]
        S = H @ P @ H.T + model.R[seen][:, seen]
        gain = np.linalg.solve(S, H @ P).T
        logs.append(logs[-1] - 0.5 * (miss @ np.linalg.solve(S, miss) + np.linalg.slogdet(2 * np.pi * S)[1]))
        m, P = m + gain @ miss, P - gain @ H @ P
        moments = np.hstack([m.reshape(STEPS, d), (m * m + P.diagonal()).reshape(STEPS, d)])
        filtered.append(moments[t])
    return np.array(filtered), moments, logs[1:]


def answers(model, y, inputs=None, **output):
    record = Record(y, context=checked_context(len(y), None, inputs, None))
    return answers_for(bound(model, record), record, Output(tuple(range(len(y))), **output))


def assert_textbook(model, seed):
    y, inputs = data_for(model, seed)
    found = answers(model, y, inputs, smoothers=("genealogy",)).exact()
    assert found.method.startswith("Kalman filter, derived from")
    names = ("exact", "exact_smoothed", "exact_log_likelihood")
    for name, due in zip(names, textbook(model, y, inputs["u"]), strict=True):
        np.testing.assert_allclose(found.arrays[name], due, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("style", [Matrices, Columns, Parts, FromScipy, Described])
@pytest.mark.parametrize("seed", range(6))
def test_a_random_linear_model_gets_the_kalman_filter_and_smoother(style, seed):
    assert_textbook(style(seed, d={0: 12, 1: 1}.get(seed)), seed)


def test_a_model_too_large_to_run_traced_is_still_read():
    assert_textbook(Matrices(0, d=25), 0)


@pytest.mark.parametrize("style", [Matrices, Columns, Parts])
@pytest.mark.parametrize(
    "bend", ["threshold", "clip", "sine", "square", "tails", "scale", "floor", "initial"]
)
def test_a_nearly_linear_twin_gets_no_answer(style, bend):
    y, inputs = data_for(model := style(2, d=3, bend=bend))
    found = exact_filter(model, y, inputs=inputs)
    method = {"floor": "log_likelihood", "initial": "initial"}.get(bend, "transition")
    assert found.method.startswith(f"none: {method} is not") and np.isnan(found.estimate).all()


@pytest.mark.parametrize(
    ("bend", "reason"),
    [
        ("threshold", "gaussian_move is not linear"),
        ("wrong noise", "transition draws at step 5"),
        ("wrong sensor", "log_likelihood at step 0"),
    ],
)
def test_a_description_that_is_wrong_or_not_linear_gets_no_answer(bend, reason):
    y, inputs = data_for(model := Described(2, d=3, bend=bend))
    found = exact_filter(model, y, inputs=inputs)
    assert reason in found.method and np.isnan(found.estimate).all()


class Level(bips_core.Model):
    """The built-in local level, far from zero if need be, with the likelihood in several styles."""

    def __init__(self, style="density", centre=0.0):
        self.style, self.centre = style, centre

    def initial(self, rng, n):
        return rng.normal(self.centre, 1, n)

    def transition(self, rng, t, x):
        return x + rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        squares = {
            "density": lambda: -2 * norm.logpdf(x, y) - np.log(2 * np.pi),
            "expanded": lambda: y * y - 2 * x * y + x**2,
            "absolute": lambda: (np.abs(2 * (y - x)) / 2) ** 2,
            "norm": lambda: np.linalg.norm((y - x)[:, None], axis=1) ** 2,
            "shifted": lambda: (y - x - 1) * (y - x + 1) + 1,
        }[self.style]()
        return -0.5 * (squares + np.log(2 * np.pi))


Y = np.array([0.3, -0.6, np.nan, 1.1, 0.4, 1.5])


@pytest.mark.parametrize(
    ("style", "centre"), [("density", 1e7), ("expanded", 0), ("absolute", 0), ("norm", 0), ("shifted", 1e7)]
)
def test_a_quadratic_may_be_written_in_many_ways(style, centre):
    found, due = exact_filter(Level(style, centre), Y + centre), exact_filter(MODELS["local_level"](), Y)
    assert found.method.startswith("Kalman filter")
    np.testing.assert_allclose(found.estimate[:, 0] - centre, due.estimate[:, 0], atol=1e-8)
    np.testing.assert_allclose(found.log_likelihood, due.log_likelihood, atol=1e-8)


def test_a_tilt_is_not_taken_for_an_observation():
    class Tilted(Matrices):
        def log_likelihood(self, t, x, y):
            return 1e-3 * x[:, 1] - x[:, 0] ** 2

    y, inputs = data_for(model := Tilted(0, d=2))
    assert "has no maximum" in exact_filter(model, y, inputs=inputs).method


def test_a_start_before_the_first_row_and_a_wrong_start():
    found, due = (exact_filter(model, Y, t0=-1) for model in (Level(), MODELS["local_level"]()))
    np.testing.assert_allclose(found.estimate, due.estimate, rtol=1e-12)
    found, due = (
        answers(kind(), Y[:, None]).limits(Settings(1, law="multinomial", start=start)).arrays
        for kind, start in ((Level, Level(centre=3.0)), (MODELS["local_level"], MODELS["local_level"](3.0)))
    )
    assert found.keys() == due.keys() >= {"exact_from_start", "asymptotic_variance"}
    for name in due:
        np.testing.assert_allclose(found[name], due[name], rtol=1e-9)


def test_the_variances_are_those_of_the_particles():
    model = Columns(3, d=2)
    model.R = 9 * model.R
    y, inputs = data_for(model)
    limits = answers(model, y, inputs).limits(Settings(1, law="multinomial")).arrays
    run = run_filter(model, y, inputs=inputs, N=400, replicas=600, law="multinomial", trace=False)
    pairs = (
        (run.estimate[:, -1, 0], limits["asymptotic_variance"][-1, 0]),
        (
            run.log_likelihood[:, -1],
            limits["asymptotic_variance_log_likelihood"][-1],
        ),
    )
    for values, due in pairs:
        squares = 400 * (values - values.mean()) ** 2
        assert abs(squares.mean() - due) < 4 * squares.std() / 600**0.5


@pytest.mark.parametrize("style", [Matrices, Parts, Described])
@pytest.mark.parametrize("mutation", ["conditional", "guided"])
def test_conditional_mutation_is_unbiased_and_less_noisy(style, mutation):
    y, inputs = data_for(model := style(4, d=3))
    y[0] = np.nan
    due = textbook(model, y, inputs["u"])[2][-1]
    plain, found = (
        run_filter(model, y, inputs=inputs, N=300, replicas=60, mutation=name, trace=False).log_likelihood[
            :, -1
        ]
        for name in ("plain", mutation)
    )
    ratios = np.exp(found - due)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 60**0.5 and found.std() < plain.std()


def test_conditional_mutation_takes_rows_as_they_come_and_needs_a_constant_noise():
    y, inputs = data_for(model := Matrices(4, d=3, bend="sine"))
    whole = run_filter(model, y, inputs=inputs, N=20, mutation="conditional")
    held = Filter(model, N=20, mutation="conditional")
    for row, u in zip(y, inputs["u"], strict=True):
        held.step(row, inputs={"u": u})
    np.testing.assert_array_equal(held.log_likelihood, whole.log_likelihood[:, -1])
    with pytest.raises(SettingsError, match="noise of transition depends on the state"):
        run_filter(Matrices(4, d=3, bend="scale"), y, inputs=inputs, N=20, mutation="conditional")


def test_a_filter_that_can_do_without_a_closed_form_is_not_given_one():
    class Guessing(Level):
        def look_ahead(self, t, x, y):
            return norm.logpdf(y, x, 2)

    class Untraced(Guessing):
        def log_likelihood(self, t, x, y):
            return scipy.stats.t.logpdf(y, np.inf, x)

    runs = (run_filter(m(), Y, N=50, mutation="auxiliary", trace=False) for m in (Guessing, Untraced))
    np.testing.assert_allclose(*(run.estimate for run in runs))

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bips_core import (
    MODELS,
    Filter,
    Model,
    ModelError,
    PotentialModel,
    SettingsError,
    exact_filter,
    run_filter,
)
from bips_core.stats import norm

LEVEL = MODELS["local_level"](0.0, 1.0, 0.5, 2.0)
Y = [0.3, -0.6, np.nan, 1.1, 0.4, 1.5]
CHAIN = MODELS["potential_chain"]([0.5, 0.5], [[-1, 1], [2, -2]], [0, 1.5])
RESULTS = ("estimate", "log_likelihood", "ess", "population")


def geometric(rng, weights):
    return rng.geometric(1 / (1 + weights)) - 1


def assert_same(f, run, k):
    for name in RESULTS:
        np.testing.assert_array_equal(getattr(f, name), getattr(run, name)[:, k], name, strict=True)


def travelled(f, k):
    """The filter itself, or in turn each kind of copy of it."""
    return [f, copy.copy(f), copy.deepcopy(f), pickle.loads(pickle.dumps(f))][k % 4]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"law": "poisson", "N": 2},
        {"law": geometric},
        {"law": "killing", "period": 2},
        {"ess_threshold": 0.9, "order": "shuffled"},
        {"schedule": [1, 2, 3], "measure": "selected"},
        {"measure": "predicted", "bandwidth": 0.1},
        {"sampling": "sqmc", "measure": "selected"},
        {"start": MODELS["local_level"](5.0), "t0": -2, "quantiles": [0.3], "cdf": [0.0]},
        *({"mutation": name} for name in ("conditional", "guided", "auxiliary", "branching")),
    ],
    ids=lambda options: " ".join(options),
)
def test_stepping_gives_the_bits_of_a_whole_run(options):
    options = {"N": 40, "replicas": 7, "seed": 5} | options
    f, run = Filter(LEVEL, **options), run_filter(LEVEL, Y, **options)
    assert f.statistics == run.statistics
    for k, y in enumerate(Y):
        f = travelled(f, k).step(y)
        assert_same(f, run, k)
    np.testing.assert_array_equal(f.status, run.status)
    for r in np.flatnonzero(f.status == 1):
        assert f.weights(r) @ f.particles(r) == pytest.approx(f.estimate[r, 0])


@pytest.mark.parametrize("mutation", ["plain", "conditional"])
def test_a_model_that_reads_its_record(forced, mutation):
    options = {"N": 40, "replicas": 3, "t0": 0.2, "mutation": mutation}
    run = run_filter(forced.Model(), forced.y, data_times=forced.times, inputs={"u": forced.u}, **options)
    f = Filter(forced.Model(), **options)
    for k, (y, time, u) in enumerate(zip(forced.y, forced.times, forced.u, strict=True)):
        f = travelled(f, k).step(y, time=time, inputs={"u": u})
        assert_same(f, run, k)
    assert f.time == forced.times[-1]


class Tilted(PotentialModel):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return rng.normal(x)

    def log_potential(self, t, x):
        return -(x**2) * t


def test_a_mean_field_a_potential_and_rows_that_begin_missing():
    plane = MODELS["linear_gaussian"]([0, 0], 1, np.eye(2), 0.5, np.eye(2))
    rows = [None, [1, np.nan], None, [0.2, 0.1]]
    cases = [
        (MODELS["linear_mean_field"](), Y, {"y": Y}),
        (Tilted(), [None] * 3, {"steps": 3}),
        (plane, rows, {"y": [row or [np.nan] * 2 for row in rows]}),
    ]
    for model, rows, data in cases:
        f, run = Filter(model, N=30, replicas=3), run_filter(model, N=30, replicas=3, **data)
        for k, y in enumerate(rows):
            assert_same(f.step(y), run, k)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("ou_arctan", {"M": 8, "method": method}) for method in ("kushner", "zakai", "moran")),
        ("ou_arctan", {"M": 7, "method": "zakai", "substeps": 3}),
        ("wonham", {"M": 5, "law": "bernoulli"}),
        ("wonham", {"method": "moran"}),
    ],
    ids=str,
)
def test_in_continuous_time(name, options):
    rng, options = np.random.default_rng(1), options | {"N": 30, "replicas": 4}
    mesh = 2 + np.r_[0, np.sort(rng.random(70)), 1]
    path = 5 + np.r_[0, rng.normal(0, np.diff(mesh) ** 0.5).cumsum()]
    f, run = (
        Filter(MODELS[name](), horizon=1, **options),
        run_filter(MODELS[name](), path, mesh=mesh, **options),
    )
    for k, (y, time) in enumerate(zip(path, mesh, strict=True)):
        f = (travelled(f, k // 9) if k % 9 == 0 else f).step(y, time)
    assert_same(f, run, 0)
    assert f.weights(3) @ f.particles(3) == pytest.approx(f.estimate[3, 0])


def test_a_row_on_a_mesh_point_completes_its_step_despite_rounding():
    model, mesh = MODELS["ou_arctan"](), np.arange(101) / 100
    path = np.random.default_rng(0).normal(0, 0.1, 101).cumsum()
    run, f = run_filter(model, path, mesh=mesh, N=30, M=10, times=mesh), Filter(model, N=30, M=10, horizon=1)
    for k in range(101):
        np.testing.assert_allclose(f.step(path[k], mesh[k]).estimate, run.estimate[:, k], rtol=1e-12)
    assert_same(f, run, 100)
    assert f.step(0.0, 1.25).estimate[0, 0] != run.estimate[0, 100, 0]


@pytest.mark.parametrize(("origin", "dt", "rows"), [(2020, 1 / 365, 8), (1.7e9, 0.1, 8), (0, 0.1, 800)])
def test_no_step_is_late_where_times_are_large_or_are_running_sums(origin, dt, rows):
    f, time = Filter(MODELS["ou_arctan"](), N=4, M=1, horizon=dt, trace=False).step(0.0, origin), origin
    for _ in range(rows):
        before, time = f.estimate, time + dt
        assert (f.step(0.0, time).estimate != before).all()


def test_missing_values_in_any_form_and_times_in_months():
    class Pair(Model):
        def initial(self, rng, n):
            return rng.standard_normal((n, 2))

        def transition(self, rng, t, x, data):
            return x + data.dt[t] * data["u"][t]

        def log_likelihood(self, t, x, y):
            return -np.nansum((x - y) ** 2, axis=1) / 1e4

    table = pd.DataFrame({"a": [None, 1, None, None], "b": [None, 2, None, 3], "u": [None, 1, 2, 0]})
    months, nullable = np.arange("2020-01", "2020-05", dtype="M8[M]"), table.convert_dtypes()
    options = {"N": 9, "trace": False}
    plain = {"inputs": table[["u"]], "data_times": months.astype("M8[D]")}
    run, f = run_filter(Pair(), table[["a", "b"]], **plain, **options), Filter(Pair(), **options)
    for k, y in enumerate([np.nan, [1, 2], pd.NA, nullable.iloc[3, :2]]):
        assert_same(f.step(y, months[k], {"u": nullable.u[k]}), run, k)
    assert_same(f, run_filter(Pair(), nullable[["a", "b"]], **plain | {"data_times": months}, **options), 3)


@pytest.mark.parametrize("options", [{}, {"method": "kushner", "M": 8}], ids=str)
def test_in_continuous_time_without_data(options):
    options, times = options | {"N": 30, "replicas": 7, "horizon": 1.0}, [0.25, 0.6, 1.0]
    f, run = Filter(CHAIN, **options), run_filter(CHAIN, times=times, **options)
    for k, time in enumerate(times):
        f = travelled(f, k + 1).step(time=time)
        assert_same(f, run, k)


@dataclass
class Rainy(Model):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x, data):
        x += data["rain"][t] + rng.standard_normal(len(x))
        return x

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x) + np.log(y + 10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.inf}, "finite numbers"),
        ({"y": "high"}, "numbers"),
        ({"y": [1, 2]}, r"one row of 1 value"),
        ({"y": -11.0}, "log-weight of NaN"),
        ({"time": 2}, "later than the last row's, 2"),
        ({"time": None}, "every row or for none"),
        ({"time": "2024-01-01"}, "later than"),
        ({"inputs": None}, '"rain" is missing'),
        ({"inputs": {"rain": 0, "wind": 1}}, '"wind" was not in the first row'),
        ({"inputs": {"rain": np.nan}}, "is missing at step 2"),
        ({"inputs": {"rain": [1, 2]}}, '"rain" must have one'),
    ],
    ids=str,
)
def test_a_bad_row_leaves_the_filter_as_it_was(change, message):
    run = run_filter(Rainy(), [1, 2, 3], N=20, replicas=3, inputs={"rain": [0, 1, 2]}, data_times=[1, 2, 3])
    f = Filter(Rainy(), N=20, replicas=3).step(1, 1, {"rain": 0}).step(2, 2, {"rain": 1})
    row = {"y": 3, "time": 3, "inputs": {"rain": 2}}
    with pytest.raises((SettingsError, ModelError), match=message):
        f.step(**row | change)
    assert_same(f, run, 1)
    assert_same(f.step(**row), run, 2)


def test_a_closed_form_is_tested_at_each_new_step():
    class Late(type(LEVEL)):
        def gaussian_move(self, t, x):
            return x + (t == 3), 0.5

    f = Filter(Late(0.0, 1.0, 0.5, 2.0), N=50, mutation="conditional").step(0).step(0).step(0)
    with pytest.raises(ModelError, match="at step 3"):
        f.step(0)


def test_a_copy_is_independent_and_memory_does_not_grow():
    f = Filter(LEVEL, N=100, replicas=2)
    for y in range(10):
        f.step(np.sin(y))
    twin, size, estimate = copy.copy(f), len(pickle.dumps(f)), f.estimate
    twin.particles()[:] = 0
    for y in range(300):
        twin.step(np.sin(y))
    np.testing.assert_array_equal(f.estimate, estimate)
    assert f.weights() @ f.particles() == pytest.approx(estimate[0, 0])
    assert len(pickle.dumps(twin)) <= size + 8


def test_a_generator_or_none_gives_fresh_draws_and_the_default_does_not():
    def last(seed):
        return run_filter(LEVEL, Y, N=20, seed=seed).log_likelihood[0, -1]

    rng = np.random.default_rng(3)
    assert len({last(rng), last(rng), last(None), last(None), last(0), last(0)}) == 5
    f = Filter(LEVEL, N=20, seed=np.random.default_rng(3))
    assert [f.step(y) for y in Y][-1].log_likelihood == last(np.random.default_rng(3)) == last(f.seed)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LEVEL, {"smoothers": "genealogy"}, "use run_filter"),
        (LEVEL, {"inputs": {}}, "one at a time"),
        (LEVEL, {"lw": 1}, 'did you mean "law"'),
        (LEVEL, {"sampling": "sqmc", "period": 2}, "needs period 1"),
        (MODELS["ou_arctan"](), {"M": 4}, "horizon: is missing"),
        (MODELS["ou_arctan"](), {"horizon": 1}, "needs M"),
    ],
)
def test_impossible_options_are_refused_at_once(model, options, message):
    with pytest.raises(SettingsError, match=message):
        Filter(model, N=10, **options)


def test_the_exact_filter_is_kalmans(forced):
    given = {"data_times": forced.times, "inputs": {"u": forced.u}, "t0": 0.2}
    truth = exact_filter(forced.Model(), forced.y, **given)
    means, variances, totals = forced.kalman(forced.y, forced.times, forced.u, 0.2)
    assert truth.statistics == ("x", "x^2") and "Kalman" in truth.method and truth.error.max() < 1e-9
    np.testing.assert_allclose(truth.estimate.T, [means, means**2 + variances], atol=1e-9)
    np.testing.assert_allclose(truth.log_likelihood, totals, atol=1e-9)


def test_the_exact_filter_in_continuous_time_and_where_there_is_none():
    from scipy.linalg import expm

    mass = np.array([0.5, 0.5]) @ expm(np.array([[-1, 1], [2, -2 + 1.5]]))
    truth = exact_filter(CHAIN, horizon=1)
    assert (truth.estimate[0, 0], truth.log_likelihood[0]) == pytest.approx(
        (mass[1] / mass.sum(), np.log(mass.sum()))
    )
    none = exact_filter(MODELS["tennis_ball"](), np.zeros((9, 4)), horizon=1, times=[0.5, 1])
    assert none.estimate.shape == (2, len(none.statistics)) and np.isnan(none.estimate).all()
    assert none.method.startswith("none: ") and np.isnan(none.log_likelihood).all()

"""A model that sees its record, against a Kalman filter and against the same model written without `data`."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bips_core import MODELS, MeanFieldModel, Model, ModelError, PotentialModel, SettingsError, run_filter
from bips_core.interface.binding import bound
from bips_core.interface.context import checked_context
from bips_core.interface.record import Record
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output, Settings
from bips_core.simulation import simulate
from bips_core.theory import discrete_answers


def record_of(y, times=None, inputs=None, t0=None):
    return Record(np.array(y, float)[:, None], context=checked_context(len(y), times, inputs, t0))


def answers_for(model, record, **output):
    return discrete_answers(bound(model, record), record, Output(tuple(range(record.steps)), **output))


def run_forced(forced, t0, model=None, **more):
    data = {"inputs": {"u": forced.u}, "data_times": forced.times, "t0": t0}
    return run_filter(model or forced.Model(), forced.y, **data, **more)


@pytest.mark.parametrize("kind", [np.asarray, np.ndarray.tolist])
def test_durations_are_seconds_as_in_a_spec(kind):
    t0, *times = kind(np.array([1, 2, 5], "timedelta64[m]"))
    assert checked_context(2, times, None, t0).dt.tolist() == [60, 180]


@pytest.mark.parametrize("t0", [None, 1, 0.999, -2])
def test_the_exact_filter_is_kalmans(forced, t0):
    found = answers_for(forced.Model(), record_of(forced.y, forced.times, {"u": forced.u}, t0)).exact().arrays
    means, variances, total = forced.kalman(forced.y, forced.times, forced.u, t0)
    assert_allclose(found["exact"].T, [means, means**2 + variances], atol=1e-6)
    assert_allclose(found["exact_log_likelihood"], total, atol=1e-6)


@pytest.mark.parametrize("t0", [None, -2])
@pytest.mark.parametrize("mutation", ["plain", "conditional", "guided", "auxiliary", "branching"])
def test_every_mutation_follows_kalman(forced, case, mutation, t0):
    run = run_forced(forced, t0, N=2000, replicas=40, mutation=mutation)
    means, _, total = forced.kalman(forced.y, forced.times, forced.u, t0)
    case.assert_mean(run.estimate[..., 0], means)
    case.assert_mean(np.exp(run.log_likelihood - total), 1.0)


def test_a_wrong_start_holds_at_t0(forced, case):
    record, start = record_of(forced.y, forced.times, {"u": forced.u}, -2), forced.Model(mean=-3)
    means = forced.kalman(forced.y, forced.times, forced.u, -2, mean=-3)[0]
    case.assert_mean(run_forced(forced, -2, N=2000, replicas=40, start=start).estimate[..., 0], means)
    settings = Settings(1, start=bound(start, record, mover=bound(forced.Model(), record)))
    assert_allclose(
        answers_for(forced.Model(), record).limits(settings).arrays["exact_from_start"][:, 0],
        means,
        atol=1e-6,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"law": "multinomial", "period": 2},
        {"law": "multinomial", "schedule": (1.0, 2.0, 4.0)},
        {"law": "multinomial", "mutation": "conditional"},
        {"law": "poisson", "period": 2},
        {"law": "bernoulli"},
        {"law": "killing", "mutation": "guided"},
        {"order": "shuffled", "mutation": "auxiliary", "period": 2},
    ],
    ids=str,
)
def test_variances_from_t0_are_those_of_the_law_at_the_first_row(options):
    y, walk = [0.3, -0.6, 1.1], MODELS["local_level"]
    found = answers_for(walk(0.0, 1.0, 0.5), record_of(y, t0=-1)).limits(Settings(1, **options)).arrays
    due = answers_for(walk(0.0, 1.5, 0.5), record_of(y)).limits(Settings(1, **options)).arrays
    assert found.keys() == due.keys() and np.isfinite(due["asymptotic_variance"]).all()
    for name in due:
        assert_allclose(found[name], due[name], rtol=0.01, atol=1e-9)


def test_a_finite_model_moves_from_t0_by_its_matrix(two_states):
    model, chain = two_states.model, MODELS["finite_state"]
    later = chain(
        list(np.array([0.5, 0.5]) @ [[0.9, 0.1], [0.2, 0.8]]), [[0.9, 0.1], [0.2, 0.8]], model.emission
    )
    found = answers_for(model, record_of(two_states.y, t0=-1), paths=2).exact().arrays
    for name, due in answers_for(later, record_of(two_states.y), paths=2).exact().arrays.items():
        assert_allclose(found[name], due)


class Switching(Model):
    """Two states, of which one is left the likelier the longer the gap."""

    def leaving(self, data):
        return -np.expm1(-np.multiply.outer(data.dt, [0.2, 0.6]))

    def initial(self, rng, n):
        return (rng.random(n) < 0.9).astype(int)

    def transition(self, rng, t, x, data):
        return x ^ (rng.random(len(x)) < self.leaving(data)[t][x])

    def log_likelihood(self, t, x, y):
        return -((y - x) ** 2)

    def finite_form(self, data):
        return [0, 1], [0.1, 0.9], [[[1 - a, a], [b, 1 - b]] for a, b in self.leaving(data)]


@pytest.mark.parametrize("t0", [None, -1])
def test_a_finite_model_may_have_a_matrix_for_each_step(case, t0):
    y, times, law, means = [1, 0, 0.5, 1], [0, 0.2, 3, 4], np.array([0.1, 0.9]), []
    for seen, dt in zip(y, np.diff(times, prepend=t0 or 0), strict=True):
        flow = law * (1 - np.exp(-dt * np.array([0.2, 0.6])))
        law = (law - flow + flow[::-1]) * np.exp(-((seen - np.arange(2)) ** 2))
        means.append(law[1] / law.sum())
    answers = answers_for(Switching(), record_of(y, times, t0=t0), tail=0.5)
    exact = answers.exact().arrays
    assert_allclose([*exact["exact"][:, 0], exact["exact_log_likelihood"][-1]], [*means, np.log(law.sum())])
    given = {"data_times": times, "t0": t0, "law": "multinomial", "replicas": 1000}
    for mutation in ("plain", "conditional"):
        run = run_filter(Switching(), y, N=200, mutation=mutation, **given)
        limits = answers.limits(Settings(1, law="multinomial", mutation=mutation)).arrays
        case.assert_variance(run.estimate, 200, limits["asymptotic_variance"])
    bias = answers.at_size(Settings(3, law="multinomial")).arrays["exact_bias"]
    case.assert_mean(run_filter(Switching(), y, N=3, **given).estimate, exact["exact"] + bias)


def test_a_simulated_record_sees_itself_as_far_as_it_has_come(forced):
    class Echo(forced.Model):
        def observe(self, rng, t, x, data):
            return x + data["u"][t] + (data.y[t - 1] if t else 0.0)

    class Prophet(forced.Model):
        def observe(self, rng, t, x, data):
            return x + data.y[t]

    shape = record_of(np.zeros(5), forced.times, {"u": forced.u}, 0)
    y, x = simulate(Echo(), keyed_rng(0), 3, shape)
    assert_allclose(y[..., 0], (x[..., 0] + forced.u).cumsum(axis=1))
    assert len(np.unique(y[:, 0])) == 3
    with pytest.raises(ModelError, match=r"observe at step 0 .*row 0 of data.y has not been simulated yet"):
        simulate(Prophet(), keyed_rng(0), 1, shape)


def test_the_other_kinds_of_model_and_the_statistics_see_it_too():
    class Still(PotentialModel):
        def initial(self, rng, n, data):
            return np.full(n, data["u"][0])

        def transition(self, rng, t, x):
            return x

        def log_potential(self, t, x, data):
            return x * data["u"][t]

        def statistics(self, x, data):
            return {"scaled": x * data.time[1]}

    class Flock(MeanFieldModel):
        initial = Still.initial

        def mean_field_transition(self, rng, t, x, means, y, data):
            return means + data.dt[t]

        def log_likelihood(self, t, x, data):  # its name for y
            return np.full(len(x), data)

    given = {"inputs": {"u": [2, 5]}, "data_times": ["1970-01-02", "1970-01-05"], "N": 4}
    run = run_filter(Still(), steps=2, **given)
    assert_allclose([run.estimate[0, :, 0], run.log_likelihood[0]], [[8, 8], [4, 14]])
    run = run_filter(Flock(), [1, 2], **given)
    assert_allclose([run.estimate[0, :, 0], run.log_likelihood[0]], [[2, 5], [1, 3]])
    with pytest.raises(SettingsError, match="t0: a mean-field"):
        run_filter(Flock(), [1, 2], t0="1970-01-01", **given)


@dataclass(frozen=True)
class Reader(Model):
    read: object

    def initial(self, rng, n):
        return np.zeros(n)

    def transition(self, rng, t, x):
        return x

    def log_likelihood(self, t, x, y, data):
        return x + self.read(data, t)


GIVEN = {"y": [1, 2, np.nan, 4], "inputs": {"u": [5, 6, np.nan, 8]}, "N": 2}


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda data, t: data.y[t - 1], "step 0 .*data.y has no row before the first"),
        (lambda data, t: np.log(data.y)[t - 1], "no row before the first"),
        (lambda data, t: data.y[t - 2 : t].sum(), "no row before the first"),
        (lambda data, t: data.time[[t, t - 1]].sum(), "data.time has no row before the first"),
        (lambda data, t: data.time[t + 1], "step 3 .*has no row 4"),
        (lambda data, t: data["v"][t], 'raised DataError: "v" is not among the inputs'),
        (lambda data, t: data["u"][max(t - 1, 0)], 'step 3 .*"u" is missing at step 2'),
        (lambda data, t: data["u"].mean(), '"u" is missing at step 2'),
        (lambda data, t: np.interp(2.5, data.time, data["u"]), '"u" is missing at step 2'),
        (lambda data, t: data.y.fill(0), "read-only"),
        (lambda data, t: np.add(data["u"], 1, out=data["u"]), "read-only"),
        (lambda data, t: setattr(data, "y", 0), "AttributeError"),
    ],
)
def test_the_record_can_be_neither_misread_nor_altered(read, message):
    with pytest.raises(ModelError, match=message):
        run_filter(Reader(read), **GIVEN)


def test_it_is_plain_numpy_otherwise_and_an_unused_input_may_be_missing():
    def read(data, t):
        assert "nan" in f"{data.y} {data.y!r}" and "u" in data and "v" not in data
        assert list(data.time) == [0, 1, 2, 3]
        assert_array_equal(np.diff(data.time), data.dt[1:])
        return data["u"][t] + np.nanmedian(data.y) + np.nan_to_num(data["u"])[2] + data.y[: t + 1][-1]

    assert_allclose(run_filter(Reader(read), **GIVEN).log_likelihood[0], [8, 18, 18, 32])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"data_times": [0, 1, 1, 2]}, "data_times: .*rise"),
        ({"data_times": list("abcd")}, "data_times: must be numbers or dates"),
        ({"inputs": {"u": [1, 2]}}, 'inputs: "u" must have one finite number for each of the 4'),
        ({"inputs": [1, 2, 3, 4]}, "inputs: must give each input a name"),
        ({"t0": 1}, "t0: 1 is after the first row"),
        ({"t0": "2020-01-01"}, "t0: must be a number"),
    ],
)
def test_bad_times_and_inputs_are_named(given, message):
    with pytest.raises(SettingsError, match=message):
        run_filter(Reader(None), **GIVEN | given)


def test_a_diffusion_may_ask_for_data():
    class Pushed(MODELS["ou_arctan"]):
        def drift(self, x, data):
            return -data.time[8] * x

    runs = [
        run_filter(m, np.zeros(9), horizon=2.0, N=10, M=2) for m in (Pushed(), MODELS["ou_arctan"](alpha=2))
    ]
    assert np.array_equal(runs[0].estimate, runs[1].estimate)

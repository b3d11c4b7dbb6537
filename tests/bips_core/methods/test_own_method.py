"""A user's function as the method of `run_filter`."""

import numpy as np
import pytest

from bips_core import MODELS, Filter, Model, SettingsError, exact_filter, run_filter

LEVEL, Y = MODELS["local_level"](state_variance=0.5), [0.5, np.nan, 1.2, 0.1]


def importance(rng, model, y, N, shift=0.0):
    x, logs, means, running = model.initial(rng, N), np.zeros(N), [], []
    for t, observed in enumerate(y):
        x = model.transition(rng, t, x) if t else x
        logs += 0 if np.isnan(observed) else model.log_likelihood(t, x, observed)
        means.append(np.average(x, weights=np.exp(logs)) + shift)
        running.append(np.log(np.exp(logs).mean()))
    y[:] = 0  # which must not reach the next replica
    return {"x": means, "log_likelihood": running}


def test_it_gives_the_filter_and_nan_for_what_it_leaves_out(case):
    run = run_filter(LEVEL, Y, N=4000, replicas=40, method=importance, times=[1, 3])
    truth = exact_filter(LEVEL, Y, times=[1, 3])
    case.assert_mean(run.estimate[..., 0], truth.estimate[:, 0])
    case.assert_mean(np.exp(run.log_likelihood - truth.log_likelihood), 1.0)
    assert run.statistics == ("x", "x^2") and np.isnan(run.estimate[..., 1]).all() and (run.status == 1).all()


def test_a_replica_depends_on_the_values_of_the_options_alone():
    def first(**options):
        return run_filter(LEVEL, Y, N=20, method=importance, **options).log_likelihood[0, -1]

    assert first() == first(replicas=3) == first(shift=0)
    assert len({first(), first(shift=1), first(seed=1)}) == 3


def test_it_gets_the_model_as_written_and_the_record():
    class Parts(Model):
        def initial(self, rng, n):
            return {"count": np.ones(n, int), "v": np.zeros((n, 2))}

        def transition(self, rng, t, x, data):
            return x | {"v": x["v"] + data["push"][t]}

        def log_likelihood(self, t, x, y):
            return -((x["v"][:, 0] - y) ** 2)

    def follow(rng, model, y, N, data):
        x = model.initial(rng, N)
        return {"v": [x["v"][0], model.transition(rng, 1, x, data)["v"][0]], "count": data.time}

    run = run_filter(Parts(), [0, 1], N=3, method=follow, inputs={"push": [0, 4]}, data_times=[7, 9])
    found = dict(zip(run.statistics, run.estimate[0, 1], strict=True))
    assert (found["v[0]"], found["v[1]"], found["count"]) == (4, 4, 9)


@pytest.mark.parametrize("named", [False, True])
def test_without_a_parameter_data_it_gets_a_model_that_has_the_record_and_starts_at_t0(named):
    class Pushed(Model):
        def initial(self, rng, n):
            return {"x": np.zeros(n)} if named else np.zeros(n)

        def transition(self, rng, t, x, data=None):
            push = 0 if data is None else data["push"][t] * data.dt[t]
            return {"x": x["x"] + push} if named else x + push

        def log_likelihood(self, t, x, y):
            return np.zeros(len(x["x"] if named else x))

    def follow(rng, model, y, N):
        states = [first := model.initial(rng, N), model.transition(rng, 1, first)]
        return {"x": [(x["x"] if named else x).mean() for x in states]}

    run = run_filter(Pushed(), [0, 0], N=3, method=follow, inputs={"push": [1, 4]}, data_times=[7, 9], t0=4)
    assert run.estimate[0, :, 0].tolist() == [3, 11]


def test_a_filter_that_draws_nothing_is_not_taken_for_one_with_a_constant_seed():
    def constant(rng, model, y, N):
        return {"x": np.full(len(y), model.initial_mean)}

    assert not run_filter(LEVEL, Y, N=5, method=constant).estimate[..., 0].any()


def test_in_continuous_time_it_gets_the_path_at_the_mesh_points():
    def echo(rng, model, y, N, M, data):
        assert len(y) == M + 1
        return {"x": y, "x^2": data.time}

    mesh = np.linspace(1, 3, 65)
    run = run_filter(MODELS["ou_arctan"](), 5 * mesh, mesh=mesh, N=3, M=4, method=echo, times=[1, 2.2, 3])
    np.testing.assert_allclose(run.estimate[0], [[5, 1], [10, 2], [15, 3]])


def test_a_likelihood_of_zero_is_a_death():
    def dying(rng, model, y, N):
        return {"x": [0, 1, np.nan, np.nan], "log_likelihood": [0, -1, -np.inf, -np.inf]}

    run = run_filter(LEVEL, Y, N=5, method=dying)
    assert run.status.tolist() == [2] and run.population.tolist() == [[5, 5, 0, 0]]


def short(rng, model, y, N):
    return {"x": y[1:]}


def misnamed(rng, model, y, N):
    return {"log_likelyhood": np.zeros(4)}


def bare(rng, model, y, N):
    return np.zeros(4)


def gappy(rng, model, y, N):
    return {"x": y}


def undefined(rng, model, y, N):
    return {"x": [0, 0, np.nan, 0]}


def unseeded(rng, model, y, N):
    return importance(np.random.default_rng(), model, y, N)


def constant_seed(rng, model, y, N):
    return importance(np.random.default_rng(42), model, y, N)


def reseeded(rng, model, y, N):
    np.random.seed(N)
    return {"x": np.random.normal(size=4)}


def failing(rng, model, y, N):
    return 1 // 0


def needy(rng, model, y, N, radius):
    return {}


def few(rng, y):
    return {}


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (short, r'returned "x" with shape \(3,\) where \(4,\) was due'),
        (misnamed, 'returned the unknown statistic "log_likelyhood"; did you mean "log_likelihood"'),
        (bare, "returned .* it must return a dict"),
        (gappy, 'returned nan for "x" at step 1. The observation of step 1 is missing'),
        (undefined, 'returned nan for "x" at step 2. Leave out what it does not estimate'),
        (unseeded, "draws from something other than its rng"),
        (constant_seed, "draws from something other than its rng"),
        (reseeded, "draws from something other than its rng"),
        (failing, r"raised ZeroDivisionError on line \d+"),
        (needy, "needs a value for radius"),
        (few, r"must take the arguments \(rng, model, y, N\)"),
    ],
)
def test_a_fault_names_the_function(function, words):
    with pytest.raises(SettingsError, match=f"method: {function.__name__} {words}"):
        run_filter(LEVEL, Y, N=100, method=function)


def test_what_needs_our_particles_is_refused():
    with pytest.raises(SettingsError, match="cannot be stepped; use run_filter"):
        Filter(LEVEL, N=10, method=importance)
    with pytest.raises(SettingsError, match="clouds: is for the built-in methods only"):
        run_filter(LEVEL, Y, N=10, method=importance, clouds=[0])
    with pytest.raises(SettingsError, match=r"law: the importance method has no use .* N, shift"):
        run_filter(LEVEL, Y, N=10, method=importance, law="bernoulli")

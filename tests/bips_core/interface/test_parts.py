"""A model with named parts gives the bits of its twin that has the same columns in one array."""

import numpy as np
import pytest

from bips_core import Diffusion, Filter, MeanFieldModel, Model, ModelError, exact_filter, run_filter
from bips_core.interface.parts import PartError, PartLayout
from bips_core.stats import norm, poisson

Y = [0.3, -0.6, np.nan, 1.1, 0.4]


class Flat(Model):
    def initial(self, rng, n):
        return rng.standard_normal((n, 3))

    def transition(self, rng, t, x):
        return 0.8 * x + rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x[:, 0])

    def transition_log_density(self, t, x, z):
        return norm.logpdf(z, 0.8 * x).sum(axis=1)

    def gaussian_move(self, t, x):
        return 0.8 * x, 1.0

    def linear_observation(self, t):
        return [1, 0, 0], 1.0

    def propose(self, rng, t, x, y):
        return self.transition(rng, t, x), np.zeros(len(x))

    def look_ahead(self, t, x, y):
        return norm.logpdf(y, x[:, 0], 2)


def named(x):
    return {"level": x[:, 0], "wind": x[:, 1:]}


def flat(x):
    return np.column_stack([x["level"], x["wind"]])


class Named(Model):
    def initial(self, rng, n):
        return named(Flat().initial(rng, n))

    def transition(self, rng, t, x):
        return dict(reversed(named(Flat().transition(rng, t, flat(x))).items()))

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x["level"])

    def transition_log_density(self, t, x, z):
        return Flat().transition_log_density(t, flat(x), flat(z))

    def gaussian_move(self, t, x):
        return {name: 0.8 * part for name, part in x.items()}, {"level": 1, "wind": 1}

    def linear_observation(self, t):
        return [1, 0, 0], 1.0

    def propose(self, rng, t, x, y):
        return self.transition(rng, t, x), np.zeros(len(x["level"]))

    def look_ahead(self, t, x, y):
        return norm.logpdf(y, x["level"], 2)


def assert_twins(run, twin):
    np.testing.assert_allclose(run.estimate, twin.estimate, rtol=1e-12)
    np.testing.assert_allclose(run.log_likelihood, twin.log_likelihood, rtol=1e-12)
    for name in twin.extras:
        np.testing.assert_allclose(run.extras[name], twin.extras[name], rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"law": "bernoulli", "clouds": [0], "t0": -1, "bandwidth": 0.1},
        {"order": "sorted", "smoothers": ["genealogy", "backward"], "quantiles": [0.5]},
        {"sampling": "sqmc"},
        {"law": "multinomial", "paths": 3, "single_run_variance": True},
        *({"mutation": name} for name in ("conditional", "guided", "auxiliary", "branching")),
    ],
    ids=str,
)
def test_every_variant_takes_named_parts(options):
    run, twin = (run_filter(model, Y, N=32, replicas=3, **options) for model in (Named(), Flat()))
    assert run.statistics[:6] == ("level", "wind[0]", "wind[1]", "level^2", "wind[0]^2", "wind[1]^2")
    assert_twins(run, twin)


class Mixed(Model):
    def __init__(self, change=lambda x: x):
        self.change = change

    def initial(self, rng, n):
        return {
            "S": np.full(n, 2**53 - 1),
            "I": np.full(n, 10, np.int16),
            "on": rng.random(n) < 0.5,
            "beta": rng.lognormal(-1, 0.2, n).astype(np.float32),
        }

    def transition(self, rng, t, x):
        assert [part.dtype for part in x.values()] == [np.int64, np.int16, bool, np.float32]
        new = rng.poisson(x["beta"] * x["I"] * x["on"])
        return self.change({"S": x["S"] - new, "I": x["I"] + new, "on": x["on"], "beta": x["beta"]})

    def log_likelihood(self, t, x, y):
        return poisson.logpmf(y, x["I"])


@pytest.mark.parametrize("options", [{}, {"bandwidth": 0.01}, {"sampling": "sqmc"}], ids=str)
def test_each_part_keeps_its_type_and_every_digit(options):
    x = Filter(Mixed(), N=64, **options).step(10).step(12).step(17).particles()
    assert [part.dtype for part in x.values()] == [np.int64, np.int16, bool, np.float32]
    assert (x["S"] + x["I"] == 2**53 + 9).all() and np.ptp(x["I"]) > 0


@pytest.mark.parametrize("other", [np.zeros(2, int), np.zeros(2), np.full(2, np.inf)], ids=str)
@pytest.mark.parametrize("size", [2**53, 2**53 + 1, -(2**53), -(2**53) - 1, -(2**63), 2**63 - 1, 2**63])
def test_a_whole_number_is_kept_exactly_or_refused(size, other):
    state = {"other": other, "k": np.array([[0, 1], [2, size]], np.uint64 if size == 2**63 else np.int64)}
    layout = PartLayout(state, 2)
    if abs(size) <= 2**53 or (other.dtype == int and size < 2**63):
        assert layout.unpack(layout.pack(state, 2))["k"].tolist() == [[0, 1], [2, size]]
    else:
        with pytest.raises(PartError, match='"k" beyond'):
            layout.pack(state, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {k: v for k, v in x.items() if k != "I"}, 'transition at step 1 returned no part "I"'),
        (lambda x: x | {"R": x["I"]}, 'an extra part "R"'),
        (lambda x: x["I"], "ndarray where a dict was due: the parts are S, I, on, beta"),
        (lambda x: x | {"beta": 0.3}, r'"beta" with shape \(\)'),
        (lambda x: x | {"I": x["I"] + 0.5}, r'\.5 in the part "I", which initial made int16'),
        (lambda x: x | {"I": x["I"] + 40_000}, 'in the part "I", which initial made int16'),
        (lambda x: x | {"S": x["S"] + 100}, '"S" beyond'),
        (lambda x: x | {"I": -x["I"]}, "log-weight of NaN for the state S = .*, I = -1"),
        (lambda x: (x["I"].__setitem__(slice(None), x["beta"]), x)[1], "writes fractions"),
    ],
)
def test_a_wrong_part_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        run_filter(type("Changed", (Mixed,), {})(change), [10, 12], N=20)


def test_a_law_of_ones_own_and_own_statistics_see_the_parts():
    class Speed(Named):
        def statistics(self, x):
            return super().statistics(x) | {"speed": np.hypot(*x["wind"].T)}

    def law(rng, weights, x):
        assert x["wind"].shape == (len(weights), 2)
        return rng.multinomial(len(weights), weights / weights.sum())

    run = run_filter(Speed(), Y, N=4000, law=law)
    assert run.statistics[-1] == "speed" and run.estimate[0, 0, -1] == pytest.approx(
        (np.pi / 2) ** 0.5, abs=0.06
    )


def test_one_named_part_has_the_exact_answers_of_one_dimension(walk):
    class Level(Model):
        def initial(self, rng, n):
            return {"level": rng.standard_normal(n)}

        def initial_log_density(self, x):
            return norm.logpdf(x["level"])

        def transition(self, rng, t, x):
            return {"level": rng.normal(x["level"], 0.5**0.5)}

        def transition_log_density(self, t, x, z):
            return norm.logpdf(z["level"], x["level"], 0.5**0.5)

        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x["level"], 2**0.5)

    truth = exact_filter(Level(), walk.y)
    assert truth.statistics == ("level", "level^2")
    np.testing.assert_allclose(truth.estimate, walk.answers.exact().arrays["exact"], atol=1e-6)


def test_a_finite_form_lists_its_states_by_parts():
    class Coins(Model):
        def initial(self, rng, n):
            return {"a": rng.random(n) < 0.5, "b": np.zeros(n, int)}

        def transition(self, rng, t, x):
            return {"a": rng.random(len(x["a"])) < 0.5, "b": x["a"] * 1}

        def log_likelihood(self, t, x, y):
            return np.log(np.where(x["a"] == y, 0.8, 0.2))

        def finite_form(self):
            states = {"a": np.array([False, True, False, True]), "b": np.array([0, 0, 1, 1])}
            return states, [0.5, 0.5, 0, 0], [[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]] * 2

    np.testing.assert_allclose(exact_filter(Coins(), [1, 0]).estimate[1, :2], [0.2, 0.8])
    run = run_filter(Coins(), [1, 0], N=10_000, mutation="conditional")
    np.testing.assert_allclose(run.estimate[0, 1, :2], [0.2, 0.8], atol=0.03)


def test_a_mean_field_gets_its_means_by_name():
    class FlatFlock(MeanFieldModel):
        initial, log_likelihood = Flat.initial, Flat.log_likelihood

        def mean_field_transition(self, rng, t, x, means, y):
            return x - 0.5 * means + rng.standard_normal(x.shape)

    class Flock(MeanFieldModel):
        initial, log_likelihood = Named.initial, Named.log_likelihood

        def mean_field_transition(self, rng, t, x, means, y):
            return named(FlatFlock().mean_field_transition(rng, t, flat(x), flat(means), y))

    assert_twins(run_filter(Flock(), Y, N=30), run_filter(FlatFlock(), Y, N=30))


@pytest.mark.parametrize("method", ["kushner", "zakai", "moran"])
@pytest.mark.parametrize("varies", [False, True])
def test_a_diffusion(method, varies):
    class FlatSpring(Diffusion):
        def initial(self, rng, n):
            return np.column_stack([rng.standard_normal(n), np.zeros(n)])

        def drift(self, x):
            return np.column_stack([x[:, 1], -x[:, 0]])

        def diffusion(self, x):
            return np.column_stack([0 * x[:, 0], np.cos(x[:, 1])]) if varies else np.array([0, 1.0])

        def h(self, x):
            return x[:, 0]

    class Spring(Diffusion):
        def initial(self, rng, n):
            return {"position": rng.standard_normal(n), "speed": np.zeros(n, int)}

        def drift(self, x):
            return {"position": x["speed"], "speed": -x["position"]}

        def diffusion(self, x):
            return {"position": 0, "speed": np.cos(x["speed"]) if varies else 1}

        def h(self, x):
            return x["position"]

    given = {"y": np.sin(np.arange(65) / 9), "horizon": 1, "M": 8, "N": 30, "method": method}
    assert_twins(run_filter(Spring(), **given), run_filter(FlatSpring(), **given))


@pytest.mark.parametrize("mean", [0.2, 0.5, 1, 2])
def test_a_count_drawn_with_the_size_of_the_dict_is_found_though_redraws_may_tie(mean):
    class Counts(Model):
        def initial(self, rng, n):
            return {"k": rng.poisson(2, n)}

        def transition(self, rng, t, x):
            return {"k": x["k"] + rng.poisson(mean, len(x))}

        def log_likelihood(self, t, x, y):
            return -1.0 * x["k"]

    with pytest.raises(ModelError, match=r'the same draw; .* len\(x\["k"\]\)'):
        run_filter(Counts(), Y, N=10)

"""Every variant against an exact filter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from bips_core import Model, ModelError, SettingsError, run_filter
from bips_core.laws import LAWS
from bips_core.models.discrete import (
    FiniteState,
    Genetic,
    Growth,
    LinearGaussian,
    LinearMeanField,
    LocalLevel,
    StochasticVolatility,
)

MUTATIONS = ["conditional", "guided", "auxiliary", "branching"]
WHEN = [{}, {"period": 2}, {"period": "never"}, {"ess_threshold": 0.8}]


class OwnProposal(LocalLevel):
    def propose(self, rng, t, x, y):
        centre = 0.7 * x + 0.3 * y
        z = rng.normal(centre, 1.0)
        return z, norm.logpdf(z, x, np.sqrt(self.state_variance)) - norm.logpdf(z, centre)

    def look_ahead(self, t, x, y):
        return -np.log1p(0.3 * (x - y) ** 2)


@pytest.mark.parametrize("mutation", MUTATIONS)
@pytest.mark.parametrize("law", LAWS)
def test_the_likelihood_is_unbiased_under_every_law_and_period(walk, mutation, law):
    for when in WHEN:
        walk.assert_unbiased(replicas=4000, mutation=mutation, law=law, **when)


@pytest.mark.parametrize("mutation", MUTATIONS)
@pytest.mark.parametrize(
    ("law", "when"), list(zip(["multinomial", "ssp", "poisson", "bernoulli"], WHEN, strict=True))
)
def test_each_mutation_converges(walk, three_states, mutation, law, when):
    for asked in (walk, three_states):
        asked.assert_converges(mutation=mutation, law=law, **when)


@pytest.mark.parametrize("mutation", MUTATIONS)
def test_each_mutation_on_vectors_and_on_bit_strings(case, mutation):
    model = LinearGaussian(
        [1.0, 0.0], transition_matrix=[[0.9, 0.5], [0.0, 0.7]], state_covariance=[0.5, 0.0]
    )
    for asked in (
        case(model, [[np.nan] * 2, [1.2, 0.1], [np.nan, -0.4], [0.3, 0.8]]),
        case(Genetic(bits=4), 5),
    ):
        asked.assert_converges(mutation=mutation)
        asked.assert_unbiased(replicas=4000, mutation=mutation)


@pytest.mark.parametrize("mutation", ["guided", "auxiliary"])
@pytest.mark.parametrize("when", WHEN, ids=str)
def test_a_users_own_proposal_and_look_ahead(case, walk, mutation, when):
    own = case(OwnProposal(0.0, 1.0, 0.5, 2.0), walk.y)
    run = own.assert_converges(mutation=mutation, **when)
    own.assert_unbiased(replicas=4000, mutation=mutation, **when)
    assert not np.array_equal(run.ess[0], walk.run(run.population[0, 0], 1, mutation=mutation, **when).ess[0])


@pytest.mark.parametrize(
    ("model", "y", "settings"),
    [
        (StochasticVolatility(), [0.5, -1.2, 0.1, 2.0], {"mutation": "auxiliary"}),
        (Growth(observation_noise="cauchy"), [0.5, 4.0, 1.0], {"mutation": "branching", "children": 3}),
    ],
)
def test_nonlinear_models_against_quadrature(case, model, y, settings):
    case(model, y).assert_converges(**settings)
    case(model, y).assert_unbiased(replicas=4000, **settings)


def test_conditional_mutation_and_children_save_variance(case):
    sharp = case(LocalLevel(observation_variance=0.05), [np.nan, 0.5, -0.7, 0.9, 0.2, 1.5])
    plain, children, conditional = (
        sharp.run(200, 400, **settings).log_likelihood[:, -1].var()
        for settings in ({}, {"mutation": "branching"}, {"mutation": "conditional"})
    )
    assert plain > 2 * children > 4 * conditional


@pytest.mark.parametrize("mutation", ["plain", *MUTATIONS])
def test_regularised_mutation_is_the_filter_of_a_noisier_signal(case, walk, mutation):
    noisier = case(replace(walk.model, state_variance=0.5 + 0.6**2), walk.y).answers.exact().arrays
    run = walk.run(4000, 40, bandwidth=0.6, mutation=mutation)
    case.assert_mean(run.estimate, noisier["exact"])
    case.assert_mean(np.exp(run.log_likelihood - noisier["exact_log_likelihood"]), 1.0)


def test_a_shrinking_bandwidth_converges_for_a_signal_without_noise(case, walk):
    case(replace(walk.model, state_variance=0.0), walk.y).assert_converges(bandwidth=4000**-0.5)


@pytest.mark.parametrize("law", ["systematic", "bernoulli"])
@pytest.mark.parametrize("when", WHEN, ids=str)
def test_mean_field_converges(case, walk, law, when):
    case(LinearMeanField(feedback=0.3, initial_mean=1.0), walk.y).assert_converges(law=law, **when)


def test_a_mean_field_sees_its_own_replica_alone():
    model = LinearMeanField(a=0.0, kappa=1.0, state_variance=0.0)  # every particle jumps to the mean
    estimate = run_filter(model, [0.5, 1.0], N=5, replicas=50, law="poisson", measure="selected").estimate
    alive = np.isfinite(estimate[:, 1, 0])
    np.testing.assert_allclose(estimate[alive, 1, 0], estimate[alive, 0, 0])
    assert alive.sum() > 40 and estimate[alive, 0, 0].std() > 0.2


@pytest.mark.parametrize("law", [name for name, law in LAWS.items() if law.population == "chosen"])
@pytest.mark.parametrize(("period", "sizes"), [(1, [4, 12, 2, 6, 6, 6]), (2, [4, 4, 2, 2, 6, 6])])
def test_a_schedule_sets_the_population(walk, law, period, sizes):
    settings = {"law": law, "period": period, "schedule": [1, 3, 0.5, 1.5]}
    assert (walk.assert_unbiased(replicas=4000, **settings).population == sizes).all()
    walk.assert_converges(**settings)


def test_the_genetic_algorithm_converges_to_its_flow(case):
    asked = case(Genetic(bits=6, fitness="leading_ones"), 10)
    fitness = asked.assert_converges().estimate[..., 0].mean(axis=0)
    assert fitness[-1] > 2 * fitness[0]
    asked.assert_unbiased(replicas=4000)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (Growth(), {"mutation": "conditional"}, '"branching" works for any model'),
        (StochasticVolatility(), {"mutation": "guided"}, "needs a model with propose"),
        (LinearMeanField(), {"mutation": "branching"}, "mean-field"),
        (LocalLevel(), {"mutation": "conditional", "measure": "predicted"}, "already seen"),
        (FiniteState(), {"bandwidth": 0.1}, "not real numbers"),
        (LocalLevel(), {"schedule": [1, 2], "law": "poisson"}, "cannot branch to a given size"),
        (LocalLevel(), {"schedule": [1, 2], "period": "never"}, "needs a period"),
        (LocalLevel(), {"paths": 3}, "longer than"),
        (LocalLevel(), {"paths": 2, "law": "bernoulli"}, "fixed law"),
        (LocalLevel(), {"paths": 2, "period": 2}, "period 1"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(model, settings, message):
    with pytest.raises(SettingsError, match=message):
        run_filter(model, [0, 1], N=10, **settings)


class Intervened(FiniteState):
    def transition(self, rng, t, x):
        return np.ones_like(x) if t == 40 else super().transition(rng, t, x)

    def finite_form(self):
        return super().finite_form()


def level_with(initial_variance=1.0, **methods):
    stated = {name: getattr(LocalLevel, name) for name in ("gaussian_move", "linear_observation")}
    return type("Misstated", (LocalLevel,), stated | methods)(0.0, initial_variance, 0.25)


@pytest.mark.parametrize("mutation", ["conditional", "guided", "auxiliary"])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (level_with(gaussian_move=lambda self, t, x: (x, 0.5)), "gaussian_move does not give"),
        (level_with(gaussian_move=lambda self, t, x: (x, 0.25 + 0 * x)), "each particle its own covariance"),
        (level_with(gaussian_move=lambda self, t, x: (0.5 * x, 0.25)), "gaussian_move does not give"),
        (level_with(0.0, gaussian_move=lambda self, t, x: (0.5 * x, 0.25)), "gaussian_move does not give"),
        (level_with(linear_observation=lambda self, t: (2.0, 1.0)), "not the Gaussian density"),
        (level_with(log_likelihood=lambda self, t, x, y: -0.5 * (x - y) ** 2), "constant included"),
        (Intervened(), "not what transition draws from at step 40"),
    ],
)
def test_a_closed_form_that_is_not_the_models_is_refused(model, message, mutation):
    with pytest.raises(ModelError, match=message):
        run_filter(model, np.zeros(60), N=10, mutation=mutation)


class Gauges(Model):
    """Two readings of one level. The first has a known scale, which is missing where nothing was read."""

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return rng.normal(x, 1)

    def gaussian_move(self, t, x):
        return x, 1.0

    def linear_observation(self, t, data):
        return [[data["scale"][t]], [1]], np.eye(2)

    def log_likelihood(self, t, x, y, data):
        return self.total(norm.logpdf(y, np.outer(x, [data["scale"][t], 1])), x, y)

    def __init__(self, total=lambda terms, x, y: np.nansum(terms, axis=1)):
        self.total = total


@pytest.mark.parametrize(
    ("total", "row"),
    [
        (lambda terms, x, y: np.nan_to_num(terms.sum(axis=1)), [0.0, np.nan]),  # drops a row with a gap
        (lambda terms, x, y: norm.logcdf(-9 - x) if y[1] == -9 else terms.sum(axis=1), [0.0, -9]),  # censored
    ],
)
def test_a_likelihood_that_is_not_gaussian_at_one_of_the_rows_is_refused(total, row):
    y = np.zeros((300, 2))
    y[211] = row
    with pytest.raises(ModelError, match="at step 211 is not the Gaussian density"):
        run_filter(Gauges(total), y, N=10, mutation="conditional", inputs={"scale": np.ones(300)})


def test_a_closed_form_reads_no_input_where_nothing_is_observed(case):
    y, inputs = [[0, 0], [np.nan, np.nan], [np.nan, 1]], {"scale": [1, np.nan, 1]}
    run = run_filter(Gauges(), y, N=1000, replicas=30, mutation="conditional", inputs=inputs)
    case.assert_mean(run.estimate[:, -1, 0], 0.7)  # the predictor is N(0, 1/3 + 2)


def test_a_proposal_must_give_its_weights():
    class Unweighed(LocalLevel):
        def propose(self, rng, t, x, y):
            return x

    with pytest.raises(ModelError, match="propose at step 1 must return a pair"):
        run_filter(Unweighed(), [0, 1], N=10, mutation="guided")

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from bips_core import Diffusion
from bips_core.errors import NoExactAnswer
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.models.continuous import Benes, KalmanBucy, OuArctan
from bips_core.settings import Settings

NO_DATA = ContinuousRecord(np.empty((2, 0)), np.array([0.0, 1.0]))


def on_the_grid(model):
    """The same model without its closed form: that is what overriding the drift means."""
    subclass = type("Hidden", (type(model),), {"drift": lambda self, x: model.drift(x)})
    return subclass(**{name: getattr(model, name) for name in model.__dataclass_fields__})


def assert_within_stated_error(found, expected, name, most):
    for key in (name, f"{name}_log_likelihood"):
        assert found[key] == pytest.approx(expected[key], abs=most)
    assert (np.abs(found[name] - expected[name]) <= 5 * found[f"{name}_error"].max() + 1e-9).all()
    assert found[f"{name}_error"].max() < 10 * most


@pytest.mark.parametrize(
    "model",
    [
        Benes(),
        Benes(initial_state=-0.5, gain=2.0),
        KalmanBucy(),
        KalmanBucy(initial_mean=300, initial_variance=25, drift_matrix=0, observation_matrix=[[1], [-3]]),
        KalmanBucy(noise_matrix=[[0.6, 0.8]], drift_matrix=0.5),
        KalmanBucy(noise_matrix=0),
    ],
)
def test_the_grid_gives_the_closed_forms(model, record_of, answers):
    record, output = record_of(model, 2.0), {"cdf": (0.2,), "quantiles": (0.1, 0.5), "times": (0.3, 2.0)}
    found = answers(on_the_grid(model), record, **output).exact()
    assert found.method.startswith("grid")
    expected = answers(model, record, **output).exact().arrays
    assert_within_stated_error(
        found.arrays, expected, "exact", 3e-4 * max(1, np.max(expected["exact"]) ** 0.5)
    )


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize(("method", "M"), [("kushner", 3), ("kushner", 100), ("zakai", 5), ("moran", 16)])
def test_the_discretised_grid_is_the_kalman_filter_of_the_scheme(method, M, scheme, record_of, answers):
    model, times = KalmanBucy(initial_mean=1), (0.0, 0.5, 1.0)
    record, settings = record_of(model), Settings(1, method, M=M, scheme=scheme)
    found = answers(on_the_grid(model), record, times).at_size(settings).arrays
    assert_within_stated_error(
        found, answers(model, record, times).at_size(settings).arrays, "discretised", 1e-4
    )


def test_data_far_outside_the_prior_widen_the_grid(answers):
    model, mesh = KalmanBucy(initial_variance=0, observation_matrix=2), even_mesh(2.0, 4096)
    record = ContinuousRecord(30 * mesh[:, None], mesh)
    expected = answers(model, record).exact().arrays
    assert expected["exact"][0, 0] > 8  # twelve of the prior's standard deviations
    assert_within_stated_error(answers(on_the_grid(model), record).exact().arrays, expected, "exact", 1e-2)


@dataclass(frozen=True)
class SquareRoot(Diffusion):
    """Cox, Ingersoll and Ross's rate, undefined below zero, discounted by itself."""

    def initial(self, rng, n):
        return np.full(n, 1.0)

    def drift(self, x):
        return 2 * (1 - x)

    def diffusion(self, x):
        return 0.5 * np.sqrt(x)

    def potential(self, x):
        return -x


def test_a_potential_gives_the_price_of_a_bond(answers):
    g = np.sqrt(4 + 2 * 0.25)
    denominator = (g + 2) * np.expm1(g) + 2 * g
    log_price = 16 * np.log(2 * g * np.exp((g + 2) / 2) / denominator) - 2 * np.expm1(g) / denominator
    found = answers(SquareRoot(), NO_DATA).exact().arrays
    assert (
        abs(found["exact_log_likelihood"][0] - log_price) < 2 * found["exact_log_likelihood_error"][0] < 1e-4
    )


class Geometric(Diffusion):
    def initial(self, rng, n):
        return rng.lognormal(0, 0.3, n)

    def drift(self, x):
        return 0.1 * x

    def diffusion(self, x):
        return 0.5 * x

    def potential(self, x):
        return np.zeros(len(x))

    def statistics(self, x):
        return {"log": np.log(x), "x": x, "above": x > 2}


class GeometricWithDensity(Geometric):
    def initial_log_density(self, x):
        return stats.lognorm.logpdf(x, 0.3)


@pytest.mark.parametrize(("model", "most"), [(Geometric(), 4e-3), (GeometricWithDensity(), 4e-4)])
def test_a_skewed_law_with_statistics_of_its_own(model, most, answers):
    law = stats.norm(0.1 - 0.125, np.hypot(0.3, 0.5))
    expected = [law.mean(), np.exp(0.145), law.sf(np.log(2)), law.cdf(0), law.ppf(0.9)]
    found = answers(model, NO_DATA, cdf=(0,), quantiles=(0.9,)).exact().arrays
    assert found["exact"][0] == pytest.approx(expected, abs=most)
    assert np.abs(found["exact"] - expected).max() < 3 * found["exact_error"].max()


def test_the_discretisation_error_falls_as_one_over_m(record_of, answers):
    model, sizes, errors = OuArctan(), [8, 32, 128], []
    record = record_of(model, 16.0, 16384)
    for piece in range(16):  # Brownian increments make each unit of time a new record
        rows = slice(1024 * piece, 1024 * piece + 1025)
        theory = answers(model, ContinuousRecord(record.values[rows], record.mesh[:1025]))
        exact = theory.exact().arrays["exact"][0, 0]
        errors.append(
            [theory.at_size(Settings(1, "kushner", M=M)).arrays["discretised"][0, 0] - exact for M in sizes]
        )
    slope = np.polyfit(np.log(sizes), np.log(np.mean(np.square(errors), axis=0)) / 2, 1)[0]
    assert slope == pytest.approx(-1, abs=0.1)


def test_polynomial_weights_that_are_not_positive_have_no_limit(record_of, answers):
    model = KalmanBucy(observation_matrix=10)
    with pytest.raises(NoExactAnswer, match="not all positive"):
        answers(model, record_of(model)).at_size(Settings(1, "kushner", M=4, weights="polynomial"))


def test_a_mass_that_is_infinite_has_no_answer(answers):
    class Explosive(Geometric):
        def potential(self, x):
            return x * x

    with pytest.raises(NoExactAnswer, match="does not settle"):
        answers(Explosive(), NO_DATA).at_size(Settings(1, "moran", M=8))


class Reverting(Diffusion):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 1.0

    def h(self, x):
        return 3 * x


def reverting_with(**methods):
    return type("Changed", (Reverting,), methods)()


def rising(slope):
    return ContinuousRecord(slope * even_mesh(1.0, 256)[:, None], even_mesh(1.0, 256))


def test_atoms_at_the_start_count_whole(answers):
    fixed = reverting_with(initial=lambda self, rng, n: np.zeros(n))
    found = answers(fixed, rising(0), (0.0,), cdf=(-0.01, 0.0), quantiles=(0.9,)).exact().arrays
    assert found["exact"][0].tolist() == [0, 0, 0, 1, 0]
    payoff = reverting_with(statistics=lambda self, x: {"payoff": np.maximum(x, 0)})
    found = answers(payoff, rising(0), (0.0, 1.0), cdf=(-0.01, 0.0)).exact().arrays
    assert (np.abs(found["exact"][:, 1:] - [0, 0.5]) <= found["exact_error"][:, 1:] + 1e-12).all()


def test_an_initial_density_must_be_that_of_the_draws(answers):
    model = reverting_with(initial_log_density=lambda self, x: -0.25 * x * x)
    with pytest.raises(NoExactAnswer, match="not the density of what initial draws"):
        answers(model, rising(0)).exact()


def test_draws_of_the_initial_law_serve_only_while_their_tails_do_not_matter(answers):
    exact = answers(KalmanBucy(observation_matrix=3), rising(6)).exact().arrays
    found = answers(Reverting(), rising(6)).exact().arrays
    for name in ("exact", "exact_log_likelihood"):
        assert (np.abs(found[name] - exact[name]) <= found[f"{name}_error"]).all()
    with pytest.raises(NoExactAnswer, match="give an initial_log_density"):
        answers(Reverting(), rising(18)).exact()


def assert_states_its_error(found, mean, log_likelihood, most):
    for name, expected in (("exact", mean), ("exact_log_likelihood", log_likelihood)):
        assert abs(found[name].flat[0] - expected) <= found[f"{name}_error"].flat[0] + 1e-9 < most


def test_a_remote_mode_of_the_initial_law_that_the_data_favour(answers):
    model = reverting_with(
        initial_log_density=lambda self, x: np.logaddexp(-x * x / 2, -20 - (x - 30) ** 2 / 2),
        drift=lambda self, x: 0 * x,
        h=lambda self, x: 4 + 4 * np.tanh(x - 15),
    )
    near, far = 1 / (1 + np.exp(-20)), np.exp(32) / (1 + np.exp(20))
    assert_states_its_error(
        answers(model, rising(8)).exact().arrays, 30 * far / (near + far), np.log(near + far), 1e-3
    )


def test_a_potential_without_a_bound_raises_no_false_alarm(answers):
    class Tilted(Geometric):
        initial, diffusion, statistics = Reverting.initial, Reverting.diffusion, Diffusion.statistics

        def drift(self, x):
            return 0 * x

        def potential(self, x):
            return x

        def initial_log_density(self, x):
            return -x * x / 2

    assert_states_its_error(answers(Tilted(), NO_DATA).exact().arrays, 3 / 2, 2 / 3, 1e-5)


def test_a_step_of_many_standard_deviations(answers):
    model, mesh = KalmanBucy(initial_variance=0, observation_matrix=3), even_mesh(1.0, 64)
    record, settings = ContinuousRecord(30 * (mesh[:, None] - 0.5).clip(0), mesh), Settings(1, "kushner", M=2)
    found, expected = (answers(m, record).at_size(settings).arrays for m in (on_the_grid(model), model))
    assert (np.abs(found["discretised"] - expected["discretised"]) <= found["discretised_error"]).all()
    assert found["discretised_error"][0, 0] < 0.3


def test_an_atom_after_the_start_widens_the_error_of_what_jumps_there(answers):
    model = on_the_grid(KalmanBucy(initial_mean=0.5, initial_variance=0, drift_matrix=0, noise_matrix=0))
    found = answers(model, rising(0), cdf=(0.5, 2.0)).at_size(Settings(1, "kushner", M=4)).arrays
    assert (
        np.abs(found["discretised"][0] - [0.5, 0.25, 1, 1]) <= found["discretised_error"][0] + 1e-12
    ).all()
    assert found["discretised_error"][0, [0, 1, 3]].max() < 1e-6


def test_a_mode_that_comes_back_from_underflow_is_not_guessed_at(answers):
    model = reverting_with(
        initial=lambda self, rng, n: rng.choice([-3.0, 3.0], n),
        drift=lambda self, x: 0 * x,
        diffusion=lambda self, x: 0.0,
        h=lambda self, x: 20 * np.sign(x),
    )
    mesh = even_mesh(3.0, 96)
    with pytest.raises(NoExactAnswer, match="below what a grid can hold"):
        answers(model, ContinuousRecord(20 * np.minimum(mesh, 2 - mesh)[:, None], mesh)).exact()


def test_grids_do_not_agree_on_a_filter_that_falls_between_their_nodes(answers):
    mesh = even_mesh(1.0, 16)
    with pytest.raises(NoExactAnswer, match="does not settle"):
        answers(on_the_grid(KalmanBucy(0, 1e14, 0)), ContinuousRecord(3 * mesh[:, None], mesh)).exact()

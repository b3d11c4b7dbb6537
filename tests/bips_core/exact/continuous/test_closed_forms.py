import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

from bips_core.errors import NoExactAnswer
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.models.continuous import Benes, KalmanBucy, PotentialChain, TennisBall, Wonham
from bips_core.settings import Settings

CHAIN = PotentialChain([0.5, 0.3, 0.2], [[-1, 0.7, 0.3], [0.5, -1.5, 1], [0.2, 0.8, -1]], [0, 1, 2.5])
PLANE = KalmanBucy([1, -1], [0.5, 1], [[-0.5, 1], [-1, 0]], [[0.3], [1]], [[1, 0], [0.5, 2]])


def no_data(horizon):
    return ContinuousRecord(np.empty((2, 0)), np.array([0.0, horizon]))


def test_kalman_bucy_solves_the_riccati_equations(record_of, answers):
    record = record_of(PLANE, resolution=2048)

    def euler(parts):
        m, P, A, B, H = PLANE.linear_form()
        dt, log_mass = record.mesh[1] / parts, 0.0
        for dy in np.repeat(np.diff(record.values, axis=0) / parts, parts, axis=0):
            h, S = H @ m, H @ P @ H.T
            log_mass += h @ dy - h @ h * dt / 2 + (dy @ S @ dy - np.trace(S) * dt) / 2
            m = m + A @ m * dt + P @ H.T @ (dy - h * dt)
            P = P + (A @ P + P @ A.T + B @ B.T - P @ H.T @ H @ P) * dt
        return m, P, log_mass

    m, P, log_mass = (2 * fine - coarse for fine, coarse in zip(euler(4), euler(2), strict=True))
    found = answers(PLANE, record, cdf=(0.3,), quantiles=(0.9,)).exact().arrays
    law = stats.norm(m[0], P[0, 0] ** 0.5)
    expected = [*m, *(m**2 + P.diagonal()), law.cdf(0.3), law.ppf(0.9)]
    assert found["exact"][0] == pytest.approx(expected, abs=1e-3)
    assert found["exact_log_likelihood"][0] == pytest.approx(log_mass, abs=1e-3)


def test_benes_mean_is_the_textbook_one(record_of, answers):
    record = record_of(Benes(), horizon=2.0)
    middles = (record.mesh[1:] + record.mesh[:-1]) / 2
    m = np.sinh(middles) @ np.diff(record.values[:, 0]) / np.cosh(2)
    assert answers(Benes(), record).exact().arrays["exact"][0, 0] == pytest.approx(
        m + np.tanh(2) * np.tanh(m), abs=1e-6
    )


def test_wonham_solves_the_zakai_equation(record_of, answers):
    model = Wonham([0.2, 0.5, 0.3], CHAIN.generator, [[-1, 0], [0, 2], [1.5, 1]])
    record, L, h = record_of(model, resolution=16384), np.array(model.generator), np.array(model.h)
    mass, dt = np.array(model.initial), record.mesh[1]
    for dy in np.diff(record.values, axis=0):
        mass = (mass + mass @ L * dt) * np.exp(h @ dy - (h * h).sum(axis=1) * dt / 2)
    found, law = answers(model, record, cdf=(1,), quantiles=(0.999,)).exact().arrays, mass / mass.sum()
    assert found["exact"][0] == pytest.approx([law @ [0, 1, 2], law @ [0, 1, 4], 1 - law[2], 2], abs=10 * dt)
    assert found["exact_log_likelihood"][0] == pytest.approx(np.log(mass.sum()), abs=10 * dt)


def test_the_potential_chain_has_the_published_values(answers):
    theory = answers(CHAIN, no_data(1.0))
    exact, limits = theory.exact().arrays, theory.limits(Settings(1, "moran")).arrays
    assert exact["exact"][0, 0] == pytest.approx(1.45992761, abs=1e-8)
    assert exact["exact_log_likelihood"][0] == pytest.approx(1.39069557, abs=1e-8)
    assert limits["asymptotic_variance"][0, 0] == pytest.approx(0.845601, abs=2e-6)


def test_moran_variance_at_many_times_is_the_integral_of_each(answers):
    model = PotentialChain(CHAIN.initial, CHAIN.generator, [-2, 1, 0.5])
    U, f = np.array([0, 3, 2.5]), np.arange(3.0)
    flow = np.array(model.generator) + np.diag(U)

    def law(s):
        mass = model.initial @ expm(s * flow)
        return mass / mass.sum()

    def variance(T):
        def integrand(s):
            Q = expm((T - s) * flow)
            return law(s) @ (U * (Q @ u / (law(s) @ Q.sum(axis=1))) ** 2)

        u = f - law(T) @ f
        return law(T) @ u**2 + 2 * quad(integrand, 0, T)[0]

    found = answers(model, no_data(3.0), [0, 0.7, 3]).limits(Settings(1, "moran")).arrays
    assert found["asymptotic_variance"][:, 0] == pytest.approx([variance(T) for T in (0, 0.7, 3)], rel=1e-5)


def test_a_long_horizon_does_not_overflow(answers):
    growth = np.linalg.eigvals(np.array(CHAIN.generator) + np.diag(CHAIN.potential)).real.max()
    log_mass = answers(CHAIN, no_data(2000.0), [1000, 2000]).exact().arrays["exact_log_likelihood"]
    assert np.diff(log_mass) == pytest.approx(1000 * growth)


@pytest.mark.parametrize("model", [KalmanBucy(), Benes(), Wonham()])
def test_the_stated_error_is_of_the_size_of_the_real_one(model, record_of, answers):
    """A record of 256 steps, set beside the same path at 64 times the resolution."""
    fine, times = record_of(model, 4.0, 16384), even_mesh(4.0, 16)[1:]
    found = answers(model, ContinuousRecord(fine.values[::64], fine.mesh[::64]), times).exact().arrays
    real = found["exact"] - answers(model, fine, times).exact().arrays["exact"]
    assert 1 < np.linalg.norm(found["exact_error"]) / np.linalg.norm(real) < 6


@pytest.mark.parametrize("model", [KalmanBucy(), Wonham()])
def test_an_uneven_record_gives_the_same_filter(model, record_of, answers):
    record, times = record_of(model, resolution=16384), (0.0, 1 / 3, 1.0)
    rows = np.union1d(np.random.default_rng(1).choice(16384, 8000), [0, 5461, 5462, 16384])
    uneven = (
        answers(model, ContinuousRecord(record.values[rows] + 5, record.mesh[rows]), times).exact().arrays
    )
    assert uneven["exact"] == pytest.approx(answers(model, record, times).exact().arrays["exact"], abs=1e-3)


def test_what_theory_lacks_is_said(record_of, answers):
    theory = answers(TennisBall(), record_of(TennisBall(), resolution=64))
    with pytest.raises(NoExactAnswer, match="one dimension, not 6"):
        theory.exact()
    with pytest.raises(NoExactAnswer, match="only moran on a chain"):
        theory.limits(Settings(1, "kushner", M=8))


def test_a_state_whose_mass_underflows_can_come_back(answers):
    mesh = even_mesh(3.0, 96)
    record = ContinuousRecord(20 * np.minimum(mesh, 2 - mesh)[:, None], mesh)
    found = answers(Wonham([0.5, 0.5], np.zeros((2, 2)), [-20, 20]), record, (1.0, 3.0)).exact().arrays
    assert found["exact"][:, 0] == pytest.approx([1, 0])
    assert found["exact_log_likelihood"] == pytest.approx(np.array([200, -200]) + np.log(0.5))


def test_a_potential_can_favour_a_state_that_is_many_rare_jumps_away(answers):
    """The last state is reached at a time of law gamma(30, rate), and then grows at the rate 400."""
    rate, generator = 0.01, np.diag(np.ones(30), 1) - np.diag(np.r_[np.ones(30), 0])
    model = PotentialChain(np.eye(31)[0], rate * generator, 400 * np.eye(31)[-1])
    found = answers(model, no_data(1.0)).exact().arrays
    assert found["exact_log_likelihood"][0] == pytest.approx(400 + 30 * np.log(rate / (rate + 400)), abs=1e-9)


def test_no_moran_variance_is_given_for_a_state_that_underflows(answers):
    generator = 1e-120 * (np.diag(np.ones(3), 1) - np.diag([1, 1, 1, 0]))
    theory = answers(PotentialChain([1, 0, 0, 0], generator, [0, 0, 0, 1000]), no_data(1.0))
    assert theory.exact().arrays["exact"][0, 0] == pytest.approx(3)
    with pytest.raises(NoExactAnswer, match="underflow"):
        theory.limits(Settings(1, "moran"))


def test_a_prior_too_vague_for_floating_point_is_refused(answers):
    mesh = np.linspace(0, 1, 17)
    record = ContinuousRecord(3 * mesh[:, None], mesh)
    found = answers(KalmanBucy(0, 1e12, 0), record).exact().arrays["exact"][0]
    assert found == pytest.approx([3, 9 + 1 / np.tanh(1)], rel=1e-6)
    with pytest.raises(NoExactAnswer, match="rounding spoils"):
        answers(KalmanBucy(0, 1e20, 0), record).exact()


@pytest.mark.parametrize("seed", range(4))
def test_long_steps_do_not_hide_their_error_behind_that_of_the_record(answers, seed):
    """The same broken line in 32 times as many steps is far nearer its true filter."""
    mesh, fine = np.linspace(0, 2000, 129), np.linspace(0, 2000, 2**17 + 1)
    Y = np.append(0, np.random.default_rng(seed).normal(0, mesh[1] ** 0.5, 128).cumsum())
    found, expected = (
        answers(KalmanBucy(), ContinuousRecord(np.interp(x, mesh, Y)[:, None], x)).exact().arrays
        for x in (mesh, fine)
    )
    for name in ("exact", "exact_log_likelihood"):
        assert (np.abs(found[name] - expected[name]) < found[f"{name}_error"]).all()


def test_the_steps_keep_up_with_a_sharp_sensor(answers):
    """On a straight line Y, each filter settles where its moves balance its weights."""
    mesh = np.linspace(0, 50, 9)
    record, rates = ContinuousRecord(30 * mesh[:, None], mesh), np.array([[-1, 1], [1, -1]])
    vectors = np.linalg.eigh(rates + np.diag([-1350, 450]))[1]
    found = answers(Wonham(h=[-30, 30]), record).exact().arrays
    share = vectors[1, -1] / vectors[:, -1].sum()
    assert abs(found["exact"][0, 0] - share) < found["exact_error"][0, 0] < (1 - share) / 10

    found = answers(KalmanBucy(0, 1, 0, 1, 2000), ContinuousRecord(0 * mesh[:, None], mesh)).exact().arrays
    assert abs(found["exact"][0, 1] - 1 / 2000) < found["exact_error"][0, 1] < 1e-4
    with pytest.raises(NoExactAnswer, match="too fast"):
        answers(KalmanBucy(0, 1, 0, 1, 1e6), record).exact()

import numpy as np
import pytest

from bips_core import Chain, Diffusion, ModelError, SettingsError, run_filter
from bips_core.models.continuous import PotentialChain, Wonham
from bips_core.settings import Settings

START, GENERATOR = [0.5, 0.3, 0.2], [[-1, 0.7, 0.3], [0.5, -1.5, 1], [0.2, 0.8, -1]]
CHAIN = PotentialChain(START, GENERATOR, [0, 1, 2.5])


def test_the_published_mean_mass_and_variance():
    N, replicas = 1000, 8000
    run = run_filter(CHAIN, horizon=1.0, N=N, replicas=replicas, seed=1)
    x, mass = run.estimate[:, 0, 0], np.exp(run.log_likelihood[:, 0] - 1.39069557)
    assert abs(np.average(x, weights=mass) - 1.45992761) < 4 * x.std() / replicas**0.5
    assert abs(mass.mean() - 1) < 4 * mass.std() / replicas**0.5
    assert N * x.var() == pytest.approx(0.845601, rel=4 * (2 / replicas) ** 0.5)
    assert (run.population == N).all() and run.ess == pytest.approx(N)


@pytest.mark.parametrize(
    ("model", "N"),
    [(PotentialChain(START, GENERATOR, [-3, 1, 0]), 1500), (Wonham(START, GENERATOR, [-1, 0, 1.5]), 3000)],
)
def test_variances_with_a_shift_and_with_data(model, N, problem):
    case, replicas = problem(model, times=(0.0, 0.37, 1.0), cdf=(0.0,)), 4000
    run = case.run(method="moran", N=N, replicas=replicas)
    limits = case.theory.limits(Settings(1, "moran")).arrays
    assert case.scores(run, case.theory.exact().arrays, "exact").max() < 4.5
    assert 100 * limits["asymptotic_variance_log_likelihood"].max() < N
    margin = {"rel": 4.5 * (2 / replicas) ** 0.5, "abs": 1e-9}
    assert N * run.estimate.var(axis=0) == pytest.approx(limits["asymptotic_variance"], **margin)
    assert N * run.log_likelihood.var(axis=0) == pytest.approx(
        limits["asymptotic_variance_log_likelihood"], **margin
    )


@pytest.mark.parametrize("N", [1, 3])
def test_the_mass_is_unbiased_for_few_particles(N, problem):
    case = problem(PotentialChain(START, GENERATOR, [-1, 1, 0.5]))
    assert case.scores(case.run(N=N, replicas=40_000), case.theory.exact().arrays, "exact").max() < 4.5


def test_a_replica_does_not_depend_on_how_many_are_run():
    few, many = (run_filter(CHAIN, horizon=1.0, N=100, replicas=replicas) for replicas in (3, 200))
    assert (few.estimate == many.estimate[:3]).all()


def test_a_chain_with_nothing_to_do():
    run = run_filter(PotentialChain([0, 1], [[0, 0], [0, 0]], [-2, -2]), horizon=3.0, N=10, quantiles=[0.5])
    assert run.estimate.tolist() == [[[1, 1, 1]]] and run.log_likelihood == pytest.approx(-6)


def test_a_chain_whose_potential_is_a_method():
    class Own(Chain):
        def potential(self, x):
            return np.array([0, 1, 2.5])[x]

    own, built_in = (run_filter(model, horizon=1.0, N=50) for model in (Own(START, GENERATOR), CHAIN))
    assert (own.estimate == built_in.estimate).all()


class Still(Diffusion):
    """Particles that never move: on any mesh, the Moran system of a chain without jumps."""

    def __init__(self, rates):
        self.rates = np.array(rates)

    def initial(self, rng, n):
        return rng.choice(3, n, p=START)

    def drift(self, x):
        return 0

    def diffusion(self, x):
        return 0

    def potential(self, x):
        return self.rates[x.astype(int)]


def test_the_mesh_system_has_the_variance_of_the_exact_one(problem):
    N, replicas = 400, 4000
    run = problem(Still([0, 1, 2.5])).run(N=N, M=2, replicas=replicas)
    limits = problem(PotentialChain(START, np.zeros((3, 3)), [0, 1, 2.5])).theory.limits(Settings(1, "moran"))
    expected = limits.arrays["asymptotic_variance"]
    assert N * run.estimate.var(axis=0) == pytest.approx(expected, rel=4.5 * (2 / replicas) ** 0.5)


def test_rates_that_cannot_be_simulated_are_refused():
    with pytest.raises(SettingsError, match="raise M"):
        run_filter(Still([0, 1, 1e9]), horizon=1.0, N=100, M=2)
    with pytest.raises(ModelError, match=r"Still\.potential at step 1 gave a rate of nan"):
        run_filter(Still([0, 1, np.nan]), horizon=1.0, N=100, M=2)
    with pytest.raises(SettingsError, match="overflow"):
        run_filter(Wonham(), np.linspace(0, 1000, 9), horizon=1.0, N=10, method="moran")

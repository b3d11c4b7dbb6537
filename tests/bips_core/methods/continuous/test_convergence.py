import numpy as np
import pytest

from bips_core import Diffusion
from bips_core.interface.checked_model import TILE
from bips_core.laws import LAWS
from bips_core.models.continuous import Benes, KalmanBucy, OuArctan, PotentialChain, Wonham
from bips_core.settings import Settings

METHODS = ["kushner", "zakai", "moran"]
PLANE = KalmanBucy([1, -1], [0.5, 0.2], [[-0.5, 1], [-1, 0]], [[0.3], [1]], [[1, 0], [0.5, 0.5]])
CHAIN = PotentialChain([0.5, 0.3, 0.2], [[-1, 0.7, 0.3], [0.5, -1.5, 1], [0.2, 0.8, -1]], [0, 1, 2.5])


class Wobbly(Diffusion):
    """Noise that depends on the state, so that the three schemes differ."""

    def initial(self, rng, n):
        return rng.uniform(0, 1, n)

    def drift(self, x):
        return 1 - 2 * x

    def diffusion(self, x):
        return 1 + 0.7 * np.sin(2 * x)


class SeenWobbly(Wobbly):
    def h(self, x):
        return np.tanh(2 * x)


class WeighedWobbly(Wobbly):
    def potential(self, x):
        return 0.5 - x * x


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [KalmanBucy(initial_mean=1), PLANE, Benes(), Wonham()], ids=repr)
def test_each_method_converges_to_the_exact_filter(model, method, problem):
    case = problem(model)
    exact, errors, gaps = case.theory.exact().arrays, [], []
    meshless = (method, type(model)) == ("moran", Wonham)
    for N, M in [(125, 8), (4000, 128)]:
        options = {} if meshless else {"M": M} | ({"substeps": 1} if method == "zakai" else {})
        run = case.run(method=method, N=N, replicas=16, **options)
        errors.append(np.sqrt(np.mean((run.estimate - exact["exact"]) ** 2)))
        if not meshless:
            limit = case.theory.at_size(Settings(1, method, **options)).arrays
            parts = ("", "_log_likelihood")
            gaps.append(max(np.abs(limit[f"discretised{p}"] - exact[f"exact{p}"]).max() for p in parts))
    assert errors[1] < errors[0] / 2
    if meshless:
        assert case.scores(run, exact, "exact").max() < 5
    else:  # the replicas resolve what is left of the discretisation, so it is taken apart
        assert case.scores(run, limit, "discretised").max() < 5
        assert gaps[1] < gaps[0] / 4


CASES = [
    *[(SeenWobbly(), method, {"scheme": s}) for method in METHODS for s in ("euler", "milstein", "heun")],
    *[(WeighedWobbly(), method, {}) for method in METHODS],
    *[(OuArctan(), "kushner", {"law": law, "period": 1 + k % 3}) for k, law in enumerate(LAWS)],
    (OuArctan(), "kushner", {"period": 0}),
    (OuArctan(), "kushner", {"ess_threshold": 0.99}),
    (OuArctan(), "kushner", {"weights": "polynomial"}),
    (Wonham(), "kushner", {"weights": "polynomial"}),
    (Wonham(), "zakai", {"substeps": 2}),
    (CHAIN, "kushner", {}),
    (PLANE, "moran", {"scheme": "heun"}),
]


@pytest.mark.parametrize(("model", "method", "options"), CASES)
def test_particles_are_unbiased_for_their_discretised_model(model, method, options, problem):
    case = problem(model, times=(0.0, 0.6, 1.0))
    run = case.run(method=method, N=20, M=4, replicas=8000, **options)
    limit = case.theory.at_size(Settings(1, method, M=4, **options)).arrays
    assert case.scores(run, limit, "discretised").max() < 4.5


def test_that_comparison_tells_schemes_apart(problem):
    case = problem(SeenWobbly())
    run = case.run(method="kushner", N=20, M=4, replicas=8000, scheme="milstein")
    limit = case.theory.at_size(Settings(1, "kushner", M=4)).arrays
    assert case.scores(run, limit, "discretised").max() > 10


@pytest.mark.parametrize("method", METHODS)
def test_a_population_larger_than_a_tile(method, problem):
    case = problem(OuArctan(), cdf=(0.4,), quantiles=(0.8,))
    run = case.run(method=method, N=2 * TILE + 1, M=4, replicas=24)
    assert case.scores(run, case.theory.at_size(Settings(1, method, M=4)).arrays, "discretised").max() < 5


def test_the_pathwise_filter_needs_no_smooth_h(problem):
    class Sign(Wobbly):
        def h(self, x):
            return np.sign(x - 0.5)

    case = problem(Sign())
    pathwise = case.run(method="moran", N=500, M=16, replicas=200).estimate
    direct = case.run(method="zakai", N=500, M=16, substeps=1, replicas=200).estimate
    error = np.sqrt((pathwise.var(axis=0) + direct.var(axis=0)) / 200)
    assert (np.abs(pathwise.mean(axis=0) - direct.mean(axis=0)) < 4 * error).all()


@pytest.mark.parametrize("method", METHODS)
def test_one_particle_and_clouds(method, problem):
    case = problem(OuArctan())
    assert np.isfinite(case.run(method=method, N=1, M=4, replicas=50).estimate).any()
    run = case.run(method=method, N=50, M=8, replicas=3, clouds=[1])
    means = np.nansum(run.extras["cloud"][0, :, :, 0] * run.extras["cloud_weight"][0], axis=1)
    assert means == pytest.approx(run.estimate[1, :, 0])

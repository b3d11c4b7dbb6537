import numpy as np
import pytest
import xarray as xr

import sweeps
from bips_core.models.discrete import LocalLevel

STEPS = 20


def branching(synthetic, law, offspring, N=100):
    """The population after 20 selections, in each of which `offspring` draws the next from the last."""
    ds = synthetic([N], laws=[law], replicas=6000).assign_coords(step=("time", [STEPS]))
    rng, population = np.random.default_rng(0), ds.population.values
    for _ in range(STEPS):
        population = offspring(rng, population)
    ds["population"][:] = population
    ds["status"][:] = np.where(population[..., 0] == 0, 2, 1)
    return ds


def halves(rng, n):
    """Bernoulli branching with weights of 1/2 and 3/2."""
    return n - n // 2 + rng.binomial(n, 0.5) - rng.binomial(n % 2, 0.5)


def test_poisson_branching_attains_its_bound(synthetic, named):
    ds = branching(synthetic, "poisson", lambda rng, n: rng.poisson(n), N=40)
    found = [named(ds, name)[0] for name in ("population_martingale", "population_bound", "extinction")]
    assert [(c.expected, c.verdict) for c in found] == [(1, "agrees"), (20, "agrees"), (0.5, "faster")]
    assert found[2].measured == pytest.approx(float((ds.status == 2).mean()))


def test_the_counter_example_grows_as_a_quarter_of_the_steps(synthetic, named):
    ds = branching(synthetic, "bernoulli", halves)
    ds["asymptotic_variance_population"] = STEPS / 4
    assert named(ds, "population_bound")[0].verdict == named(ds, "population_variance")[0].verdict == "agrees"
    ds["asymptotic_variance_population"] = STEPS / 6
    assert named(ds, "population_variance")[0].verdict == "disagrees"


@pytest.mark.parametrize(
    ("law", "offspring", "name"),
    [
        ("poisson", lambda rng, n: rng.poisson(0.99 * n), "population_martingale"),
        ("bernoulli", lambda rng, n: rng.poisson(n), "population_bound"),
    ],
)
def test_faulty_laws_disagree(synthetic, named, law, offspring, name):
    assert named(branching(synthetic, law, offspring, N=200), name)[0].verdict == "disagrees"


def test_deaths_count_against_a_law_once_another_shows_the_weights_to_be_positive(synthetic, named):
    ds = branching(synthetic, "poisson", lambda rng, n: rng.poisson(n) * (rng.random(n.shape) > 0.02), N=200)
    (alone,) = named(ds, "extinction")
    assert alone.verdict == "inconclusive" and 'add law = "systematic"' in alone.note
    both = xr.concat([ds, branching(synthetic, "systematic", lambda rng, n: n, N=200)], "law", "minimal")
    assert named(both, "extinction")[0].verdict == "disagrees"


def test_weights_that_are_all_zero_are_not_blamed_on_poisson_branching(named, tmp_path):
    class Window(LocalLevel):
        def log_likelihood(self, t, x, y):
            return np.where(np.abs(y - x) < 1, 0.0, -np.inf)

    spec = {"model": Window(0, 1, 0.5), "data": {"values": [0.2, 1.9, 3.3, 0.8, 2.6]}, "replicas": 3000}
    spec |= {"grid": {"N": 16, "law": "poisson"}, "output": {"theory": False}}
    ds = sweeps.run(spec, tmp_path / "a.zarr", workers=0, progress=False).load()
    for name in ("population_martingale", "population_bound", "extinction"):
        (check,) = named(ds, name)
        assert not check.low / 1.15 < check.expected < check.high * 1.15
        assert check.verdict == "inconclusive" and "positive weights" in check.note


def test_fixed_populations_have_no_such_checks(synthetic, named):
    assert not named(branching(synthetic, "systematic", lambda rng, n: n), "population_martingale")

import numpy as np
import pytest

from bips_core import run_filter
from bips_core.models.continuous import OuArctan
from bips_core.settings import Status

ZAKAI = {"method": "zakai", "horizon": 1.0, "M": 8}


def test_the_mass_is_the_population_and_the_likelihood(problem):
    run = problem(OuArctan()).run(method="zakai", N=2, M=16, replicas=200)
    assert (run.extras["mass"] == run.population / 2).all()
    assert np.exp(run.log_likelihood) == pytest.approx(run.extras["mass"])
    dead = run.status == Status.DIED_OUT
    assert 0 < dead.sum() < 200 and ((run.population[:, -1] == 0) == dead).all()


def test_the_cap_stops_only_the_replicas_that_pass_it():
    run = run_filter(OuArctan(), np.linspace(0, 2, 65), N=20, cap=45, replicas=200, times=[0, 1], **ZAKAI)
    capped = run.status == Status.PASSED_CAP
    assert 0 < capped.sum() < 200
    assert np.isnan(run.extras["mass"][capped, 1]).all() and np.isnan(run.log_likelihood[capped, 1]).all()
    assert (run.population[~capped] <= 45).all() and np.isfinite(run.estimate[~capped]).all()
    assert (run.extras["mass"][:, 0] == 1).all()


@pytest.mark.parametrize(("end", "status"), [(200, 3), (1e7, 3), (-1e7, 2)])
def test_vast_weights_take_no_memory(end, status, peak_memory):
    def run():
        return run_filter(OuArctan(initial_mean=10), np.linspace(0, end, 65), N=1000, replicas=16, **ZAKAI)

    run()  # compiling takes memory of its own
    result, peak = peak_memory(run)
    assert (result.status == status).all() and peak < 10e6

import numpy as np
import pandas as pd
import pytest

from bips_core import ModelError, SettingsError, run_filter
from bips_core.models import MODELS

LEVEL, Y = MODELS["local_level"](), [0.3, np.nan, 1.1]


def test_shapes_and_labels():
    run = run_filter(LEVEL, Y, N=1e2, law="Bernoulli", period=1, replicas=7, seed=1)
    assert run.times.tolist() == [0, 1, 2] and run.statistics == ("x", "x^2")
    assert run.estimate.shape == (7, 3, 2) and (run.status == 1).all() and (run.seconds > 0).all()
    assert run.log_likelihood.shape == run.population.shape == run.ess.shape == (7, 3)


@pytest.mark.parametrize("law", ["systematic", "poisson"])
def test_a_replica_depends_on_the_seed_and_not_on_how_many_are_run(law):
    few, many, other = (
        run_filter(LEVEL, Y, N=3000, law=law, replicas=replicas, seed=seed).estimate
        for replicas, seed in [(7, 1), (12, 1), (7, 2)]
    )
    np.testing.assert_array_equal(few, many[:7])
    assert len(np.unique(np.concatenate([many, other])[:, -1, 0])) == 19


@pytest.mark.parametrize("y", [np.array(Y)[:, None], pd.Series(Y), np.ma.masked_equal([0.3, 9, 1.1], 9)])
def test_observations_in_other_forms(y):
    np.testing.assert_array_equal(run_filter(LEVEL, y, N=9).estimate, run_filter(LEVEL, Y, N=9).estimate)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"N": 0}, "N: must be a whole number"),
        ({"N": 2.5}, "N: must be a whole number"),
        ({"N": 2**40}, "N: must be at most"),
        ({"law": "bernouilli"}, 'did you mean "bernoulli"'),
        ({"perod": 2}, 'did you mean "period"'),
        ({"period": -1}, "period: must be a whole number"),
        ({"ess_threshold": 50}, "share of the population"),
        ({"bandwidth": np.nan}, "finite number"),
        ({"schedule": [1, 0]}, "positive"),
        ({"M": 16}, "no use for it"),
        ({"method": "zakai"}, "a model in discrete time"),
        ({"times": [3]}, "from 0 to 2"),
        ({"times": [0.5]}, "whole numbers"),
        ({"times": ["first"]}, "or numbers"),
        ({"times": "first"}, '"all", "last" or a list'),
        ({"quantiles": [50]}, "between 0 and 1"),
        ({"cdf": [1, 1]}, "none repeated"),
        ({"clouds": [1]}, "replicas from 0 to 0"),
        ({"y": []}, "y: must have a row"),
        ({"y": [1, np.inf]}, "y: must have a row"),
        ({"y": ["a"]}, "y: must be an array of numbers"),
        ({"y": None}, "y: must have a row"),
        ({"steps": 2}, "steps: has no meaning"),
        ({"horizon": 2.0}, "horizon: has no meaning"),
        ({"children": 2}, 'only with mutation = "branching"'),
        ({"start": {"initial_mean": 5}}, "start: must be a model"),
        ({"model": MODELS["genetic"]()}, "give steps in place of y"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SettingsError, match=message):
        run_filter(**{"model": LEVEL, "y": Y, "N": 10} | arguments)


@pytest.mark.parametrize("origin", [1.0, 36_000.0, 1.7e9])
def test_continuous_times_are_the_meshs_own(origin):
    mesh, y = np.arange(801) / 800, np.random.default_rng(0).normal(0, 0.1, 801).cumsum()
    asked = np.arange(11) / 10
    usual, shifted = (
        run_filter(MODELS["kalman_bucy"](), y, mesh=start + mesh, times=start + asked, N=20, M=10)
        for start in (0.0, origin)
    )
    np.testing.assert_array_equal(shifted.times, origin + asked)
    np.testing.assert_allclose(shifted.estimate, usual.estimate, atol=1e-3)
    assert run_filter(MODELS["kalman_bucy"](), y, mesh=origin + mesh, N=1, M=1).times == [origin + 1]


def test_a_class_is_no_model():
    with pytest.raises(ModelError, match="not an instance"):
        run_filter(MODELS["local_level"], Y, N=10)

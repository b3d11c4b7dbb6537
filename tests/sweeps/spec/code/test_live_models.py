"""A model that is handed over as an object, as from a notebook."""

import functools
import subprocess
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats

from bips_core import MODELS, Model
from sweeps import SweepError
from sweeps.spec.code.live import fingerprint


@dataclass
class Walk(Model):
    scale: object = 1.0

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x

    def log_likelihood(self, t, x, y):
        return -x * x


@dataclass
class Percent(Walk):
    def __post_init__(self):
        self.scale /= 100


class Plain(Model):
    initial, transition, log_likelihood = Walk.initial, Walk.transition, Walk.log_likelihood


class Scaled(Plain):
    def __init__(self, scale=1.0):
        self.scale = scale


class Rescaled(Plain):
    __slots__ = ("scale",)

    def __init__(self, scale=1.0):
        self.scale = scale / 2


def using(thing):
    class Uses(Walk):
        def log_likelihood(self, t, x, y):
            return thing(x)

    return Uses


def times(factor):
    return lambda x: factor * x


@pytest.mark.parametrize(
    "make",
    [
        times,
        lambda k: stats.norm(0, k).logpdf,
        lambda k: stats.poisson(k).cdf,
        lambda k: interpolate.interp1d([0, 1], [0, k]),
        lambda k: np.poly1d([k, 0]),
        lambda k: np.vectorize(times(k), otypes=[float]),
        lambda k: functools.cache(times(k)),
        lambda k: functools.partial(np.multiply, k),
        lambda k: [np.tanh, np.arctan][k - 1],
        lambda k: pd.Series([0.0, k], [0.0, 0.5]).get,
        lambda k: (lambda settings: lambda x: settings.k * x)(SimpleNamespace(k=k)),
    ],
)
def test_the_hash_follows_what_a_class_refers_to_and_not_its_use(make):
    first, again, other = (using(make(k)) for k in (1, 1, 2))
    before = fingerprint(first)
    first().log_likelihood(0, 0.5, 0.0)
    np.random.random()  # scipy's laws hold this generator
    assert before == fingerprint(first) == fingerprint(again) != fingerprint(other)


def test_a_scripts_class_still_sees_its_globals_after_a_sweep(tmp_path):
    script = """
import bips_core, sweeps

class Constant(bips_core.MODELS["local_level"]):
    def log_likelihood(self, t, x, y):
        return 0 * x - LEVEL

for LEVEL, workers in [(1, 0), (2, 0), (3, 1)]:
    spec = {"replicas": 1, "model": Constant, "data": {"values": [0]}, "grid": {"N": 1}}
    print(sweeps.run(spec, f"{LEVEL}.zarr", workers=workers).log_likelihood.values.item())
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["-1.0", "-2.0", "-3.0"], done.stderr


def test_a_parameter_reaches_the_model_as_it_was_given(resolved, spec):
    for given in (np.array([0.5, 2.0]), [0.5, 2.0]):
        built = resolved(spec | {"model": Walk(given)}).model.build({})
        assert type(built.scale) is type(given) and list(built.scale) == [0.5, 2.0]
    sweep = resolved(spec | {"model": Walk, "grid": {"N": 1, "model": {"scale": np.eye(2)}}})
    assert (2 * sweep.model.build({"scale": sweep.axes[-1].values[1]}).scale).tolist() == [0, 2]


def test_an_instance_that_its_fields_do_not_rebuild_is_refused(resolved, spec):
    changed = Walk()
    changed.drift = 2.0
    for model in (Percent(50), changed, Rescaled(2.0)):
        with pytest.raises(SweepError, match="cannot be made again from its fields"):
            resolved(spec | {"model": model})


@pytest.mark.parametrize("name", ["local_level", "linear_gaussian", "growth", "stochastic_volatility"])
def test_a_built_in_instance_is_the_built_in_model(resolved, spec, name):
    assert (
        resolved(spec | {"model": MODELS[name]()}).identity()
        == resolved(spec | {"model": {"name": name}}).identity()
    )


def test_an_instance_of_a_class_that_is_no_dataclass_is_accepted(resolved, spec):
    assert resolved(spec | {"model": Plain()}).identity() == resolved(spec | {"model": Plain}).identity()
    assert resolved(spec | {"model": Scaled(3.0)}).model.build({}).scale == 3.0

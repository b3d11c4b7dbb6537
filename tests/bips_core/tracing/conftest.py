import importlib.util
from pathlib import Path

import numpy as np
import pytest

from bips_core.numerics.rng import keyed_rng
from bips_core.tracing.draws import ReplayingRng
from bips_core.tracing.traced import TracedFunction


def _load(name):
    spec = importlib.util.spec_from_file_location(name, Path(__file__).with_name(f"{name}.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


GALLERY = _load("tracing_gallery").GALLERY


def pytest_generate_tests(metafunc):
    if "gallery_name" in metafunc.fixturenames:
        metafunc.parametrize("gallery_name", GALLERY)


@pytest.fixture
def gallery():
    return GALLERY


@pytest.fixture(autouse=True)
def _as_in_a_filter():
    with np.errstate(all="ignore"):
        yield


class Traced(TracedFunction):
    """`function(rng, x, *values)`, with a list of its values at the steps for each further argument."""

    def __init__(self, function, sample, *columns):
        super().__init__(function, sample, columns, len(columns[0]) if columns else 1, set())

    def at(self, x, step=0, seed=0):
        assert self.obstacle is None, self.obstacle
        return self(step, keyed_rng(seed), x.copy())

    def by_kernel(self, x, step=0):
        """With no help from numpy."""
        assert self.obstacle is None, self.obstacle
        lanes = keyed_rng(0).bit_generator.random_raw(128)
        results, draws = self.programs[self.program_at[step]].attempt(self.row_at[step], lanes, x, logs=True)
        return results and results[0], ReplayingRng(draws, keyed_rng(1))


@pytest.fixture
def traced():
    return Traced

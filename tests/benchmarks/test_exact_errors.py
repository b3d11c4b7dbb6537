import importlib
from pathlib import Path

import pytest


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("exact_errors")


def test_the_stated_errors_hold_on_the_first_random_models(benchmark):
    assert benchmark.summary([benchmark.trial(seed) for seed in range(7)])


def test_a_stated_error_that_is_too_small_is_caught(benchmark, monkeypatch):
    monkeypatch.setattr("bips_core.exact.discrete.quadrature._SAFETY", 1e-9)
    monkeypatch.setattr("bips_core.exact.discrete.quadrature._IRRELEVANT", 1e-4)
    assert not benchmark.summary([benchmark.trial(5)])

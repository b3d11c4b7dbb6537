import importlib
from pathlib import Path

import numpy as np


def test_every_row_agrees_with_a_small_simulation(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    benchmark = importlib.import_module("variances")
    for name, model, y, options in benchmark.CASES:
        exact, simulated, error = benchmark.compared(model, y, options, N=200, replicas=2500)
        assert (np.abs(exact - simulated) < 4.5 * error).all(), (name, options)

from dataclasses import dataclass

import pytest

import bips_core
from sweeps.running import load
from sweeps.work.limits import largest_task


@dataclass
class ManyDraws(bips_core.Model):
    draws: int = 1
    at_once: bool = True

    def initial(self, rng, n):
        return rng.normal(size=n)

    def transition(self, rng, t, x):
        if self.at_once:
            return x + rng.normal(size=(len(x), self.draws)).mean(axis=1)
        return x + sum(rng.normal(size=len(x)) for _ in range(self.draws)) / self.draws

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2


@pytest.mark.parametrize(("sampling", "at_once"), [("sqmc", True), ("sqmc", False), ("random", True)])
def test_the_estimate_of_memory_allows_for_a_moves_draws(tmp_path, peak_memory, sampling, at_once):
    options = {"N": 8192, "sampling": sampling}
    spec = {"replicas": 1, "model": {"name": ManyDraws, "at_once": at_once}, "data": {"values": [0.5, 1.0]}}
    swept = {"model": {"draws": [2, 300]}} if sampling == "sqmc" else {}
    spec["model"] |= {} if swept else {"draws": 300}
    sweep, _ = load(spec | {"grid": options | swept}, tmp_path / "s.zarr")

    def run():  # the estimate must hold for numpy, which needs the more memory
        return bips_core.run_filter(ManyDraws(300, at_once), [0.5, 1.0], trace=False, **options)

    run()
    used = peak_memory(run)[1]
    # The trial, on N / 8 particles, also counts about 0.1 MB of Python objects that await reuse.
    assert used <= largest_task(sweep)[0] <= 2.5 * used + 8 * 0.1e6

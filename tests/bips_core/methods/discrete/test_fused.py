import gc

import numpy as np
import pytest

from bips_core import Model, ModelError, run_filter
from bips_core.methods import discrete
from bips_core.models.discrete import LocalLevel

Y = [0.3, -0.6, np.nan, 1.1, 0.4, 1.5, 0.2]


class Boxed(LocalLevel):
    """Most replicas of a few particles die out, each at a step of its own."""

    def log_likelihood(self, t, x, y):
        return np.where(abs(x - y) < 0.8, -(x**2), -np.inf)


class Named(LocalLevel):
    def statistics(self, x):
        return {"sign": np.sign(x)}


class Counts(Model):
    def initial(self, rng, n):
        return rng.integers(3, size=(n, 3))

    def transition(self, rng, t, x):
        x += rng.integers(-1, 2, x.shape)
        return x

    def log_likelihood(self, t, x, y):
        return -abs(x[:, 0] - y)


@pytest.mark.parametrize("times", ["all", [1, 4]])
@pytest.mark.parametrize(("model", "N"), [(LocalLevel(), 700), (Boxed(), 3), (Named(), 50), (Counts(), 50)])
def test_it_gives_the_bits_of_the_separate_stages(model, N, times, monkeypatch):
    steps, step = [], discrete.fused._step
    monkeypatch.setattr(discrete.fused, "_step", lambda *given: steps.append(1) or step(*given))
    fused, count = run_filter(model, Y, N=N, replicas=40, times=times), len(steps)
    monkeypatch.setattr(discrete, "can_fuse", lambda block: False)
    staged = run_filter(model, Y, N=N, replicas=40, times=times)
    assert len(steps) == count and (count > 0) == (type(model) is not Named or times != "all")
    assert set(fused.status) == ({1, 2} if N == 3 else {1})
    for name in ("estimate", "log_likelihood", "ess", "population", "status"):
        np.testing.assert_array_equal(getattr(fused, name), getattr(staged, name), strict=True)


@pytest.mark.parametrize(
    ("result", "problem"),
    [(lambda x: x * np.nan, "gave a log-weight of NaN"), (lambda x: x[1:], "returned shape")],
)
def test_a_late_fault_is_still_named(result, problem):
    class Late(LocalLevel):
        def log_likelihood(self, t, x, y):
            return result(x) if t == 4 else -(x**2)

    with pytest.raises(ModelError, match=f"log_likelihood at step 4 {problem}"):
        run_filter(Late(), Y, N=100)


def test_a_move_that_reshapes_its_states_in_place_is_refused():
    class Folding(LocalLevel):
        def transition(self, rng, t, x):
            if t == 3:
                x.shape = (-1, 2)
            return x

    with pytest.raises(ModelError, match="transition at step 3 returned shape"):
        run_filter(Folding(), Y, N=100)


def test_a_run_leaves_its_arrays_to_no_collector():
    """Only our own objects are counted: other tests leave threads that make garbage too."""
    run_filter(LocalLevel(), Y, N=100, replicas=4)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run_filter(LocalLevel(), Y, N=100, replicas=4)
        gc.collect()
        assert [each for each in gc.garbage if str(type(each).__module__).startswith("bips_core")] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()

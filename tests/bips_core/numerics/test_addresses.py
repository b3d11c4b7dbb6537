"""A result's bits do not depend on where its arrays lie in memory."""

import numpy as np
import pytest

from bips_core import run_filter
from bips_core.engine.segments import exponentiate
from bips_core.laws import LAWS
from bips_core.laws.multinomial import _split_means
from bips_core.models import MODELS


def _weight_sums(values, out):
    sums = np.empty((3, 1))
    exponentiate(values, np.array([0, len(values)]), out, sums)
    return sums.tobytes()


def _fraction_sums(values, out):
    n, totals = len(values), np.empty(1)
    _split_means(
        values, np.array([0, n]), np.array([-0.7]), np.empty(n, np.int32), out, totals, np.array([n])
    )
    return totals.tobytes()


@pytest.mark.parametrize("sums", [_weight_sums, _fraction_sums])
def test_sums_are_the_same_beside_their_terms_and_far_from_them(sums):
    rng, memory = np.random.default_rng(1), np.empty(1000)
    for n in np.repeat(range(2, 70), 5):
        memory[:n] = -rng.exponential(size=n)
        assert len({sums(memory[:n], memory[start : start + n]) for start in (n, n + 3, 900)}) == 1


@pytest.mark.parametrize("law", LAWS)
def test_small_filters_repeat_while_the_heap_changes(law):
    rng, model, held = np.random.default_rng(1), MODELS["local_level"](), []
    for N in (5, 9, 21):
        found = set()
        for _ in range(12):
            held = held[::2] + [np.empty(N) for _ in range(rng.integers(20))]
            run = run_filter(model, [0.3, -0.2, 1.1], N=N, law=law, seed=1)
            found.add(run.estimate.tobytes() + run.log_likelihood.tobytes())
        assert len(found) == 1

"""Where a model's optional methods are tested: at the states that the data lead to, and at every step that
differs from the earlier ones."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.probe import sample_states
from bips_core.interface.record import Record, spread_steps
from bips_core.numerics.arrays import Array

DRAWS = 4096  # in one statistical test
FEW = 256  # states that show whether one step differs from another
_KEPT_STEPS, _FURTHEST = 16, 4096  # of the small filter that follows the data


@np.errstate(all="ignore")
def likely_states(model: Any, record: Record) -> Array:
    """DRAWS states in random order: half from the initial law, and half from a filter along the record."""
    calls, rng = CheckedModel(model), np.random.default_rng(1)  # the initial states have used the seed 0
    initial = sample_states(model, DRAWS // 2)
    x, visited = initial[:FEW].copy(), []
    kept = spread_steps(min(record.steps, _FURTHEST), _KEPT_STEPS)
    with suppress(ModelError):  # the run itself reports it
        for t, y in enumerate(record.observations[: max(kept, default=0) + 1]):
            if t:
                x = calls.move("transition", t, partial(model.transition, rng, t), x)
            if y is not None:
                logs = calls.values("log_likelihood", t, partial(_log_likelihood, model, t, y), x)
                if not np.isfinite(logs.max()):
                    break
                running = np.exp(logs - logs.max()).cumsum()
                x = x[running.searchsorted(rng.random(FEW) * running[-1], "right").clip(max=FEW - 1)]
            if t in kept:
                visited.append(x.copy())
    later = np.concatenate(visited or [initial])
    return np.concatenate([initial, later[rng.integers(len(later), size=DRAWS // 2)]])[rng.permutation(DRAWS)]


def _log_likelihood(model: Any, t: int, y: Any, x: Array) -> Array:
    return model.log_likelihood(t, x, y)


def distinct_steps(
    steps: Iterable[int], describe: Callable[[np.random.Generator, int], Iterable[Any]]
) -> Iterator[int]:
    """The steps at which `describe(rng, t)`, always from one seed, gives numbers that no earlier step gave.

    It should return what both of the methods under test give, since either may change alone.
    """
    rng, seen = np.random.default_rng(0), set()
    start = rng.bit_generator.state
    for t in steps:
        rng.bit_generator.state = start
        if (found := hash(tuple(np.asarray(part).tobytes() for part in describe(rng, t)))) not in seen:
            seen.add(found)
            yield t


def rounded(values: Any) -> Array:
    """For numbers of about unit size, which two steps may round differently and yet be alike."""
    return np.round(values, 4) + 0.0

"""Try a model on a few states: to learn their shape and type, and to catch faults that would be silent."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bips_core.arrays import Array
from bips_core.engine.calls import Calls
from bips_core.errors import ModelError
from bips_core.model import Chain, MeanFieldModel, Model, Signal
from bips_core.record import Record

_STATES = 7  # unlike any likely dimension, so that a transposed result is caught


def sample_states(model: Signal) -> Array:
    if isinstance(model, Chain):
        return np.arange(_STATES) % len(model.initial)
    return Calls(model).initial(model.initial, np.random.default_rng(0), _STATES)  # type: ignore[attr-defined]


def check_conduct(model: Signal, record: Record) -> None:
    """Refuse a model that draws from another generator than `rng`, or whose rows depend on each other."""
    x, name = sample_states(model), type(model).__name__
    draws: dict[str, Callable[[], Any]] = {"initial": lambda: sample_states(model)}
    rowwise = {
        key: getattr(model, key) for key in ("drift", "h", "potential") if callable(getattr(model, key, None))
    }
    if isinstance(model, Model):
        if record.steps > 1 and not isinstance(model, MeanFieldModel):
            draws["transition"] = lambda: model.transition(np.random.default_rng(0), 1, x.copy())
        t = next((t for t in range(record.steps) if not record.is_missing(t)), None)
        rowwise = (
            {}
            if t is None
            else {"log_likelihood": lambda x: model.log_likelihood(t, x, record.observation(t))}
        )
    for method, draw in draws.items():
        if _differ(draw, draw):
            raise ModelError(
                f"{name}.{method} does not repeat its draws from one seed; draw only from its rng"
            )
    for method, function in rowwise.items() if not isinstance(model, Chain) else ():
        if _differ(lambda f=function: f(x.copy())[:5], lambda f=function: f(x[:5].copy())):  # type: ignore[misc]
            raise ModelError(
                f"{name}.{method} gives a particle a value that depends on the others. The rows of x belong"
                " to many replicas, so do not normalise, sum or take a maximum over them"
            )


def _differ(first: Callable[[], Any], second: Callable[[], Any]) -> bool:
    with suppress(Exception):  # the run itself reports an error or a wrong shape, with its step
        return not np.allclose(first(), second(), rtol=1e-5, atol=1e-9, equal_nan=True)
    return False

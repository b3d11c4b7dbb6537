"""Try a model on a few states: to learn their shape and type, and to catch faults that would be silent."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.calls import Calls
from bips_core.interface.model import Chain, MeanFieldModel, Model, Signal
from bips_core.interface.record import Record
from bips_core.interface.truncation import check_whole_states
from bips_core.numerics.arrays import Array

_STATES = 7  # unlike any likely dimension, so that a transposed result is caught
_Method = Callable[[Array], Array]
_Draw = Callable[[int, Array], Array]  # from a seed


def sample_states(model: Signal, n: int = _STATES) -> Array:
    if isinstance(model, Chain):
        return np.arange(n) % len(model.initial)
    return Calls(model).initial(model.initial, np.random.default_rng(0), n)  # type: ignore[attr-defined]


class Trial:
    """A key by which to remember what was learnt of one model and record, which need not be hashable."""

    def __init__(self, model: Signal, record: Record) -> None:
        self.model, self.record = model, record

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and other.model is self.model and other.record is self.record


def check_conduct(model: Any, record: Record) -> None:
    """Refuse a model that draws from another generator than `rng`, or whose rows depend on each other."""
    x = sample_states(model)
    rowwise: dict[str, _Method] = {"statistics": lambda x: np.stack(list(model.statistics(x).values()), 1)}
    rowwise |= {name: getattr(model, name) for name in ("drift", "h", "potential") if hasattr(model, name)}
    draws: dict[str, _Draw] = {"initial": lambda seed, x: model.initial(np.random.default_rng(seed), len(x))}
    if isinstance(model, Model):
        if (t := next((t for t in range(record.steps) if not record.is_missing(t)), None)) is not None:
            rowwise["log_likelihood"] = lambda x: model.log_likelihood(t, x, record.observation(t))
        if record.steps > 1 and not isinstance(model, MeanFieldModel):
            draws["transition"] = lambda seed, x: model.transition(np.random.default_rng(seed), 1, x.copy())
    for is_faulty, fault in _FAULTS.items():
        for name, method in (rowwise if is_faulty is _depends_on_others else draws).items():
            faulty = False
            with suppress(Exception):  # the run itself reports an error or a wrong shape, with its step
                faulty = is_faulty(method, x)
            if faulty:
                raise ModelError(f"{type(model).__name__}.{name} {fault}")
    if isinstance(model, Model) and x.dtype.kind in "iu":
        check_whole_states(model, record, sample_states(model, 256))


def _is_unrepeatable(draw: _Draw, x: Array) -> bool:
    return _differ(draw(0, x), draw(0, x))


def _shares_a_draw(draw: _Draw, x: Array) -> bool:
    """Whether copies of one state all get the same value in some coordinate, and yet a random one."""
    first, second = (np.asarray(draw(seed, np.repeat(x[:1], 64, axis=0)), float) for seed in (0, 1))
    return bool(((np.ptp(first, 0) == 0) & (np.ptp(second, 0) == 0) & (first[0] != second[0])).any())


def _moves_with_others(draw: _Draw, x: Array) -> bool:
    """Nudge the last state. A jump in the others may come from the order of the draws, but no nudge can."""
    if x.dtype.kind != "f":
        return False
    nudged = np.concatenate([x[:-1], x[-1:] * (1 - 1e-6)])
    return 1e-3 < np.abs(draw(0, nudged) - draw(0, x))[:-1].max() / np.abs(nudged - x).max() < 1e2


def _depends_on_others(method: _Method, x: Array) -> bool:
    return _differ(method(x.copy())[:5], method(x[:5].copy()))


def _differ(first: Array, second: Array) -> bool:
    return not np.array_equal(first, second) and not np.allclose(
        first, second, rtol=1e-5, atol=1e-9, equal_nan=True
    )


_ROWS = (
    "gives a particle a value that depends on the others. The rows of x belong to many replicas, so do not"
    " normalise, sum or take a mean or maximum over them"
)
_FAULTS: dict[Callable[[Any, Array], bool], str] = {
    _is_unrepeatable: "does not repeat its draws from one seed; draw only from its rng",
    _shares_a_draw: "gives every particle the same draw; give it a size, as in rng.normal(0, 1, len(x))",
    _moves_with_others: _ROWS,
    _depends_on_others: _ROWS,
}

"""Try a model on a few states: to learn their shape and type, and to catch faults that would be silent."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Chain, MeanFieldModel, Model, Signal, coefficient, has_jumps
from bips_core.interface.parts import layout_of, real_coordinates
from bips_core.interface.record import Record
from bips_core.interface.truncation import check_whole_states, has_whole_numbers, truncates
from bips_core.numerics.arrays import Array

_STATES = 7  # unlike any likely dimension, so that a transposed result is caught
_Method = Callable[[Array], Array]
_TRIED, _COPIES = 64, 57  # states, and how many of them are made one and the same to try a move
_REDRAWS = 20  # since a count that all particles share often comes out the same again
_SEEDS = np.random.SeedSequence(0)
_START = np.random.SFC64(_SEEDS).state


def sample_states(model: Signal, n: int = _STATES) -> Array:
    if isinstance(model, Chain):
        return np.arange(n) % len(model.initial)
    return CheckedModel(model).initial(model.initial, np.random.default_rng(0), n)  # type: ignore[attr-defined]


class Trial:
    """A key by which to remember what was learnt of one model and record, which need not be hashable."""

    def __init__(self, model: Signal, record: Record) -> None:
        self.model, self.record = model, record

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and other.model is self.model and other.record is self.record


def check_conduct(model: Any, record: Record, step: int | None = None) -> None:
    """Refuse a model that draws from another generator than `rng`, or whose rows depend on each other.

    Whole-number states are followed through the record, unless one `step` is named: then it alone is tried.
    A sound model is then called about eight times, which is little beside even a short run.
    """
    rng, redraws = np.random.Generator(np.random.SFC64(_SEEDS)), range(_REDRAWS if step is None else 1)

    def seeded(draw: Callable[..., Array], *arguments: Any) -> Array:
        rng.bit_generator.state = _START
        return draw(rng, *arguments)

    def refuse(method: str, find_fault: Callable[..., str], *arguments: Any) -> None:
        try:
            fault = find_fault(*arguments)
        except Exception:  # the run itself reports an error or a wrong shape, with its step
            return
        if fault == _SHARED and (layout := layout_of(model)):
            fault = fault.replace("len(x)", f'len(x["{layout.parts[0].name}"])') + "; len(x) counts the parts"
        if fault:
            raise ModelError(f"{type(model).__name__}.{method} {fault}")

    if isinstance(model, Chain):
        x = sample_states(model, _TRIED)
    else:
        x = CheckedModel(model).initial(lambda _, n: seeded(model.initial, n), rng, _TRIED)
        again = (model.initial(rng, _TRIED) for _ in redraws)
        refuse("initial", _initial_fault, x, seeded(model.initial, _TRIED), again)
    if is_stepped := isinstance(model, Model) and not isinstance(model, MeanFieldModel) and record.steps > 1:
        t = step or 1
        move, moves = partial(seeded, model.transition, t), [partial(model.transition, rng, t)] * len(redraws)
        refuse("transition", _move_fault, move, moves, x, real_coordinates(model))
    if has_jumps(model):
        jump = coefficient(model, "jump")
        jumps = [lambda x: jump(rng, x, 0.0)] * len(redraws)
        refuse("jump", _move_fault, lambda x: seeded(jump, x, 0.0), jumps, x.astype(float), True)
    for name, method in _rowwise_methods(model, record):
        refuse(name, _rows_fault, method, x)
    suspect = isinstance(model, Model) and has_whole_numbers(model, x)
    if suspect and (step is None or not is_stepped or truncates(move, x)):
        check_whole_states(model, record, sample_states(model, 256))


def _rowwise_methods(model: Any, record: Record) -> Iterator[tuple[str, _Method]]:
    if type(model).statistics is not Signal.statistics:
        yield "statistics", lambda x: np.array(list(model.statistics(x).values())).T
    for name in ("drift", "h", "potential", "jump_rate"):
        if callable(getattr(model, name, None)):
            yield name, partial(lambda method, x: method(x, 0.0), coefficient(model, name))
    observed = (t for t in range(record.steps) if not record.is_missing(t))
    if hasattr(model, "log_likelihood") and (t := next(observed, None)) is not None:
        yield "log_likelihood", lambda x: model.log_likelihood(t, x, record.observation(t))


def _initial_fault(x: Array, repeated: Array, again: Iterable[Array]) -> str:
    return _UNREPEATABLE if _differ(x, repeated) else _SHARED if _is_shared(x, again) else ""


def _move_fault(seeded: _Method, unseeded: list[_Method], x: Array, is_real: Any) -> str:
    """Nudge the last state. A jump in the others may come from the order of the draws, but no nudge can."""
    x = x.copy()
    x[:_COPIES] = x[0]
    nudged = x.copy()
    if x.dtype.kind == "f":
        nudged[-1] *= 1 - 1e-6 * is_real
    moved, after_nudge = seeded(x.copy()), seeded(nudged.copy())
    if moved[:-1].tobytes() != after_nudge[:-1].tobytes():
        if _differ(moved, seeded(x.copy())):
            return _UNREPEATABLE
        if 1e-4 < np.abs(after_nudge - moved)[:-1].max() / np.abs(nudged - x).max() < 1e2:
            return _ROWS
    return _SHARED if _is_shared(moved[:_COPIES], (move(x.copy()) for move in unseeded)) else ""


def _rows_fault(method: _Method, x: Array) -> str:
    together, first, rest = (method(part.copy()) for part in (x[:12], x[:5], x[5:12]))
    return _ROWS if _differ(together[:5], first) or _differ(together[5:], rest) else ""


def _is_shared(drawn: Array, again: Iterable[Array]) -> bool:
    """Whether some coordinate is the same for all, and another, again the same for all, when redrawn."""
    if (drawn.ndim == 1 and drawn[0] != drawn[-1]) or not (shared := (drawn == drawn[0]).all(axis=0)).any():
        return False
    for redrawn in again:
        other = redrawn[: len(drawn)]
        shared = shared & (other == other[0]).all(axis=0)
        if (shared & (other[0] != drawn[0])).any():
            return True
    return False


def _differ(first: Array, second: Array) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    return first.tobytes() != second.tobytes() and not np.allclose(
        first, second, rtol=1e-5, atol=1e-9, equal_nan=True
    )


_UNREPEATABLE = "does not repeat its draws from one seed; draw only from its rng"
_SHARED = "gives every particle the same draw; give it a size, as in rng.normal(0, 1, len(x))"
_ROWS = (
    "gives a particle a value that depends on the others. The rows of x belong to many replicas, so do not"
    " normalise, sum or take a mean or maximum over them"
)

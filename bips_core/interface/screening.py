"""Check a model once, though a user's MCMC or optimiser builds one at every call.

A parameter can switch a fault on, so no model is trusted for its class alone. The first of its kind is tried
in full, one with other numbers is screened by a few calls, and one that is unchanged is passed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bips_core.interface.data_use import try_data_use
from bips_core.interface.model import MeanFieldModel, Model, Signal
from bips_core.interface.probe import check_conduct
from bips_core.interface.record import Record
from bips_core.interface.truncation import truncates
from bips_core.numerics.arrays import Array

_COPIES, _STATES = 57, 64  # the first so many of the screened states are one and the same
_SEEDS = np.random.SeedSequence(0)
_STATE = np.random.SFC64(_SEEDS).state
_LARGEST_COMPARED = 100_000  # bytes of an array


@dataclass
class _Passed:
    kind: Any
    values: Any
    calls: int = 0


_passed: WeakKeyDictionary[type, _Passed] = WeakKeyDictionary()


def check_once(model: Signal, record: Record, mutation: str) -> None:
    """Raises what `check_conduct` raises. What `try_data_use` finds early, a later run finds at its step."""
    cls = type(model)
    given = [*getattr(model, "__dict__", {None: object()}).values()]
    for base in cls.__mro__[: cls.__mro__.index(Signal)]:
        if not base.__module__.startswith("bips_core"):
            given += [value for name, value in vars(base).items() if name[:2] != "__" and name != "_abc_impl"]
    kind = [*map(_kind, given), record.values.shape]
    values = [*map(_value, given), _value(record.values)]
    last = _passed.get(cls)
    if last is None or last.kind != kind:
        try_data_use(model, record, (mutation,))
        check_conduct(model, record)
        _passed[cls] = _Passed(kind, values)
    elif last.values != values:
        last.calls += 1
        if not _is_clear(model, record, last.calls):
            check_conduct(model, record)
        last.values = values


def _kind(value: Any) -> Any:
    """What a model's code is likely to branch on. A whole number or a zero can hide a fault."""
    if isinstance(value, float):
        return float, value == 0, value.is_integer()
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape
    return value if isinstance(value, int | str) else type(value)


def _value(value: Any) -> Any:
    """Equal to an earlier one only if the value is certain to be the same."""
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, FunctionType) and value.__code__.co_freevars in ((), ("__class__",)):
        return value.__code__
    if isinstance(value, np.ndarray) and value.dtype != object and value.nbytes <= _LARGEST_COMPARED:
        return value.tobytes()
    return [*map(_value, value)] if isinstance(value, tuple | list) and len(value) < 100 else object()


def _is_clear(model: Any, record: Record, call: int) -> bool:
    """Whether the faults that `check_conduct` looks for are plainly absent. Each call tries another step."""
    if not isinstance(model, Model) or isinstance(model, MeanFieldModel):
        return False
    rng = np.random.Generator(np.random.SFC64(_SEEDS))

    def seeded(draw: Callable[..., Array], *arguments: Any) -> Array:
        rng.bit_generator.state = _STATE
        return draw(rng, *arguments)

    try:
        x = seeded(model.initial, _STATES)
        if not _same(x, seeded(model.initial, _STATES)) or _is_shared(x, lambda: model.initial(rng, _STATES)):
            return False
        x = x.copy()
        x[:_COPIES] = x[0]
        if record.steps > 1:
            t, nudged = 1 + call % (record.steps - 1), x.copy()
            if x.dtype.kind == "f":
                nudged[-1] *= 1 - 1e-6
            elif truncates(lambda x: seeded(model.transition, t, x), x):
                return False
            moved = seeded(model.transition, t, x.copy())
            if not _same(moved[:-1], seeded(model.transition, t, nudged)[:-1]):
                return False
            if _is_shared(moved[:_COPIES], lambda: model.transition(rng, t, x.copy())):
                return False
        return _is_rowwise(model, record, x)
    except Exception:
        return False


def _is_rowwise(model: Model, record: Record, x: Array) -> bool:
    methods: list[Callable[[Array], Array]] = []
    if type(model).statistics is not Signal.statistics:
        methods.append(lambda x: np.array(list(model.statistics(x).values())).T)
    if (t := next((t for t in range(record.steps) if not record.is_missing(t)), None)) is not None:
        methods.append(lambda x: model.log_likelihood(t, x, record.observation(t)))
    return all(_same(method(x.copy())[-8:-4], method(x[-8:-4].copy())) for method in methods)


def _is_shared(drawn: Array, again: Callable[[], Array]) -> bool:
    """Whether some coordinate is the same for all, and yet another when they are drawn again."""
    shared = (drawn == drawn[0]).all(axis=0)
    return bool(shared.any() and (shared & (again()[0] != drawn[0])).any())


def _same(first: Array, second: Array) -> bool:
    return first.tobytes() == second.tobytes()

"""Check a model once, though a user's MCMC or optimiser builds one at every call.

A parameter can switch a fault on, so no model is trusted for its class alone. The first of its kind is tried
in full, one with other numbers is tried at one step, and one that is unchanged is passed.
"""

import warnings
from dataclasses import dataclass
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bips_core.interface.binding import unbound
from bips_core.interface.data_use import try_data_use
from bips_core.interface.model import Signal
from bips_core.interface.observation_density import likelihood_fault
from bips_core.interface.probe import check_conduct
from bips_core.interface.record import Record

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
    given = [*getattr(unbound(model), "__dict__", {None: object()}).values()]
    for base in cls.__mro__[: cls.__mro__.index(Signal)]:
        if not base.__module__.startswith("bips_core"):
            given += [value for name, value in vars(base).items() if name[:2] != "__" and name != "_abc_impl"]
    kind = [*map(_kind, given), record.values.shape]
    values = [*map(_value, given), _value(record.values)]
    last = _passed.get(cls)
    if last is None or last.kind != kind:
        try_data_use(model, record, (mutation,))
        check_conduct(model, record)
        if not cls.__module__.startswith("bips_core") and (fault := likelihood_fault(model, record)):
            warnings.warn(fault.text, stacklevel=3)
        _passed[cls] = _Passed(kind, values)
    elif last.values != values:
        last.calls += 1
        check_conduct(model, record, 1 + last.calls % max(record.steps - 1, 1))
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

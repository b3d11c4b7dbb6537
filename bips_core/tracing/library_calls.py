"""Indexing and calls that numpy would not tell a stand-in of, such as `table[k]` and `np.zeros(len(x))`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.tracing.program import ROWS
from bips_core.tracing.stand_ins import FUNCTIONS, RowNumbers, StandIn, lifted
from bips_core.tracing.step_values import Count, PerStep, each, first_of


class Table(np.ndarray):
    """An array that is the same for all particles, and that they can index."""

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int:
            if first_of(StandIn, key) is not None:
                return FUNCTIONS["look_up"](self, key)
            if first_of(PerStep, key) is not None and self.dtype != object:  # which may hold None
                return each(np.ndarray.__getitem__, self.view(np.ndarray), key)
        return super().__getitem__(key)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Table)

    def take(self, *given: Any, **named: Any) -> Any:
        return called(np.take, self.view(np.ndarray), *given, **named)

    def dot(self, *given: Any, **named: Any) -> Any:
        return called(np.dot, self.view(np.ndarray), *given, **named)


def called(function: Callable[..., Any], /, *given: Any, **named: Any) -> Any:
    arguments, name = (given, named) if named else given, function.__name__
    if first_of(StandIn, arguments) is not None:
        is_traced = name in FUNCTIONS and (function.__module__.startswith("numpy") or name == "logsumexp")
        return (FUNCTIONS[name] if is_traced else function)(*given, **named)
    if (count := first_of(Count, arguments)) is None:
        found = each(function, *given, **named)
        return found.view(Table) if type(found) is np.ndarray else found
    if function is np.arange and len(given) == 1:
        return np.arange(ROWS).view(RowNumbers)
    found = each(np.zeros if function is np.empty else function, *map(_as_size, given), **_as_size(named))
    return lifted(found) if ROWS in getattr(found, "shape", ()) else count.refuse()


def _as_size(value: Any) -> Any:
    if type(value) is dict:
        return {name: _as_size(entry) for name, entry in value.items()}
    if type(value) in (tuple, list):
        return type(value)(map(_as_size, value))
    return value.number if type(value) is Count else value


class Columns:
    def __getitem__(self, parts: Any) -> Any:
        return np.c_[parts] if first_of(StandIn, parts) is None else np.column_stack(parts)

"""Parameter values as plain data, and the one text by which equal values are known."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweeps.errors import InputError


class _WasArray(list):
    """Kept and compared as a list, but handed to a model as the array that it was."""


def plain(value: Any, place: str) -> Any:
    """Numbers, text, and lists and tables of them: all that a store can keep and a worker be sent."""
    if isinstance(value, np.ndarray) and value.ndim:
        return _WasArray(plain(value.tolist(), place))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry, place) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry, place) for entry in value]
    if isinstance(value, int | float) and not abs(value) <= 1e308 and abs(value) != np.inf:
        raise InputError(f"{place}: must be a number that a float can hold, not {value!r:.30}")
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"{place}: must be a number, a text or a list of them, not {type(value).__name__}")


def as_given(value: Any) -> Any:
    """A fresh copy of a plain value, so that no model can change the spec's."""
    if isinstance(value, dict):
        return {key: as_given(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return np.array(value) if isinstance(value, _WasArray) else [as_given(entry) for entry in value]
    return value


def canonical(value: Any) -> str:
    """JSON in which 1 and 1.0 are alike, and the order of a table's keys makes no difference."""
    return json.dumps(_evened(value), sort_keys=True, ensure_ascii=False)


def _evened(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _evened(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_evened(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value

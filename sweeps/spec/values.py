"""Convert parameter values to plain data, and to a canonical text by which they are compared."""

import copy
import json
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sweeps.errors import InputError

# A TOML file gives these as a table with one key, as in { "<array>" = [1.0, 2.0] }.
_BEYOND_TOML: dict[str, Any] = {
    "<array>": np.array,
    "<tuple>": tuple,
    "<dict>": dict,
    "<none>": lambda _: None,
}


class _StandIn(list):
    """Kept and compared as a list, but handed to a model as the tuple, array or Series that it was."""

    def __init__(self, entries: list[Any], original: Any) -> None:
        super().__init__(entries)
        self.original = copy.deepcopy(original)


class _KeyedStandIn(dict):
    """Kept under keys that are text, but handed to a model with those that it had."""

    def __init__(self, entries: dict[str, Any], keys: list[Any]) -> None:
        super().__init__(entries)
        self.original_keys = keys


def plain(value: Any, place: str, *, lists_only: bool = False, inside: bool = False) -> Any:
    """Numbers, text, and lists and tables of them: all that a store can keep and a worker be sent.

    An entry of a list may be NaN, as the first of a series of differences is. With `lists_only`, neither
    such an entry nor a pandas or xarray object is plain.
    """
    each = partial(plain, place=place, lists_only=lists_only, inside=True)
    if isinstance(value, _StandIn | _KeyedStandIn):
        return value
    if isinstance(value, Mapping) and len(value) == 1 and (kind := next(iter(value))) in _BEYOND_TOML:
        try:
            value = _BEYOND_TOML[kind](as_given(each(value[kind])))
        except (TypeError, ValueError) as error:
            raise InputError(f'{place}: "{kind}" cannot be made of {value[kind]!r:.60} ({error})') from None
    if hasattr(value, "to_numpy") and not lists_only and np.ndim(value):
        entries = each(value.to_numpy())
        labels = [list(map(str, axis)) for axis in _labels(value) if list(axis) != list(range(len(axis)))]
        return _StandIn([entries, *labels] if labels else entries, value)
    if isinstance(value, np.ndarray) and value.ndim:
        dated = value.dtype.kind in "Mm" and not lists_only
        entries = each((value.astype(str) if dated else value).tolist())
        return _StandIn(entries, value if dated else np.array(entries))  # equal lists make equal arrays
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        table = {
            str(key) if isinstance(key, str) else f"<{key}>": each(entry) for key, entry in value.items()
        }
        return table if all(isinstance(key, str) for key in value) else _KeyedStandIn(table, list(value))
    if isinstance(value, list | tuple | range):
        entries = [each(entry) for entry in value]
        return _StandIn(entries, value) if isinstance(value, tuple) else entries
    if isinstance(value, float) and value != value and inside and not lists_only:
        return math.nan
    if isinstance(value, int | float) and not abs(value) <= 1e308 and abs(value) != np.inf:
        raise InputError(f"{place}: must be a number that a float can hold, not {value!r:.30}")
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"{place}: must be a number, a text or a list of them, not {type(value).__name__}")


def _labels(value: Any) -> list[Any]:
    """A model may look values up by these, so they tell one parameter from another."""
    return list(value.axes if hasattr(value, "axes") else getattr(value, "indexes", {}).values())


def as_given(value: Any) -> Any:
    """A fresh copy of a plain value, so that no model can change the spec's."""
    if isinstance(value, _StandIn):
        return copy.deepcopy(value.original)
    if isinstance(value, dict):
        keys = value.original_keys if isinstance(value, _KeyedStandIn) else value
        return dict(zip(keys, map(as_given, value.values()), strict=True))
    return [as_given(entry) for entry in value] if isinstance(value, list) else value


def for_toml(value: Any) -> Any:
    """A plain value in the form in which a TOML file gives it. `types_beyond_toml` become lists."""
    if value is None:
        return {"<none>": True}
    if isinstance(value, _KeyedStandIn):
        keys = (
            for_toml(plain(key, "a parameter's key")) if _is_plain_key(key) else str(key)
            for key in value.original_keys
        )
        return {"<dict>": [[key, for_toml(entry)] for key, entry in zip(keys, value.values(), strict=True)]}
    if isinstance(value, dict):
        return {key: for_toml(entry) for key, entry in value.items()}
    if not isinstance(value, list):
        return value
    entries = [for_toml(entry) for entry in value]
    kind = isinstance(value, _StandIn) and _kind_of(value.original)
    return {kind: entries} if kind else entries


def types_beyond_toml(value: Any) -> list[str]:
    """Of what a plain value was given as, such as a pandas Series."""
    lost = [value.original] if isinstance(value, _StandIn) and not _kind_of(value.original) else []
    lost += [key for key in getattr(value, "original_keys", ()) if not _is_plain_key(key)]
    entries = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return sorted({type(each).__name__ for each in lost}.union(*map(types_beyond_toml, entries)))


def _kind_of(original: Any) -> str | None:
    if isinstance(original, np.ndarray) and original.dtype.kind not in "Mm":
        return "<array>"
    return "<tuple>" if type(original) is tuple else None


def _is_plain_key(key: Any) -> bool:
    return all(map(_is_plain_key, key)) if type(key) is tuple else isinstance(key, str | int | float | None)


def canonical(value: Any) -> str:
    """JSON in which 1 and 1.0 are alike, and the order of a table's keys makes no difference."""
    return json.dumps(_evened(value), sort_keys=True, ensure_ascii=False)


def _evened(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _evened(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_evened(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value

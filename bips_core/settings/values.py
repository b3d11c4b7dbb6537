"""Checks of one value, for declarations to use. Each gives the value's canonical form."""

from collections.abc import Callable, Collection
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from bips_core.errors import suggestion

MOST = 2**31 - 1  # offspring are counted in 32 bits


def finite(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < cast(float, value) < 1e308:
        raise ValueError(f"must be a finite number, not {value!r}")
    return float(value)


def not_negative(value: Any) -> float:
    if finite(value) < 0:
        raise ValueError(f"must be zero or more, not {value!r}")
    return float(value)


def whole(value: Any, least: int = 0, most: float = MOST) -> int:
    """1e3 is 1000."""
    is_whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise ValueError(f"must be a whole number, {least} or more, not {value!r}")
    if value > most:
        raise ValueError(f"must be at most {most:,}, not {value!r}")
    return int(value)


def count(value: Any) -> int:
    return whole(value, 1)


def flag(value: Any) -> bool:
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"must be true or false, not {value!r}")
    return bool(value)


def one_of(kind: str, names: Collection[str]) -> Callable[[Any], str]:
    """A name, in any case."""

    def check(value: Any) -> str:
        name = str(value).strip().lower()
        if name not in names:
            raise ValueError(f'unknown {kind} "{value}"; {suggestion(name, names)}')
        return name

    return check


def set_of(each: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """One value or several, put in increasing order."""

    def check(values: Any) -> tuple[Any, ...]:
        found = sorted(map(each, np.atleast_1d(np.asarray(values, object)).tolist()))
        if any(a == b for a, b in pairwise(found)):
            raise ValueError("must be a list with none repeated")
        return tuple(found)

    return check

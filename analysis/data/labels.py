"""Find a user's choice among a dataset's labels, and turn labels into plain Python values."""

from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd


def plain(labels: Any) -> list[Any]:
    """Numbers and text that JSON can hold."""
    labels = np.atleast_1d(labels)
    if labels.dtype.kind == "M":
        return np.datetime_as_string(labels, unit="auto").tolist()
    return [label.item() if isinstance(label, np.generic) else label for label in labels.tolist()]


def number(label: Any) -> float:
    """The value of a label such as 16 or "16"; NaN for a rule."""
    with suppress(TypeError, ValueError):
        return 0.0 if label == "never" else float(label)
    return np.nan


def is_last(time: Any) -> bool:
    return time is None or (isinstance(time, str) and time == "last")


def time_positions(times: np.ndarray, time: Any) -> list[int]:
    """Where the asked times are: None is the last, and "all" every one."""
    if is_last(time):
        return [int(np.argmax(times)) if times.dtype.kind in "iufM" else len(times) - 1]
    if isinstance(time, str) and time == "all":
        return list(range(len(times)))
    if not np.size(time):
        raise ValueError('time is an empty list; give output times, or "all"')
    return [_time_position(times, one) for one in np.atleast_1d(time)]


def _time_position(times: np.ndarray, time: Any) -> int:
    found = np.zeros(len(times), bool)
    with suppress(TypeError, ValueError):
        if times.dtype.kind in "iuf":
            found = np.isclose(times, float(time), rtol=1e-12, atol=1e-12)
        elif times.dtype.kind == "M":
            found = times == pd.Timestamp(str(time)).to_datetime64()
        else:
            found = times.astype(str) == str(time)
    if not found.any():
        first, last = plain(times[[0, -1]])
        raise ValueError(
            f"{time} is not among the {len(times)} output times, which run from {first} to {last}"
        )
    return int(found.argmax())


def chosen_statistics(known: Sequence[str], statistic: str | Sequence[str] | None) -> list[str]:
    """The asked statistics, in the dataset's order; None is all of them."""
    if statistic is None:
        return list(known)
    asked = [str(name) for name in np.atleast_1d(np.asarray(statistic))]
    for name in asked:
        if name not in known:
            close = get_close_matches(name, known, 1)
            hint = f'did you mean "{close[0]}"?' if close else f"the dataset has {', '.join(known)}"
            raise ValueError(f'unknown statistic "{name}"; {hint}')
    if not asked:
        raise ValueError(f"statistic is an empty list; the dataset has {', '.join(known)}")
    return [name for name in known if name in asked]

"""Declare the output `forecast`, and check before a run that it can be made. See `methods/forecasts.py`."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from bips_core.errors import ModelError, SettingsError
from bips_core.interface.data_use import moves_by_gap, try_data_use, try_times
from bips_core.interface.future import MOST_STEPS, Asked, Future, elapsed_times, future_of
from bips_core.interface.model import Signal, needs_data
from bips_core.interface.probe import Trial
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.interface.times import as_times, shown_time
from bips_core.settings import Output, OutputOption, Settings, Variable
from bips_core.settings.values import whole


def _blaming_forecast(trial: Callable[..., Any], *arguments: Any) -> None:
    try:
        trial(*arguments)
    except ModelError as error:
        if isinstance(error.__cause__, LookupError):
            found = str(error).replace("raised DataError: ", "cannot go on: ")
            raise SettingsError("forecast", found) from None
        raise


def check_future(model: Signal, future: Future) -> None:
    """Try the further steps, and say what the model would lack at them."""
    _blaming_forecast(try_data_use, model, future.record)
    if future.is_irregular and not moves_by_gap(model, future.record):
        raise SettingsError(
            "forecast",
            f"{type(model).__name__} does not read data.dt in its move, so each step stands for one gap"
            " between rows, and such steps do not lead to these times; give a number of steps, or the time"
            " of each",
        )


def refuse_forecast(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    if not needs_data(model):
        longer = "horizon" if isinstance(record, ContinuousRecord) else "steps"
        raise ValueError(f"{type(model).__name__} has no data to go beyond; raise its {longer} instead")
    if isinstance(record, ContinuousRecord):
        _blaming_forecast(try_times, model, elapsed_times(record, output.forecast, settings.M)[-1:])
    else:
        _try_future(Trial(model, record), output.forecast)


@lru_cache(maxsize=1)
def _try_future(trial: Trial, asked: Asked) -> None:
    check_future(trial.model, future_of(trial.record, asked))


def _steps_or_times(value: Any) -> Asked:
    if isinstance(value, Real | np.bool_):
        return whole(value, 0, MOST_STEPS) or ()
    if np.size(value) > MOST_STEPS:
        raise ValueError(f"must list at most {MOST_STEPS:,} times")
    if isinstance(value, Mapping) or (isinstance(value, str) and value.isdigit()):
        raise ValueError(f"must be a number of steps or a list of times, not {value!r}")
    times = np.sort(as_times("forecast", np.atleast_1d(value))) if np.size(value) else np.empty(0)
    if (times[1:] == times[:-1]).any():
        raise ValueError("must be a list with none repeated")
    return tuple(map(shown_time, times) if times.dtype.kind == "M" else times.tolist())


_DIMS = ("lead", "statistic")
FORECAST = OutputOption(
    "forecast",
    (),
    _steps_or_times,
    "the state and the observations at so many steps after the last row, or at a list of times",
    refuse=refuse_forecast,
    variables={
        "forecast": Variable(_DIMS, "the estimate after the last row, given all the data"),
        "exact_forecast": Variable(_DIMS, "the true forecast", product="exact"),
        "exact_forecast_error": Variable(_DIMS, "numerical error of exact_forecast", product="exact"),
    },
)

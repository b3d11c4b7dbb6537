"""The labels of a sweep's forecasts."""

import numpy as np

from bips_core.engine.observations import observation_columns
from bips_core.interface.future import elapsed_times, future_of
from bips_core.interface.model import Signal, observes, weighing_method
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.times import as_times
from bips_core.numerics.arrays import Array
from bips_core.outputs.forecasts import FORECAST
from bips_core.settings import Output
from sweeps.errors import InputError
from sweeps.spec.axes import Axis
from sweeps.spec.products import FORECAST_NAMES
from sweeps.spec.records import Records


def check_names(output: Output, axes: tuple[Axis, ...]) -> None:
    used = {name for axis in axes for name in (axis.name, *axis.changes(0))} if output.forecast else set()
    for name in sorted(used & FORECAST_NAMES):
        raise InputError(f'output.forecast: needs the name "{name}", so give what is swept under it another')


def at_common_times(output: Output, model: Signal, records: Records, axes: tuple[Axis, ...]) -> Output:
    """In continuous time a number of steps becomes their times, which cells that are added later share."""
    record = records.shape
    if not (
        isinstance(record, ContinuousRecord)
        and isinstance(output.forecast, int)
        and weighing_method(model) == "h"
    ):
        return output
    if records.are_named:
        raise InputError("output.forecast: the series' steps differ in length, so list the times")
    sizes = [M for axis in axes if axis.key == "M" and not axis.is_parameter for M in axis.values]
    M = sizes[0] if len(sizes) == 1 and isinstance(sizes[0], int) else None
    return output.replace(
        forecast=FORECAST.checked(record.labelled(elapsed_times(record, output.forecast, M)))
    )


def forecast_labels(output: Output, model: Signal, records: Records) -> dict[str, Array]:
    if not (asked := output.forecast):
        return {}
    labels = {"lead": np.arange(1, asked + 1) if isinstance(asked, int) else as_times("forecast", asked)}
    if observes(model):
        labels["observation_statistic"] = np.array(
            observation_columns(output, records.shape.columns).names, object
        )
    return labels


def forecast_times(output: Output, records: Records) -> Array | None:
    """(series, lead), if the time of every forecast is known."""
    if isinstance(asked := output.forecast, int):
        times = [future_of(series.record, asked).times for series in records.series]
        return None if any(each is None for each in times) else np.array(times)
    return np.tile(as_times("forecast", asked), (len(records.series), 1)) if asked else None

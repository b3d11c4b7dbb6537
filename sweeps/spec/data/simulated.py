"""The rows of records that are to be simulated, or of a model that takes no data."""

from dataclasses import replace
from typing import Any

import numpy as np

from bips_core.interface.binding import sees_record
from bips_core.interface.model import Signal, observes
from bips_core.interface.record import FORMS
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation import simulate
from sweeps.data import read_values
from sweeps.errors import InputError
from sweeps.spec.data.series import series_of
from sweeps.spec.data.tables import check_length
from sweeps.spec.records import Records, Series
from sweeps.spec.schema import Data


def records_without_data(data: Data, options: dict[str, Any], form: str, steps: int = 2) -> Records:
    """`steps` are the rows of a horizon."""
    if data.horizon is None:
        given = [options.get("given_times"), *options.get("given_inputs", {}).values()]
        steps = data.steps or next((len(column) for column in given if column is not None), 0)
    check_length(steps)
    table = read_values(np.zeros(steps), "data", **options)
    if isinstance(data.t0, dict):
        raise InputError("data.t0: must be one time, since there are no series with names")
    own = data.model_copy(update={"increments": False})
    series = series_of(replace(table, values=np.empty((steps, 0))), None, own, form)
    return Records((series,), (), series.labels, notices=table.notices, horizon=data.horizon)


def records_to_simulate(data: Data, options: dict[str, Any], model: Signal, form: str) -> Records:
    if form not in FORMS and not observes(model):
        raise InputError(
            f"data.steps: {type(model).__name__} cannot simulate records: give it an observe method to go"
            " with its log_likelihood, or give a data file"
        )
    records = records_without_data(data, options, form, data.resolution + (form == "path"))
    shape, labels = records.shape, records.labels
    trial = shape.opening(1 if sees_record(model) else 2)
    columns = simulate(model, keyed_rng(0), 3, trial)[0].shape[2]
    check_length(shape.steps * columns)
    shape = replace(shape, values=np.zeros((shape.steps, columns)))
    if sees_record(model):  # it is tried on its data, which must be such as it could meet
        shape = replace(shape, values=simulate(model, keyed_rng(0), 1, shape)[0][0])
    names = ("y",) if columns == 1 else tuple(f"y[{j}]" for j in range(columns))
    return Records((Series(shape, labels),), names, labels, data.records, horizon=data.horizon)

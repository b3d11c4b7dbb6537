"""A table to the path of Y that a model in continuous time is run on."""

import numpy as np

from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import even_mesh
from bips_core.numerics.arrays import Array
from sweeps.errors import InputError
from sweeps.spec.data.series import as_steps, is_one_line
from sweeps.spec.data.tables import Tables
from sweeps.spec.data.variation import variation_notices
from sweeps.spec.records import Records, Series
from sweeps.spec.schema import Data


def continuous_records(tables: Tables, data: Data) -> Records:
    if None not in tables:
        raise InputError("data: several series are for models in discrete time; give each its own sweep")
    table = tables[None]
    if is_one_line(table) and data.file is not None and data.columns is None and not data.increments:
        table = as_steps(table)
    values, times = table.values, table.times
    if (times is None) == (data.horizon is None) or (times is not None and times.dtype.kind not in "if"):
        raise InputError(
            "data: a continuous record needs either a time_column of numbers, or a horizon for even steps"
        )
    if data.increments:
        if times is not None:
            times = _mesh_of_increments(times.astype(float), values)
            values = values[len(values) + 1 - len(times) :]
        values = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
    times = even_mesh(data.horizon or 0, len(values) - 1) if times is None else times.astype(float)
    record = ContinuousRecord.checked(values, times)
    notices = table.notices + variation_notices(record, table.columns)
    return Records((Series(record, times),), table.columns, times, 0, notices)


def _mesh_of_increments(times: Array, values: Array) -> Array:
    """Each row's time ends its interval, unless the first is 0: then each starts it.

    A first row of zeros only marks the start, if its time is 0 or the rows are uneven.
    """
    steps = np.diff(times) if len(times) > 1 else times
    step = steps.mean()
    even = np.allclose(steps, step, rtol=0.05, atol=0)
    if not values[0].any() and (times[0] == 0 or not even):
        return times
    if not even:
        raise InputError(
            "data.increments: the times are uneven, so the length of one interval is unknown; let each row's"
            " time end its interval, and add a first row of zeros at the time when the record starts"
        )
    if times[0] == 0:
        return np.append(times, times[-1] + step)
    return np.insert(times, 0, 0.0 if np.isclose(times[0], step, 0.05, 0) else times[0] - step)

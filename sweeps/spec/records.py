"""The `[data]` table: one record that is given, or how to simulate many."""

import hashlib
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bips_core.interface.model import Signal, hook, is_continuous, needs_data
from bips_core.interface.record import Record, even_mesh, named_times
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation import simulate
from sweeps.errors import InputError
from sweeps.spec.schema import Data, listed

if TYPE_CHECKING:
    from sweeps.data import Table

_READING = ("columns", "time_column", "delimiter", "decimal", "encoding", "header", "sheet", "date_format")
_READING += ("missing", "blank_lines")  # type: ignore[assignment]


@dataclass(frozen=True)
class Records:
    """`shape` is the one given record, or else zeros with the shape and times of the simulated ones."""

    shape: Record
    count: int
    simulated: bool
    columns: tuple[str, ...]
    labels: Array  # of the rows

    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256(
            np.where(np.isnan(self.shape.values), np.nan, self.shape.values + 0.0).tobytes()
        )
        labels = self.labels
        digest.update("\0".join(labels).encode() if labels.dtype == object else labels.tobytes())
        if not self.simulated and self.shape.columns:
            return {"sha256": digest.hexdigest(), "columns": self.shape.columns}
        if self.shape.times is None:
            return {"steps": self.shape.steps}
        return {"horizon": self.shape.horizon, "resolution": self.shape.steps - 1}

    def output_times(self, asked: Any) -> tuple[Array, Array]:
        """The steps (in continuous time, the times since the start) that are asked for, and their labels."""
        continuous = self.shape.times is not None
        if asked is None or (isinstance(asked, str) and (asked.lower() in ("all", "last") or continuous)):
            times = named_times(self.shape, asked and asked.lower())
            return times, self.labels[0] + times if continuous else self.labels[times]
        if not continuous:
            steps = np.sort(self._steps_of(listed(asked)))
            return steps, self.labels[steps]
        if not all(isinstance(time, Real) and not isinstance(time, bool) for time in listed(asked)):
            raise InputError('output.times: must be "all", "last" or a list of times')
        labels = np.sort(np.array(listed(asked), float))
        return self.shape.since_origin(labels), labels

    def _steps_of(self, asked: list[Any]) -> Array:
        """Labels are looked for first. Only if none of them is one are the numbers taken as steps."""
        found = [self._step_of(label) for label in asked]
        if all(step is None for step in found):
            found = [t if type(t) in (int, np.int64) and 0 <= t < self.shape.steps else None for t in asked]
        if None in found or not found:
            raise InputError(
                f"output.times: {asked[found.index(None)] if found else '[]'!r} is not among the times, which"
                f' run from {self.labels[0]} to {self.labels[-1]}; give "all", "last" or a list of them'
            )
        return np.array(found)

    def _step_of(self, label: Any) -> int | None:
        if self.labels.dtype.kind == "M":
            try:
                label = None if isinstance(label, int | float) else np.datetime64(label)
            except ValueError:
                return None
        if not np.isscalar(label) or isinstance(label, bool):
            return None
        same = self.labels == label
        if self.labels.dtype.kind == "f" and isinstance(label, float):  # 0.3 is meant by 3 * 0.1
            same = np.abs(self.labels - label) <= 4 * np.spacing(abs(label))
        steps = np.flatnonzero(same)
        return int(steps[0]) if len(steps) else None


def read_records(data: Data, model: Signal, folder: Path) -> Records:
    from sweeps.data import read_file, read_values  # workers need no pandas

    continuous = is_continuous(model)
    length = "horizon" if continuous else "steps"
    if data.file is not None and needs_data(model):
        _allow(data, "a data file", "file", *_READING, *(("increments", "horizon") if continuous else ()))
        path = folder / Path(str(data.file).replace("\\", "/")).expanduser()
        return _given(read_file(path, **{key: getattr(data, key) for key in _READING}), data, continuous)
    if data.values is not None and needs_data(model):
        _allow(data, "values", "values", *_READING[:2], *(("increments", "horizon") if continuous else ()))
        return _given(
            read_values(data.values, columns=data.columns, time_column=data.time_column), data, continuous
        )
    if getattr(data, length) is None:
        choices = f"a file, values, or {length} to simulate" if needs_data(model) else f"only {length}"
        raise InputError(f"data: {type(model).__name__} needs {choices}")
    if not needs_data(model):
        _allow(data, "a model that takes no data", length)
        _check_length(data.steps or 0, 1)
        shape = Record.without_data(data.steps or 2, data.horizon)
        return Records(shape, 1, False, (), np.arange(shape.steps) if shape.times is None else shape.times)
    _allow(data, "simulated records", length, "records", *(("resolution",) if continuous else ()))
    return _to_simulate(data, model)


def _allow(data: Data, case: str, *keys: str) -> None:
    for key in sorted(data.model_fields_set - set(keys)):
        if key != "records" or data.records > 1:
            raise InputError(f"data.{key}: has no meaning with {case} here; leave it out")


def _check_length(rows: int, columns: int) -> None:
    from sweeps.data import MAX_OBSERVATIONS

    if rows * columns > MAX_OBSERVATIONS:
        raise InputError(f"data: {rows * columns:,} observations are over the limit of {MAX_OBSERVATIONS:,}")


def _to_simulate(data: Data, model: Signal) -> Records:
    if not is_continuous(model) and hook(model, "observe") is None:
        raise InputError(
            f"data.steps: {type(model).__name__} cannot simulate records: give it an observe method to go"
            " with its log_likelihood, or give a data file"
        )
    rows = data.steps or data.resolution + 1
    _check_length(rows, 1)
    trial = Record.without_data(2, data.horizon and data.horizon / data.resolution)
    columns = simulate(model, keyed_rng(0), 3, trial)[0].shape[2]
    _check_length(rows, columns)
    times = even_mesh(data.horizon, data.resolution) if data.horizon else None
    names = ("y",) if columns == 1 else tuple(f"y[{j}]" for j in range(columns))
    labels = np.arange(rows) if times is None else times
    return Records(Record(np.zeros((rows, columns)), times), data.records, True, names, labels)


def _given(table: "Table", data: Data, continuous: bool) -> Records:
    values, times = table.values, table.times
    if not continuous:
        return Records(
            Record(values), 1, False, table.columns, np.arange(len(values)) if times is None else times
        )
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
    return Records(Record.continuous(values, times), 1, False, table.columns, times)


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

"""A sweep's records: series that are given, or the shape of those to simulate."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bips_core.interface.input_table import InputTable
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array


@dataclass(frozen=True)
class Series:
    """`record` is the given one, or else has the shape and the times of those to simulate."""

    record: Record
    labels: Array  # of its rows
    name: str | None = None  # of one among several
    unused_times: Array | None = None  # from a column that the spec does not name

    def digest(self) -> str:
        return digest(self.record.values, self.labels)

    def context_digest(self) -> dict[str, Any]:
        """Nothing, for a record with neither inputs nor a move before its first row."""
        context, found = self.record.context, dict[str, Any]()
        if context and (inputs := context.table) is not None:
            found["inputs sha256"] = digest(inputs, np.array(sorted(context.inputs), object))
        if context and context.dt is not None and not np.isnan(context.dt[0]):
            found["time from t0 to the first row"] = float(context.dt[0])
        return found


def digest(values: Array, labels: Array) -> str:
    found = hashlib.sha256(np.where(np.isnan(values), np.nan, values + 0.0).tobytes())
    found.update("\0".join(labels).encode() if labels.dtype == object else labels.tobytes())
    return found.hexdigest()


@dataclass(frozen=True)
class Records:
    series: tuple[Series, ...]
    columns: tuple[str, ...]
    labels: Array  # of all the series' rows together
    simulated: int = 0  # how many records
    notices: tuple[str, ...] = ()  # sentences on how the data were read
    digest_as_saved: str = ""  # of rows that were reversed, as format 1 read them
    horizon: float | None = None  # if that alone gives the times of records that are not given

    @property
    def count(self) -> int:
        return self.simulated or len(self.series)

    @property
    def are_named(self) -> bool:
        return self.series[0].name is not None

    @cached_property
    def shape(self) -> Record:
        """The longest record, by which costs are judged."""
        return max((series.record for series in self.series), key=lambda record: record.steps)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(sorted(self.shape.context.inputs)) if self.shape.context else ()

    @cached_property
    def input_tables(self) -> dict[str | None, InputTable]:
        """Of the inputs on their own times: by the name of the series, or under None if all share one."""
        contexts = {series.name: series.record.context for series in self.series}
        found = {name: own.input_table for name, own in contexts.items() if own and own.input_table}
        return {None: next(iter(found.values()))} if len(set(map(id, found.values()))) == 1 else dict(found)

    def of(self, record: int) -> Series:
        return self.series[0 if self.simulated else record]

    def places(self, series: Series) -> Array:
        """Where a series' rows lie among `labels`."""
        if not self.are_named:
            return np.arange(len(self.labels))
        return self._sorter[np.searchsorted(self.labels, series.labels, sorter=self._sorter)]

    @cached_property
    def _sorter(self) -> Array:
        return np.argsort(self.labels, kind="stable")

    def stored(self, series: Series) -> dict[str, Array]:
        """Its observations and inputs as a store holds them, with NaN at the times of other series."""
        record, found = series.record, {}
        columns = {"observations": record.values}
        if record.context and (inputs := record.context.table) is not None:
            columns["data_inputs"] = inputs
        for name, values in columns.items():
            found[name] = np.full((len(self.labels), values.shape[1]), np.nan)
            found[name][self.places(series)] = values
        return found

    def identity(self) -> dict[str, Any]:
        tables = {
            " ".join(filter(None, ["input table", name, "sha256"])): digest(
                np.column_stack([table.time, *(table.columns[key] for key in sorted(table.columns))]),
                np.array(sorted(table.columns), object),
            )
            for name, table in self.input_tables.items()
        }
        form = {"form": own} if (own := getattr(self.shape, "form", "")) in ("increments", "samples") else {}
        return self._identity_of_rows() | tables | form

    def _identity_of_rows(self) -> dict[str, Any]:
        first, shape = self.series[0], self.shape
        if self.are_named:
            own = {f"series {s.name}": {"sha256": s.digest()} | s.context_digest() for s in self.series}
            shared = {"series": [s.name for s in self.series], "columns": shape.columns}
            return shared | own | {"times sha256": digest(np.empty(0), self.labels)}
        if shape.columns and not self.simulated:
            return {"sha256": first.digest(), "columns": shape.columns} | first.context_digest()
        if self.horizon:
            return {"horizon": self.horizon, "resolution": len(shape.rows) - 1}
        counted = self.labels.dtype.kind == "i" and np.array_equal(self.labels, np.arange(shape.steps))
        times = {} if counted else {"times sha256": digest(np.empty(0), self.labels)}
        return {"steps": shape.steps} | times | first.context_digest()

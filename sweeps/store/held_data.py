"""The series that a store was given, read back from its arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bips_core.numerics.arrays import Array
from sweeps.spec.records import Records, digest
from sweeps.store.as_given import as_given
from sweeps.store.store import Store


@dataclass(frozen=True)
class HeldSeries:
    name: str | None  # of one among several
    labels: Array
    values: Array
    inputs: dict[str, Array]
    lead: float | None  # the time from t0 to its first row


def labels_of(store: Store, name: str) -> Array:
    """A coordinate, in the type that the data's reader gives."""
    values, units = store.read_written(name, ()), store.root.arrays[name].attrs.get("units")
    if units:
        length = pd.Timedelta(1, units.partition(" ")[0]).as_unit("ns").value
        return (values * length).view("datetime64[ns]")
    return values.astype(object) if values.dtype.kind in "OTU" else values


def held_series(store: Store) -> list[HeldSeries]:
    """One for each of several, or else the first record."""
    identity, labels = store.root.decoded("identity"), labels_of(store, "data_time")
    names = identity.get("data.series", [None])
    observations = store.read_checked("observations", len(names))
    has_inputs = "data_inputs" in store.root.arrays
    input_names = labels_of(store, "data_input").tolist() if has_inputs else []
    inputs = store.read_checked("data_inputs", len(names)) if has_inputs else observations[..., :0]
    steps = store.read_written("step", ()) if names != [None] else None
    kept_rows, found = as_given(store.root)["rows"], []
    for k, name in enumerate(names):
        values, rows = observations[k], np.arange(len(labels))
        own = {key.removeprefix("data."): value for key, value in identity.items()} if name is None else {}
        if steps is not None:
            own = identity[f"data.series {name}"]
            guesses = list(_possible_rows(values, inputs[k], steps[k], kept_rows.get(name)))
            rows = next((at for at in guesses if digest(values[at], labels[at]) == own["sha256"]), guesses[0])
        columns = dict(zip(input_names, inputs[k][rows].T, strict=True))
        lead = own.get("time from t0 to the first row")
        found.append(HeldSeries(name, labels[rows], values[rows], columns, lead))
    return found


def _possible_rows(values: Array, inputs: Array, steps: Array, kept: Any) -> Iterator[Array]:
    """Where a series may lie among the times of all. Runs that kept no `as_given` have left only clues."""
    if kept:
        yield np.concatenate([np.arange(first, last + 1) for first, last in kept])
    yield (seen := np.flatnonzero(~np.isnan(np.hstack([values, inputs])).all(axis=1)))
    if len(steps) == len(values):
        yield np.flatnonzero(steps >= 0)[np.argsort(steps[steps >= 0])]
    length = int(steps.max()) + 1
    for first, last in [
        (0, length),
        *([(seen[0], seen[-1] + 1), (seen[0], seen[0] + length)] if seen.size else []),
    ]:
        yield np.arange(first, min(last, len(values)))


def added_rows(store: Store, records: Records) -> int:
    """How many rows the store's series have gained at their ends; 0 if they have changed in any other way."""
    if records.simulated or "signal" in store.root.arrays or "observations" not in store.root.arrays:
        return 0
    given, added = {series.name: series for series in records.series}, 0
    for held in held_series(store):
        if held.name not in given:
            return 0
        series, n = given[held.name], len(held.labels)
        inputs = series.record.context.inputs if series.record.context else {}
        pairs = [(held.values, series.record.values), *((held.inputs[k], inputs.get(k)) for k in held.inputs)]
        if held.labels.tolist() != series.labels[:n].tolist() or not all(
            new is not None and np.array_equal(old, new[:n], equal_nan=True) for old, new in pairs
        ):
            return 0
        added += len(series.labels) - n
    return added

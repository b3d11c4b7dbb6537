"""The `[data]` table of an export, with a file of the observations where they were given."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bips_core.interface.times import shown_time
from sweeps.data import read_file
from sweeps.data.columns.calendar import dated
from sweeps.data.spelling import canonical
from sweeps.errors import InputError
from sweeps.exporting.folder import Folder
from sweeps.spec.data.series import series_of
from sweeps.spec.schema import Data
from sweeps.store.as_given import are_row_numbers, as_given, inline_rows, time_list
from sweeps.store.held_data import HeldSeries, held_series, labels_of
from sweeps.store.store import Store

_LEAD = "data.time from t0 to the first row"


def data_table(store: Store, folder: Folder) -> dict[str, Any]:
    form = {"form": own} if (own := store.root.decoded("identity").get("data.form")) else {}
    return _rows(store, folder) | form | _input_tables(as_given(store.root).get("input_tables"), folder)


def _input_tables(tables: dict[str, Any] | None, folder: Folder) -> dict[str, Any]:
    """The inputs on their own times, as one long file."""
    if not tables:
        return {}
    names = list(next(iter(tables.values()))["columns"])
    series, time = (
        next(name for k in count() if canonical(name := stem + "2" * k) not in map(canonical, names))
        for stem in ("series", "time")
    )
    frame = pd.concat(
        pd.DataFrame(({series: name} if name else {}) | {time: table["time"]} | table["columns"])
        for name, table in tables.items()
    )
    _, folder.files["inputs.csv"], keys = next(_candidates(frame))
    keys |= {} if "" in tables else {"record_column": series}
    return {"inputs": {"file": "inputs.csv", "time_column": time, "columns": names} | keys}


def _rows(store: Store, folder: Folder) -> dict[str, Any]:
    root, identity = store.root, store.root.decoded("identity")
    simulated = {"records": root.arrays["record"].shape[0]} if "signal" in root.arrays else {}
    if "data.horizon" in identity:
        resolution = {"resolution": identity["data.resolution"]} if simulated else {}
        return {"horizon": identity["data.horizon"]} | resolution | simulated
    if "data.steps" not in identity:
        return _given(store, folder)
    if simulated:
        labels, names = labels_of(store, "data_time"), []
        if "data_inputs" in root.arrays:
            names = labels_of(store, "data_input").tolist()
        columns = store.read_checked("data_inputs", 1)[0].T if names else []
        rows = inline_rows(labels, dict(zip(names, columns, strict=True)))
        rows |= {"t0": _t0(labels[0], identity[_LEAD])} if _LEAD in identity else {}
    else:  # a model without data
        asked = root.decoded("spec")["data"]
        rows = {key: asked[key] for key in ("times", "inputs", "t0") if asked.get(key) is not None}
        rows |= as_given(root)["data"] | ({"inputs": {}} if "input_tables" in as_given(root) else {})
        for key in [key for key in ("times", "inputs") if isinstance(rows.get(key), str)]:
            del rows[key]
            folder.gaps.append(f"The store has not kept data.{key}; add that key to spec.toml.")
    return {"steps": identity["data.steps"]} | simulated | rows


def _given(store: Store, folder: Folder) -> dict[str, Any]:
    """As CSV, unless the reader would not take that for the very same data."""
    series = held_series(store)
    frame, keys = _frame(series, labels_of(store, "column").tolist())
    leads = {each.name: _t0(each.labels[0], each.lead) for each in series if each.lead is not None}
    starts = [{"t0": leads.get(None, leads)}, {}] if leads else [{}]  # increments may have found their own

    def ways() -> Iterator[tuple[str, bytes, dict[str, Any]]]:
        return ((name, text, start | more) for name, text, more in _candidates(frame) for start in starts)

    faithful = (way for way in ways() if _reads_as_stored(store, folder.path, way[1], keys | way[2]))
    name, content, more = (found := next(faithful, None)) or next(ways())
    if not found:
        folder.gaps.append(
            f"{name} has the store's observations, but does not read as the data that it was given (their"
            " hashes differ); compare its rows, their order and the names of its series with the original's."
        )
    folder.files[name] = content
    return {"file": name} | keys | more


def _frame(series: list[HeldSeries], columns: list[str]) -> tuple[Any, dict[str, Any]]:
    """One long table, and the keys that read it."""
    table: dict[str, Any] = {}

    def add(name: str, parts: list[Any]) -> str:
        while canonical(name) in map(canonical, [*table, *series[0].inputs]):
            name += "2"
        table[name] = np.concatenate(parts)
        return name

    keys: dict[str, Any] = {}
    if series[0].name is not None:
        keys["record_column"] = add("series", [np.full(len(s.labels), s.name, object) for s in series])
    if not all(are_row_numbers(each.labels) for each in series):
        keys["time_column"] = add("time", [each.labels for each in series])
    keys["columns"] = [add(name, [each.values[:, j] for each in series]) for j, name in enumerate(columns)]
    table |= {name: np.concatenate([each.inputs[name] for each in series]) for name in series[0].inputs}
    return pd.DataFrame(table), keys | ({"inputs": list(series[0].inputs)} if series[0].inputs else {})


def _candidates(frame: Any) -> Iterator[tuple[str, bytes, dict[str, Any]]]:
    text = frame.to_csv(index=False, na_rep="NA", lineterminator="\n")
    yield "data.csv", text.encode(), {"header": True, "delimiter": ",", "decimal": ".", "encoding": "utf-8"}
    yield "data.parquet", frame.to_parquet(index=False), {}


def _reads_as_stored(store: Store, folder: Path, content: bytes, keys: dict[str, Any]) -> bool:
    """By the hashes in the store's identity."""
    identity, trial = store.root.decoded("identity"), folder / "data.partial"
    try:
        trial.write_bytes(content)
        table = read_file(trial, **{key: value for key, value in keys.items() if key != "t0"})
        tables: dict[Any, Any] = {None: table} if table.series is None else table.split()
        for name, each in tables.items():
            one = series_of(each, name, Data(t0=keys.get("t0")), identity.get("data.form", ""))
            if labels_of(store, "data_time").dtype.kind == "f":
                one = type(one)(one.record, one.labels.astype(float))
            found = {"sha256": one.digest()} | one.context_digest()
            held = {key: identity.get(f"data.{key}") for key in found}
            if found != (held if name is None else identity.get(f"data.series {name}")):
                return False
        return list(tables) == identity.get("data.series", [None])
    except InputError:
        return False
    finally:
        trial.unlink(missing_ok=True)


def _t0(first: Any, lead: float) -> Any:
    """The plainest time that lies exactly `lead` before the first row's, in days if that is a date."""
    if isinstance(first, str | np.datetime64):
        first = (dated(np.array([first], object))[0] if isinstance(first, str) else first).astype("M8[us]")
        return shown_time(first - np.timedelta64(round(lead * 86_400e6), "us"))
    if isinstance(first, np.integer) and lead.is_integer():
        return int(first) - int(lead)
    t0 = float(first - lead)
    near = (float(f"{t0:.12g}"), t0, *np.nextafter(t0, [-np.inf, np.inf]).tolist())
    return next((each for each in near if first - each == lead), t0)


def output_times(store: Store) -> Any:
    """`[output] times`: a word such as "last" where the spec had one, or else the labels."""
    asked = (store.root.decoded("spec").get("output") or {}).get("times")
    if asked is None or str(asked).lower() in ("all", "last"):
        return asked
    return time_list(labels_of(store, "time"))

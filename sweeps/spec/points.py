"""The `[points]` table: sets of the model's parameters, listed, read from a file, or spread evenly."""

import inspect
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bips_core.errors import suggestion
from sweeps.data import read_file
from sweeps.errors import InputError
from sweeps.spec.axes import MAX_CELLS, Axis, point_axis
from sweeps.spec.model import ModelRecipe
from sweeps.spec.schema import Points, listed
from sweeps.spec.values import canonical, plain


def read_points(points: Points, recipe: ModelRecipe, folder: Path, seed: int) -> Axis:
    given = [key for key in ("values", "file", "sobol") if getattr(points, key) is not None]
    if len(given) != 1 or (points.ranges is None) == (given == ["sobol"]):
        raise InputError("points: give one of values, file, or sobol with ranges")
    place = f"points.{given[0].replace('sobol', 'ranges')}"
    if points.columns is not None and (points.sobol or not points.columns):
        raise InputError("points.columns: must list at least one column of file or values")
    if points.sobol:
        columns = _sobol(points.sobol, points.ranges or {}, seed)
    elif points.file is not None:
        columns = _from_file(
            folder / Path(str(points.file).replace("\\", "/")).expanduser(), points.columns, recipe
        )
    else:
        columns = _from_values(points.values)
        for key in set(points.columns or ()) - columns.keys():
            raise InputError(f'points.columns: values has no "{key}"; {suggestion(key, columns)}')
        columns = {key: columns[key] for key in points.columns or columns}
    for key in columns:
        if key not in recipe.names:
            hint = suggestion(key, recipe.names)
            if not points.sobol and (known := [name for name in columns if name in recipe.names]):
                hint += f" (to leave it out, set columns = {json.dumps(known)} under [points])"
            raise InputError(f'{place}: the model has no parameter "{key}"; {hint}')
    if len(lengths := {len(values) for values in columns.values()}) != 1 or 0 in lengths:
        found = ", ".join(f"{key} has {len(values)}" for key, values in columns.items()) or "there are none"
        raise InputError(f"{place}: every parameter needs one value for each point, but {found}")
    checked = ([plain(value, f"{place}.{key}") for value in values] for key, values in columns.items())
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*checked, strict=True)]
    once: dict[str, dict[str, Any]] = {}
    for row in () if points.sobol else rows:  # slices through one centre all hold it
        once.setdefault(canonical(row), row)
    return point_axis(list(once.values()) or rows)


def _from_values(values: Any) -> dict[str, list[Any]]:
    """A table of lists, a DataFrame, or a list of tables."""
    if isinstance(values, list | tuple) and values and all(isinstance(row, Mapping) for row in values):
        keys = dict.fromkeys(key for row in values for key in row)
        values = {key: [row[key] for row in values if key in row] for key in keys}
    if not hasattr(values, "items") or hasattr(values, "to_frame"):
        raise InputError(
            "points.values: must be a table of lists, as in { beta = [10, 15], rho = [0.4, 0.5] }"
        )
    return {str(key): listed(column) for key, column in values.items()}


def _from_file(path: Path, names: list[str] | None, recipe: ModelRecipe) -> dict[str, list[Any]]:
    """A parameter that the model takes as a whole number gets one."""
    try:
        table = read_file(path, columns=names, timeless=True, blank_lines="skip")
    except InputError as error:  # its advice is of keys that only [data] has
        fault = "; ".join(part for part in str(error).split("; ") if "[data]" not in part) or str(error)
        fix = "; to leave a column out, list the others in columns" * (not names and "in column" in fault)
        raise InputError(f"points.file: {fault}{fix}") from None
    signature, columns = inspect.signature(recipe.source.load()).parameters, {}
    for key, column in zip(table.columns, table.values.T.tolist(), strict=True):
        for row, value in enumerate(column, start=1):
            if value != value:
                raise InputError(f"points.file: {path} has no {key} for point {row} of {len(column)}")
        declared = signature[key].annotation if key in signature else None
        whole = declared in (int, "int") or type(recipe.parameters({}).get(key)) is int
        columns[key] = [int(value) if whole and value.is_integer() else value for value in column]
    return columns


def _sobol(count: int, ranges: dict[str, list[float]], seed: int) -> dict[str, list[Any]]:
    """Scrambled by the seed. A longer design begins with the shorter one, so a store extends."""
    from scipy.stats import qmc

    for key, ends in ranges.items():
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"points.ranges.{key}: must be [low, high], with low below high, not {ends}")
    if count > MAX_CELLS:
        raise InputError(f"points.sobol: {count:,} points are over the limit of {MAX_CELLS:,} cells")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a power of two is more even
        shares = qmc.Sobol(len(ranges), seed=seed).random(count)
    return {
        key: (low + (high - low) * share).tolist()
        for (key, (low, high)), share in zip(sorted(ranges.items()), shares.T, strict=True)
    }

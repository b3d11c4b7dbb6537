"""The keys of a spec and their types. What depends on the model is checked once the model is loaded."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, ValidationError

from bips_core.errors import suggestion
from bips_core.settings import OPTIONS, OUTPUTS
from sweeps.errors import InputError


def _number(value: Any) -> Any:
    """Refuse what pydantic would quietly turn into a number."""
    if isinstance(value, bool | str):
        raise ValueError("must be a number")
    return value.item() if isinstance(value, np.generic) else value


def listed(value: Any) -> list[Any]:
    """A list as it stands, and anything else as a list of one."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.ndim:
        return value.tolist() if value.ndim == 1 else list(value)
    return list(value) if isinstance(value, list | tuple | range) else [value]


Whole = Annotated[int, BeforeValidator(_number), Field(ge=0, lt=2**63)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1, lt=2**31)]
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def described(default: Any, description: str) -> Any:
    """A key's default, which is `...` if it is required, and its line in the manual."""
    return Field(default, description=description)


class Data(Section):
    file: Any = described(None, "a file of observations; for several series, a list or a table of files")
    values: Any = described(None, "the observations themselves: a list, or a numpy, pandas or xarray object")
    columns: Annotated[list[str | int], BeforeValidator(listed)] | None = described(
        None, "the observed columns, by name or position from 0; by default all that have no other use"
    )
    time_column: str | int | list[str | int] | None = described(
        None, 'the column of times, or several such as `["Year", "Month"]`'
    )
    record_column: str | int | None = described(None, "the column that names each row's series")
    inputs: Any = described(
        None, "covariates: names of columns, a table of values, or a file with its own times"
    )
    times: Any = described(None, "the time of each row, in place of `time_column`")
    t0: Any = described(None, "the time at which the initial law holds; by default that of the first row")
    form: str | None = described(
        None, 'for a model with `h`, what the rows are: `"path"` (the default), `"increments"` or `"samples"`'
    )
    increments: StrictBool = described(False, 'the same as `form = "increments"`')
    steps: Count | None = described(None, "the number of rows to simulate, or to run without data")
    horizon: Annotated[Number, Field(gt=0)] | None = described(
        None, "in continuous time, the length of the record"
    )
    records: Count = described(1, "the number of records to simulate")
    resolution: Count = described(16384, "in continuous time, the number of even steps in a simulated record")
    delimiter: str | None = described(
        None, 'the character between columns, or `" "` for aligned ones; detected'
    )
    decimal: str | None = described(None, 'the decimal mark, `"."` or `","`; detected')
    encoding: str | None = described(None, 'the encoding of a text file, such as `"cp1250"`; detected')
    header: StrictBool | None = described(None, "whether the file has a row of column names; detected")
    sheet: str | int | None = described(None, "a workbook's sheet; by default the only one with numbers")
    date_format: str | None = described(
        None, 'a `strptime` format for the times, such as `"%d/%m/%y"`; detected'
    )
    missing: Annotated[list[str | float], BeforeValidator(listed)] = described(
        [], 'more marks of a missing value, such as `[-999, "?"]`'
    )
    blank_lines: Literal["missing", "skip"] | None = described(
        None, 'what an empty line between values means: `"missing"` or `"skip"`'
    )


class Outputs(Section):
    """With the declared outputs, which the core checks."""

    model_config = ConfigDict(extra="allow")

    times: Any = described(None, 'when results are recorded: `"all"`, `"last"` or a list of times')
    theory: StrictBool = described(True, "whether to compute the exact answers")


class Reference(Section):
    N: Count = described(..., "the number of particles in each run")
    M: Count | None = described(
        None, "the number of steps, which continuous time requires; best a multiple of 4"
    )
    substeps: Count | None = described(
        None, "its moves between two rows, for a signal seen only at those; 64"
    )
    replicas: Annotated[Count, Field(ge=2)] = described(16, "the number of independent runs")


class Points(Section):
    values: Any = described(
        None, "a list for each parameter, as in `{ beta = [10, 15], rho = [0.4, 0.5] }`; or a DataFrame"
    )
    file: Any = described(
        None, "a table of numbers with a row for each point, whose header names the parameters"
    )
    columns: Annotated[list[str], BeforeValidator(listed)] | None = described(
        None, "which columns of `values` or `file` are parameters; by default all"
    )
    sobol: Count | None = described(None, "the number of points in a Sobol design, which `seed` scrambles")
    ranges: dict[str, Annotated[list[Number], BeforeValidator(listed)]] | None = described(
        None, "with `sobol`, the range of each parameter, as in `{ beta = [5, 30] }`"
    )


class Spec(Section):
    seed: Whole = described(0, "the seed from which every random stream is derived")
    replicas: Count = described(..., "the number of independent runs in each cell, on each record")
    replica_counts: str | None = described(None, "a file that gives some cells fewer replicas")
    method: Any = described(None, "one method for every cell; to compare several, list them under `[grid]`")
    trace: bool = described(True, "whether to run the model in compiled loops, where that can be done")
    model: dict[str, Any]
    data: Data
    grid: dict[str, Any]
    points: Points | None = None
    output: Outputs = Outputs()
    reference: Reference | None = None


_SECTIONS: dict[str, type[Section]] = {
    "": Spec,
    "data": Data,
    "output": Outputs,
    "reference": Reference,
    "points": Points,
}


def validated(raw: Mapping[str, Any]) -> Spec:
    try:
        spec = Spec.model_validate(dict(raw))
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_explained(first)) from None
    for key in sorted((spec.output.model_extra or {}).keys() - OUTPUTS.keys()):
        raise InputError(_explained({"loc": ("output", key), "type": "extra_forbidden"}))
    return spec


def _keys(section: str) -> list[str]:
    return [*_SECTIONS[section].model_fields, *(OUTPUTS if section == "output" else ())]


def _explained(error: Mapping[str, Any]) -> str:
    in_section = error["loc"][0] in _SECTIONS and len(error["loc"]) > 1
    *section, key = map(str, error["loc"][: 1 + in_section])
    place = ".".join([*section, key])
    if error["type"] == "extra_forbidden":
        return f"{place}: unknown key; {home_of(key) or suggestion(key, _keys(''.join(section)))}"
    if error["type"] == "missing":
        return f"{place}: is missing; `bips new nile` writes a spec to start from"
    if error["type"] in ("dict_type", "model_type"):
        return f"{place}: must be a table, as in [{place}], not {error['input']!r:.60}"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{place}: {reason}, not {error['input']!r:.60}"


def home_of(key: str) -> str:
    """A hint for a known key in the wrong table: in TOML, a key belongs to the last header above it."""
    if key in ("priors", "fit"):
        return "it is a table of its own, in a spec for `bips fit`"
    if key in OPTIONS:
        return "it belongs under [grid]"
    for name in _SECTIONS:
        if key in _keys(name):
            return f"it belongs under [{name}]" if name else "it belongs at the top, above the first table"
    return ""

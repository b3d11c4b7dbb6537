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


class Data(Section):
    file: Any = None
    values: Any = None
    columns: Annotated[list[str | int], BeforeValidator(listed)] | None = None
    time_column: str | int | list[str | int] | None = None
    record_column: str | int | None = None
    inputs: Any = None
    times: Any = None
    t0: Any = None
    increments: StrictBool = False
    steps: Count | None = None
    horizon: Annotated[Number, Field(gt=0)] | None = None
    records: Count = 1
    resolution: Count = 16384
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: StrictBool | None = None
    sheet: str | int | None = None
    date_format: str | None = None
    missing: Annotated[list[str | float], BeforeValidator(listed)] = []
    blank_lines: Literal["missing", "skip"] | None = None


class Outputs(Section):
    """With the declared outputs, which the core checks."""

    model_config = ConfigDict(extra="allow")

    times: Any = None
    theory: StrictBool = True


class Reference(Section):
    N: Count
    M: Count | None = None
    replicas: Annotated[Count, Field(ge=2)] = 16


class Points(Section):
    values: Any = None
    file: Any = None
    columns: Annotated[list[str], BeforeValidator(listed)] | None = None
    sobol: Count | None = None
    ranges: dict[str, Annotated[list[Number], BeforeValidator(listed)]] | None = None


class Spec(Section):
    seed: Whole = 0
    replicas: Count
    replica_counts: str | None = None
    method: Any = None
    trace: bool = True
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

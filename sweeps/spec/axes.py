"""The `[grid]` table as labelled axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from bips_core import options
from bips_core.errors import SettingsError, suggestion
from bips_core.interface.model import Signal
from bips_core.methods import METHODS
from bips_core.settings import Settings
from sweeps.errors import InputError
from sweeps.products import RESERVED_NAMES
from sweeps.spec.rules import RULE_KEYS, Rule, parse_rule
from sweeps.spec.schema import home_of, listed
from sweeps.spec.values import canonical, plain

MAX_CELLS = 1_000_000
OPTIONS = tuple(
    dict.fromkeys(["N", "M", "law", "period", *(f.name for f in fields(Settings) if f.name != "method")])
)

Label = int | float | str


@dataclass(frozen=True)
class Axis:
    name: str  # of the dimension
    key: str  # the option, or the model's parameter
    is_parameter: bool
    labels: tuple[Label, ...]
    values: tuple[Any, ...]


def check_size(grid: Mapping[str, Any]) -> None:
    """Count first: checking each of very many values would take long."""
    swept = grid["model"] if isinstance(grid.get("model"), Mapping) else {}
    counts = [len(_entries(key, value)) for key, value in grid.items() if key != "model"]
    cells = math.prod(counts + [len(listed(value)) for value in swept.values()])
    if cells > MAX_CELLS:
        raise InputError(f"grid: {cells:,} cells are over the limit of {MAX_CELLS:,}; sweep fewer values")


def parameter_axes(grid: Mapping[str, Any], parameters: Sequence[str]) -> list[Axis]:
    swept = grid.get("model", {})
    if not isinstance(swept, Mapping):
        raise InputError("grid.model: must be a table of the model's parameters, as in [grid.model]")
    axes = []
    for key in sorted(swept, key=str):
        if key not in parameters:
            hint = "it belongs under [grid]" if key in OPTIONS else suggestion(str(key), parameters)
            raise InputError(f"grid.model.{key}: the model has no such parameter; {hint}")
        values = plain(listed(swept[key]), f"grid.model.{key}")
        name = f"model_{key}" if key in RESERVED_NAMES or key in OPTIONS else key
        axes.append(_axis(name, key, True, [(_parameter_label(value), value) for value in values]))
    return axes


def option_axes(grid: Mapping[str, Any], model: Signal, method: str, parameters: Sequence[str]) -> list[Axis]:
    """In a fixed order, whatever the spec's."""
    for key in grid.keys() - {"model"}:
        if key not in OPTIONS:
            hint = "a model's parameter is swept under [grid.model]" if key in parameters else home_of(key)
            raise InputError(f"grid.{key}: unknown key; {hint or suggestion(str(key), OPTIONS)}")
        options.check_applies(key, model, method)
    applicable = METHODS[method].options(model)
    given = {key: getattr(Settings, key) for key in ("law", "period") if key in applicable} | dict(grid)
    for key in ("N", "M"):
        if key not in given and key in ("N", *applicable):
            raise InputError(f"grid.{key}: is missing; give one value or a list, as in {key} = [16, 64, 256]")
    axes = [
        _axis(key, key, False, [_option(key, value, "M" in given) for value in _entries(key, given[key])])
        for key in OPTIONS
        if key in given
    ]
    mutations = next((axis.values for axis in axes if axis.key == "mutation"), ())
    options.check_children(given, mutations)
    return axes


def _entries(key: str, value: Any) -> list[Any]:
    entries = listed(value)
    is_one_schedule = (
        key == "schedule" and entries and all(isinstance(entry, int | float) for entry in entries)
    )
    return [entries] if is_one_schedule else entries


def _axis(name: str, key: str, is_parameter: bool, pairs: list[tuple[Label, Any]]) -> Axis:
    place = f"grid.model.{key}" if is_parameter else f"grid.{key}"
    if not pairs:
        raise InputError(f"{place}: has no values")
    seen = set()
    for label, value in pairs:
        identity = value if isinstance(value, Rule) else label
        if identity in seen:
            raise InputError(f"{place}: {canonical(label)} is given twice; an axis holds each value once")
        seen.add(identity)
    labels, values = zip(*pairs, strict=True)
    return Axis(name, key, is_parameter, labels, values)


def _parameter_label(value: Any) -> Label:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return value if isinstance(value, str) else canonical(value)


def _option(key: str, value: Any, has_M: bool) -> tuple[Label, Any]:
    value = plain(value, f"grid.{key}")
    if key == "start":
        if value != "model" and not (isinstance(value, dict) and value):
            raise SettingsError(key, 'must be "model", or a table of parameters such as { initial_mean = 5 }')
        return ("model", None) if value == "model" else (canonical(value), value)
    if key == "schedule":
        schedule = None if value == "constant" else options.checked(key, value)
        return (canonical(schedule) if schedule else "constant"), schedule
    if key in RULE_KEYS and isinstance(value, str) and value.strip().lower() != "never":
        try:
            value = float(value)
        except ValueError:
            rule = parse_rule(key, value)
            if rule.variable == "M" and (key == "M" or not has_M):
                raise SettingsError(
                    key, f'"{value}" cannot be worked out: this rule may use N only'
                ) from None
            return value.strip(), rule
    value = options.checked(key, value)
    return value, value

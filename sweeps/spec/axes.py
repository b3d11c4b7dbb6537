"""The `[grid]` table as labelled axes."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bips_core.errors import SettingsError, suggestion
from bips_core.interface.model import Signal
from bips_core.laws.own import OwnLaw
from bips_core.methods import refusals
from bips_core.methods.own import REQUIRED, OwnMethod
from bips_core.settings import OPTIONS
from sweeps.errors import InputError
from sweeps.spec.methods import Method
from sweeps.spec.products import reserved_names
from sweeps.spec.rules import Rule, parse_rule
from sweeps.spec.schema import home_of, listed
from sweeps.spec.values import canonical, plain

MAX_CELLS = 1_000_000
POINTS = "[points]"  # the key of the axis `point`, each of whose values sets several parameters

Label = int | float | str


@dataclass(frozen=True)
class Axis:
    name: str  # of the dimension
    key: str  # the option, or the model's parameter
    is_parameter: bool
    labels: tuple[Label, ...]
    values: tuple[Any, ...]

    def changes(self, i: int) -> dict[str, Any]:
        """The options or parameters that its i-th value sets."""
        return self.values[i] if self.key == POINTS else {self.key: self.values[i]}


def check_size(grid: Mapping[str, Any], points: int = 1) -> None:
    """Count first: checking each of very many values would take long."""
    swept = grid["model"] if isinstance(grid.get("model"), Mapping) else {}
    counts = [len(_entries(key, value)) for key, value in grid.items() if key != "model"]
    cells = points * math.prod(counts + [len(listed(value)) for value in swept.values()])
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
        axes.append(parameter_axis(key, [plain(value, f"grid.model.{key}") for value in listed(swept[key])]))
    return axes


def parameter_axis(key: str, values: list[Any]) -> Axis:
    return _axis(coordinate_name(key), key, True, [(parameter_label(value), value) for value in values])


def point_axis(points: list[dict[str, Any]]) -> Axis:
    """A point's label is the JSON of its values, which is how a store knows it again."""
    return _axis("point", POINTS, True, [(canonical(point), point) for point in points])


def coordinate_name(parameter: str) -> str:
    return f"model_{parameter}" if parameter in reserved_names() else parameter


def option_axes(
    grid: Mapping[str, Any], model: Signal, methods: Sequence[Method], parameters: Sequence[str]
) -> list[Axis]:
    """An option is an axis if any of the methods has it. The others run once along it."""
    known = dict.fromkeys([*OPTIONS, *(key for method in methods for key in method.options)])
    for key in grid.keys() - {"model", "method"}:
        if key not in known:
            hint = "a model's parameter is swept under [grid.model]" if key in parameters else home_of(key)
            raise InputError(f"grid.{key}: unknown key; {hint or suggestion(str(key), known)}")
        refusals.check_applies(key, model, [method.value for method in methods])
    axes = []
    for key in known:
        having = [method for method in methods if key in method.options]
        if key in grid and key not in ("model", "method"):
            _check_name(key, having)
            entries = _entries(key, grid[key])
        elif needing := [method for method in having if method.options[key] is REQUIRED]:
            reason = "" if key in ("N", "M") else f", and {needing[0].label} has no default for it"
            raise InputError(
                f"grid.{key}: is missing{reason}; give one value or a list, as in {key} = [16, 64, 256]"
            )
        elif any(m.source is None and (OPTIONS[key].always_axis or key == m.mesh) for m in having):
            entries = [OPTIONS[key].default]
        else:
            continue
        axes.append(_axis(key, key, False, [_option(key, value, "M" in grid) for value in entries]))
    refusals.check_together({axis.key: axis.values for axis in axes})
    return axes


def method_axis(methods: Sequence[Method]) -> Axis:
    return _axis("method", "method", False, [(method.label, method.value) for method in methods])


def in_order(axes: Iterable[Axis]) -> tuple[Axis, ...]:
    """That of a store's dimensions, whatever the spec's: options, those of users' methods, and parameters."""
    places = {key: i for i, key in enumerate(["N", "method", *list(OPTIONS)[1:]])}

    def place(axis: Axis) -> tuple[int, str]:
        if axis.is_parameter:
            return len(places) + 1 + (axis.key == POINTS), axis.key
        return places.get(axis.key, len(places)), axis.key

    ordered = tuple(sorted(axes, key=place))
    for name, count in Counter(axis.name for axis in ordered).items():
        if count > 1:
            raise InputError(
                f"grid.{name}: a swept parameter of the model has that name too; rename one of them"
            )
    return ordered


def default_label(method: Method, key: str) -> Label | None:
    """What the method uses for one of its options where that is no axis; None if no label can say."""
    if method.source is None:
        return OPTIONS[key].default_label
    try:
        return _option(key, method.options[key], True)[0]
    except (InputError, ValueError):
        return None


def _check_name(key: str, methods: Sequence[Method]) -> None:
    """A user's function may share one of our options, but for `start`, which changes the exact answer."""
    if key in {"start", "point", *reserved_names() - OPTIONS.keys()}:
        for method in (method for method in methods if method.source):
            raise InputError(f"grid.{key}: that name is taken; give the parameter of {method.label} another")


def _entries(key: str, value: Any) -> list[Any]:
    entries = listed(value)
    are_numbers = entries and all(isinstance(entry, int | float) for entry in entries)
    return [entries] if are_numbers and key in OPTIONS and OPTIONS[key].many_numbers else entries


def _axis(name: str, key: str, is_parameter: bool, pairs: list[tuple[Label, Any]]) -> Axis:
    place = "points" if key == POINTS else f"grid.model.{key}" if is_parameter else f"grid.{key}"
    if not pairs:
        raise InputError(f"{place}: has no values")
    seen = set()
    for label, value in pairs:
        identity = value if isinstance(value, Rule) else label
        if identity in seen:
            shown = label if key == POINTS else canonical(label)
            hint = ", so give each function a __name__ of its own" * isinstance(value, OwnLaw | OwnMethod)
            raise InputError(f"{place}: {shown} is given twice; an axis holds each value once{hint}")
        seen.add(identity)
    labels, values = zip(*pairs, strict=True)
    return Axis(name, key, is_parameter, labels, values)


def parameter_label(value: Any) -> Label:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return value if isinstance(value, str) else canonical(value)


def _option(key: str, value: Any, has_M: bool) -> tuple[Label, Any]:
    if isinstance(value, OwnLaw):
        return value.name, value
    option, value = OPTIONS.get(key), plain(value, f"grid.{key}")
    if option is None:  # of a user's method
        return parameter_label(value), value
    if option.unset and value == option.unset:
        return option.unset, None
    if key == "start":  # a spec gives parameters, from which each worker builds the model
        if not (isinstance(value, dict) and value):
            raise SettingsError(key, 'must be "model", or a table of parameters such as { initial_mean = 5 }')
        return canonical(value), value
    if option.rule and isinstance(value, str) and value.strip().lower() != "never":
        try:
            value = float(value)
        except ValueError:
            rule = parse_rule(key, value)
            if rule.variable == "M" and (key == "M" or not has_M):
                raise SettingsError(
                    key, f'"{value}" cannot be worked out: this rule may use N only'
                ) from None
            return value.strip(), rule
    value = option.checked(value)
    return value if type(value) in (int, float, str) else canonical(value), value

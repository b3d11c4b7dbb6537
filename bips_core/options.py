"""Refuse, before any work, what no method can do with a model, a record and a set of options."""

import math
from collections.abc import Collection
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, cast

from bips_core.errors import ModelError, SettingsError, suggestion
from bips_core.interface.calls import Calls
from bips_core.interface.model import Model, Signal, hook, is_continuous, needs_data
from bips_core.interface.record import Record
from bips_core.laws import LAWS
from bips_core.methods import METHODS
from bips_core.methods.discrete import MUTATIONS
from bips_core.settings import Output, Settings

CHOICES: dict[str, Collection[str]] = {
    "method": METHODS,
    "law": LAWS,
    "mutation": MUTATIONS,
    "scheme": ("euler", "milstein", "heun"),
    "weights": ("exponential", "polynomial"),
    "measure": ("weighted", "predicted", "selected"),
}
LEAST = dict.fromkeys(("N", "children", "M", "substeps", "cap", "replicas", "steps"), 1)
LEAST |= dict.fromkeys(("period", "paths", "seed"), 0)
MOST = 2**31 - 1  # offspring are counted in 32 bits
RECORD_STEPS_PER_STEP = 8  # any fewer, and interpolating Y would hide a visible part of its noise
_DISCRETE_OUTPUTS = ("measure", "paths", "single_run_variance", "covariances", "tail")


def checked(key: str, value: Any) -> Any:
    """One option's value in its canonical form: names in lower case, 1e3 as 1000, "never" as 0."""
    if key in CHOICES:
        name = str(value).strip().lower()
        if name not in CHOICES[key]:
            raise SettingsError(key, f'unknown {key} "{value}"; {suggestion(name, CHOICES[key])}')
        return name
    if key == "period" and isinstance(value, str) and value.strip().lower() == "never":
        return 0
    if key in LEAST:
        return _whole(key, value)
    if key == "ess_threshold":
        if not 0 < _finite(key, value) <= 1:
            raise SettingsError(
                key, f"must be a share of the population, above 0 and at most 1, not {value!r}"
            )
        return float(value)
    if key == "bandwidth":
        if _finite(key, value) < 0:
            raise SettingsError(key, f"must be zero or more, not {value!r}")
        return float(value)
    if key == "schedule":
        if isinstance(value, str) or not isinstance(value, Collection) or not len(value):
            raise SettingsError(
                key, f"must list the population at each step as multiples of N, not {value!r}"
            )
        if any(_finite(key, multiple) <= 0 for multiple in value):
            raise SettingsError(key, "every multiple of N must be positive")
        return tuple(map(float, value))
    return value


def _finite(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < cast(float, value) < 1e308:
        raise SettingsError(key, f"must be a finite number, not {value!r}")
    return float(value)


def _whole(key: str, value: Any) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not is_whole or value < LEAST[key]:
        raise SettingsError(key, f"must be a whole number, {LEAST[key]} or more, not {value!r}")
    if value > MOST and key != "seed":
        raise SettingsError(key, f"must be at most {MOST:,}, not {value!r}")
    return int(value)


def choose_method(model: Signal, name: str | None) -> str:
    if not isinstance(model, Model) and not is_continuous(model):
        raise ModelError(f"{model!r} is not an instance of a subclass of bips_core.Model, Diffusion or Chain")
    if name is None:
        return "discrete" if not is_continuous(model) else "kushner" if needs_data(model) else "moran"
    name = checked("method", name)
    if is_continuous(model) == (name == "discrete"):
        kind = "continuous" if is_continuous(model) else "discrete"
        raise SettingsError("method", f'"{name}" cannot run {type(model).__name__}, a model in {kind} time')
    return name


def check_applies(key: str, model: Signal, method: str) -> None:
    options = ("N", *METHODS[method].options(model))
    if key not in options:
        raise SettingsError(
            key, f"the {method} method has no use for it on this model; its options are {', '.join(options)}"
        )


def check_children(given: Collection[str], mutations: Collection[Any]) -> None:
    if "children" in given and "branching" not in mutations:
        raise SettingsError("children", 'has a meaning only with mutation = "branching"')


def check_record(model: Signal, record: Record) -> None:
    if check_observations := hook(model, "check_observations"):
        Calls(model).run("check_observations", None, check_observations, record.values)


def check_output(model: Signal, record: Record, output: Output) -> None:
    last = record.horizon * (1 + 1e-12) if is_continuous(model) else record.steps - 1
    if not output.times or not all(0 <= time <= last for time in output.times):
        span = f"{record.origin:.12g} to {record.origin + last:.11g}"
        raise SettingsError("times", f"must be one or more times from {span}")
    if not all(0 < level < 1 for level in output.quantiles):
        raise SettingsError("quantiles", "levels must lie strictly between 0 and 1")
    for key in ("times", "cdf", "quantiles", "clouds"):
        values = getattr(output, key)
        if not all(map(math.isfinite, values)) or any(a >= b for a, b in pairwise(values)):
            raise SettingsError(key, "must be finite numbers in increasing order, with none repeated")
    if is_continuous(model):
        for key in _DISCRETE_OUTPUTS:
            if getattr(output, key) != getattr(Output(()), key):
                raise SettingsError(key, "is defined in discrete time only")


def check_cell(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    """The options have each been through `checked` and `check_applies`; these are their combinations."""
    method = METHODS[settings.method]
    if "M" in method.options(model):
        if settings.M is None:
            raise SettingsError("M", f"the {settings.method} method needs M, its number of steps")
        if needs_data(model) and record.steps - 1 < settings.M * RECORD_STEPS_PER_STEP:
            raise SettingsError(
                "M",
                f"{settings.M} steps are too close to the record's {record.steps - 1}; use at most"
                f" {(record.steps - 1) // RECORD_STEPS_PER_STEP}, or a record of finer resolution",
            )
    if settings.largest_size > MOST:
        raise SettingsError("schedule", f"a population must be at most {MOST:,}")
    method.check(model, record, settings, output)

"""Check the arguments that `run_filter`, `Filter` and `exact_filter` share, and build what they describe."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import bips_core.outputs  # noqa: F401  (which declares them)
from bips_core.errors import SettingsError, suggestion
from bips_core.interface.binding import bound
from bips_core.interface.context import checked_context, checked_rows, checked_table
from bips_core.interface.data_use import try_data_use
from bips_core.interface.model import Signal, is_continuous, needs_data
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.laws.own import OwnLaw
from bips_core.laws.trial import tried
from bips_core.methods import refusals
from bips_core.methods.own import check_function
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, OUTPUTS, Output, Settings
from bips_core.settings.declarations import checked
from bips_core.settings.values import count, flag, whole

_last_trial: list[Any] = []  # a user's law and its warning: an MCMC run passes the same one many times
_last_function: list[Any] = []  # a user's method, likewise


def checked_seed(seed: Any) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return checked("seed", whole, seed, 0, np.inf)


def checked_settings(model: Signal, method: Any, N: int, chosen: dict[str, Any]) -> Settings:
    """`chosen` may hold `trace` and outputs too."""
    method = refusals.choose_method(model, method)
    known = ["trace", *OPTIONS, *(name for name, output in OUTPUTS.items() if not output.theory_only)]
    defaults = refusals.options_of(model, method)
    known += [key for key in defaults if key not in known]
    for key in chosen:
        if key not in known:
            raise SettingsError(key, f"unknown option; {suggestion(key, known)}")
        if key in OPTIONS:
            refusals.check_applies(key, model, [method])
    options = {k: OPTIONS[k].checked(v) for k, v in chosen.items() if k in OPTIONS and v is not None}
    refusals.check_together({key: [value] for key, value in options.items()})
    options |= {key: chosen[key] for key in chosen.keys() & defaults.keys() - OPTIONS.keys()}
    trace = checked("trace", flag, chosen.get("trace", True))
    return refusals.settings_of(method, options | {"N": OPTIONS["N"].checked(N)}, defaults, trace)


def fitted_to(model: Signal, record: Record, settings: Settings) -> Settings:
    """With a user's law tried on the bound model, and a `start` bound as it is."""
    if isinstance(law := settings.law, OwnLaw):
        if not _last_trial or _last_trial[0].load() is not law.load():
            _last_trial[:] = tried(law, model)
        if warning := _last_trial[1]:
            warnings.warn(warning, stacklevel=3)
        settings = settings.replace(law=replace(law, population=_last_trial[0].population))
    if settings.start is not None:
        settings = settings.replace(start=bound(settings.start, record, mover=model))
    return settings


def check_own_method(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    """Unless the latest call has tried the same function."""
    if settings.has_own_method and _last_function != [(function := settings.method.load())]:
        check_function(model, record, settings, output)
        _last_function[:] = [function]


def checked_record(
    model: Signal,
    y: Any,
    mesh: Any,
    steps: Any,
    horizon: Any,
    inputs: Any,
    data_times: Any,
    t0: Any,
    input_times: Any = None,
    forecast: Any = None,
) -> Record:
    if horizon is not None and not 0 < horizon < np.inf:
        raise SettingsError("horizon", f"must be a positive time, not {horizon!r}")
    continuous, given = is_continuous(model), {"mesh": mesh, "steps": steps, "horizon": horizon}
    extent = "horizon" if continuous else "steps"  # of a record without data
    meaningful = (extent,) if not needs_data(model) else ("mesh", "horizon") if continuous else ()
    for key, value in given.items():
        if value is not None and key not in meaningful:
            raise SettingsError(key, f"has no meaning for {type(model).__name__}; leave it out")
    of_rows = {"inputs": inputs, "input_times": input_times, "data_times": data_times, "t0": t0}
    context = [key for key, value in of_rows.items() if value is not None]
    if context and continuous:
        raise SettingsError(context[0], "is for models in discrete time; a continuous record has its mesh")
    if not needs_data(model):
        if y is not None or given[extent] is None:
            found = f"{type(model).__name__} takes no observations"
            raise SettingsError(extent, f"{found}: give {extent} in place of y")
        record = (
            ContinuousRecord.until(horizon)
            if horizon
            else Record.without_data(checked("steps", count, steps))
        )
    elif continuous:
        values = checked_rows(y)
        if (mesh is None) == (horizon is None):
            raise SettingsError("mesh", "give either the times of the values of Y, or a horizon")
        times = np.asarray(mesh, float) if horizon is None else np.linspace(0, horizon, len(values))
        record = ContinuousRecord.checked(values, times)
    else:
        record = Record(checked_rows(y))
    if context:
        table = None if input_times is None else checked_table(inputs, input_times)
        goes_on = forecast is not None and bool(OUTPUTS["forecast"].checked(forecast))
        rows = checked_context(record.steps, data_times, None if table else inputs, t0, goes_on)
        record = replace(record, context=rows.with_table(table))
    return record


def check_input_table(model: Signal, record: Record, mutation: str = "plain") -> None:
    """Find before the run a time at which the model would read its table of inputs in vain."""
    if record.context and record.context.input_table:
        with np.errstate(all="ignore"):
            try_data_use(model, record, (mutation,))


def checked_output(
    record: Record, method: Any, replicas: int, times: Any, chosen: dict[str, Any]
) -> tuple[Array, Output]:
    """The output times as the caller counts them, and what is recorded. `chosen` may hold options too."""
    if times is None or isinstance(times, str):
        times = record.named_times(times) + record.span[0]
    times = np.atleast_1d(times)
    if times.dtype.kind not in "iuf":
        raise SettingsError("times", 'must be "all", "last" or numbers')
    asked = {key: value for key, value in chosen.items() if key in OUTPUTS}
    return times, refusals.checked_output(
        record, method, replicas, tuple(record.elapsed(times).tolist()), asked
    )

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
from bips_core.interface.model import Signal, is_continuous, is_seen_at_rows, needs_data, weighing_method
from bips_core.interface.record import FORMS, ROWS, ContinuousRecord, Record
from bips_core.interface.time_grid import even_mesh
from bips_core.interface.times import as_times
from bips_core.laws.own import OwnLaw
from bips_core.laws.trial import tried
from bips_core.methods import refusals
from bips_core.methods.own import check_function
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, OUTPUTS, Output, Settings
from bips_core.settings.declarations import checked
from bips_core.settings.values import count, flag, one_of, whole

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
    defaults = {} if isinstance(method, str) else refusals.options_of(model, method)  # ours are all known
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
    form: Any = None,
) -> Record:
    form, given = (
        checked_form(model, form),
        {"mesh": mesh, "steps": steps, "horizon": checked_horizon(horizon)},
    )
    extent = "horizon" if form else "steps"  # of a record without data
    meaningful = (extent,) if not needs_data(model) else ("mesh", "horizon") if form else ()
    for key, value in given.items():
        if value is not None and key not in meaningful:
            raise SettingsError(key, f"has no meaning for {type(model).__name__}; leave it out")
    if needs_data(model):
        record = Record(checked_rows(y))
    elif y is not None or (given[extent] is None and (data_times is None or not form)):
        found = f"{type(model).__name__} takes no observations"
        raise SettingsError(extent, f"{found}: give {extent} in place of y")
    elif form:
        record = Record.without_data(2 if data_times is None else len(as_times("data_times", data_times)))
    else:
        record = Record.without_data(checked("steps", count, steps))
    timings = sum(each is not None for each in (mesh, horizon, data_times))
    if timings > 1 or (form in FORMS and not timings):
        raise SettingsError("mesh", "give either the times of the rows, or a horizon")
    if mesh is not None and (
        np.shape(mesh) != (record.steps,) or not (np.diff(as_times("mesh", mesh)) > 0).all()
    ):
        raise SettingsError("mesh", f"must give a time for each of the {record.steps} rows, and rise")
    times = mesh if data_times is None else data_times
    if horizon is not None:
        times, t0 = times_until(horizon, record.steps, form, t0)
    if form or any(each is not None for each in (inputs, input_times, times, t0)):
        table = None if input_times is None else checked_table(inputs, input_times)
        goes_on = not form and forecast is not None and bool(OUTPUTS["forecast"].checked(forecast))
        rows = checked_context(record.steps, times, None if table else inputs, t0, goes_on)
        record = replace(record, context=rows.with_table(table))
    if form and (warning := (record := ContinuousRecord.of(record, form)).long_sample()):
        warnings.warn(warning, stacklevel=3)
    return record


def checked_horizon(horizon: Any) -> Any:
    if horizon is not None and not 0 < horizon < np.inf:
        raise SettingsError("horizon", f"must be a positive time, not {horizon!r}")
    return horizon


def checked_form(model: Signal, form: Any) -> str:
    """That of the model's `ContinuousRecord`; empty for a model in discrete time."""
    if weighing_method(model) == "h":
        return str(checked("form", one_of("form", FORMS), "path" if form is None else form))
    if form is not None:
        raise SettingsError(
            "form", f"is for a model with h, which {type(model).__name__} is not; leave it out"
        )
    return ROWS if is_seen_at_rows(model) else "path" if is_continuous(model) else ""


def times_until(horizon: float, rows: int, form: str, t0: Any) -> tuple[Array, float | None]:
    """The times of even rows that end at the horizon, and their t0. An increment or a sample fills a step."""
    if t0 is not None:
        raise SettingsError("t0", "a horizon counts from 0; give the times of the rows in its place")
    if form in ("increments", "samples"):
        return even_mesh(horizon, rows)[1:], 0.0
    return even_mesh(horizon, rows - 1), None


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
        elapsed = record.named_times(times)
        times = record.labelled(elapsed)
    else:
        elapsed = record.elapsed(times := np.atleast_1d(times))
    asked = {key: value for key, value in chosen.items() if key in OUTPUTS}
    return times, refusals.checked_output(record, method, replicas, tuple(elapsed.tolist()), asked)

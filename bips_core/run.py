"""One filter's replicas in the calling process: arrays in, arrays out."""

import warnings
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

import bips_core.outputs  # noqa: F401  (which declares them)
from bips_core.errors import SettingsError, suggestion
from bips_core.interface.binding import bound
from bips_core.interface.context import checked_context
from bips_core.interface.model import Signal, is_continuous, needs_data
from bips_core.interface.record import Record, named_times
from bips_core.interface.screening import check_once
from bips_core.laws.own import OwnLaw
from bips_core.laws.trial import tried
from bips_core.methods import refusals
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, OUTPUTS, Settings
from bips_core.settings.declarations import checked
from bips_core.settings.values import count, whole

_last_trial: list[Any] = []  # a user's law and its warning: an MCMC run passes the same one many times


@dataclass(frozen=True)
class FilterRun:
    """What a store holds for one cell and record, under the same names."""

    times: Array
    statistics: tuple[str, ...]
    estimate: Array  # (replica, time, statistic)
    log_likelihood: Array  # (replica, time), as are the next two
    population: Array
    ess: Array
    status: Array  # (replica,), as is the next
    seconds: Array
    extras: dict[str, Array]  # the outputs that were asked for, and the Zakai mass


def run_filter(
    model: Signal,
    y: Any = None,
    *,
    N: int,
    replicas: int = 1,
    seed: int = 0,
    method: str | None = None,
    times: Any = None,
    mesh: Any = None,
    steps: int | None = None,
    horizon: float | None = None,
    inputs: Any = None,
    data_times: Any = None,
    t0: Any = None,
    **chosen: Any,
) -> FilterRun:
    """Run independent replicas of one particle filter.

    Args:
        y: a row of observations for each step, NaN where missing. In continuous time, the values of Y at
            the times `mesh`, or at even steps from 0 to `horizon`. A model without data takes `steps` or
            `horizon` instead.
        times: "all", "last", or the steps (in continuous time, times) at which to record.
        inputs, data_times, t0: in discrete time, what a method with a parameter `data` sees: a dict of
            covariates, the time of each row, and a time before the first at which the initial law holds.
        chosen: any `[grid]` option as a number or name (`law`, `period`, `M`, ...; `start` is a model, and
            `law` may be a function), and
            any `[output]` key that is not for exact answers alone. `bips list` shows both.
    """
    method = refusals.choose_method(model, method)
    record = _with_context(_record(model, y, mesh, steps, horizon), inputs, data_times, t0)
    model = bound(model, record)
    settings = _settings(model, method, N, chosen)
    if settings.start is not None:
        settings = settings.replace(start=bound(settings.start, record, mover=model))
    if times is None or isinstance(times, str):
        times = named_times(record, times) + (record.origin or 0)
    times = np.atleast_1d(times)
    replicas, seed = checked("replicas", count, replicas), checked("seed", whole, seed, 0, np.inf)
    asked = {key: value for key, value in chosen.items() if key in OUTPUTS}
    output = refusals.checked_output(record, method, replicas, _elapsed(record, times), asked)
    refusals.check_record(model, record)
    refusals.check_memory(model, record, settings, output, replicas)
    refusals.check_cell(model, record, settings, output)
    with np.errstate(all="ignore"):
        check_once(model, record, settings.mutation)

    recorded = run_replicas(model, record, settings, output, seed, (), range(replicas))
    arrays, clouds = recorded.arrays, list(recorded.clouds.values())
    main = {f.name: arrays.pop(f.name) for f in fields(FilterRun) if f.name in arrays}
    if clouds:
        arrays |= {name: np.stack([cloud[name] for cloud in clouds]) for name in clouds[0]}
    return FilterRun(times=times, statistics=recorded.statistics, extras=arrays, **main)


def _settings(model: Signal, method: str, N: int, chosen: dict[str, Any]) -> Settings:
    known = [*OPTIONS, *(name for name, output in OUTPUTS.items() if not output.theory_only)]
    for key in chosen:
        if key not in known:
            raise SettingsError(key, f"unknown option; {suggestion(key, known)}")
        if key in OPTIONS:
            refusals.check_applies(key, model, method)
    options = {k: OPTIONS[k].checked(v) for k, v in chosen.items() if k in OPTIONS and v is not None}
    if isinstance(law := options.get("law"), OwnLaw):
        options["law"] = _tried_once(law, model)
    refusals.check_together({key: [value] for key, value in options.items()})
    return Settings(OPTIONS["N"].checked(N), method, **options)


def _tried_once(law: OwnLaw, model: Signal) -> OwnLaw:
    if not _last_trial or _last_trial[0].load() is not law.load():
        _last_trial[:] = tried(law, model)
    if warning := _last_trial[1]:
        warnings.warn(warning, stacklevel=4)
    return replace(law, population=_last_trial[0].population)


def _record(model: Signal, y: Any, mesh: Any, steps: int | None, horizon: float | None) -> Record:
    if horizon is not None and not 0 < horizon < np.inf:
        raise SettingsError("horizon", f"must be a positive time, not {horizon!r}")
    given = {"mesh": mesh, "steps": steps, "horizon": horizon}
    extent = "horizon" if is_continuous(model) else "steps"  # of a record without data
    meaningful = (extent,) if not needs_data(model) else ("mesh", "horizon") if is_continuous(model) else ()
    for key, value in given.items():
        if value is not None and key not in meaningful:
            raise SettingsError(key, f"has no meaning for {type(model).__name__}; leave it out")
    if not needs_data(model):
        if y is not None or given[extent] is None:
            found = f"{type(model).__name__} takes no observations"
            raise SettingsError(extent, f"{found}: give {extent} in place of y")
        return Record.without_data(2 if steps is None else checked("steps", count, steps), horizon)
    values = _observations(y)
    if not is_continuous(model):
        return Record(values)
    if (mesh is None) == (horizon is None):
        raise SettingsError("mesh", "give either the times of the values of Y, or a horizon")
    times = np.asarray(mesh, float) if horizon is None else np.linspace(0, horizon, len(values))
    return Record.continuous(values, times)


def _with_context(record: Record, inputs: Any, times: Any, t0: Any) -> Record:
    given = [
        key for key, value in {"inputs": inputs, "data_times": times, "t0": t0}.items() if value is not None
    ]
    if given and record.times is not None:
        raise SettingsError(given[0], "is for models in discrete time; a continuous record has its mesh")
    return replace(record, context=checked_context(record.steps, times, inputs, t0)) if given else record


def _observations(y: Any) -> Array:
    try:
        is_plain = type(y) is np.ndarray  # masked arrays are slow to import and to make
        values: Array = np.asarray(y, float) if is_plain else np.ma.filled(np.ma.array(y, float), np.nan)
    except (TypeError, ValueError) as error:
        raise SettingsError("y", f"must be an array of numbers ({error})") from None
    if values.ndim not in (1, 2) or values.size == 0 or np.isinf(values).any():
        raise SettingsError("y", "must have a row of finite numbers, or NaN where missing, for each step")
    return np.array(values.reshape(len(values), -1), order="C")


def _elapsed(record: Record, times: Array) -> tuple[float, ...]:
    if times.dtype.kind not in "iuf":
        raise SettingsError("times", 'must be "all", "last" or numbers')
    times = record.since_origin(times)
    if record.times is None and times.dtype.kind != "i" and (times != np.round(times)).any():
        raise SettingsError("times", "steps must be whole numbers")
    return tuple(times.astype(int if record.times is None else float).tolist())

"""Check, before any work, that a method and its options can be used with a model and a record."""

import operator
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bips_core.errors import ModelError, SettingsError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Model, Signal, hook, is_continuous, is_seen_at_rows, needs_data
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.interface.times import shown_time
from bips_core.laws.own import law_name
from bips_core.methods import METHODS
from bips_core.methods.blocks import block_replicas
from bips_core.methods.continuous import checks as continuous
from bips_core.methods.own import REQUIRED, OwnMethod, check_rows
from bips_core.settings import OPTIONS, OUTPUTS, Output, Settings
from bips_core.settings.declarations import checked
from bips_core.settings.values import one_of


def choose_method(model: Signal, name: Any) -> str | OwnMethod:
    if not isinstance(model, Model) and not is_continuous(model):
        raise ModelError(f"{model!r} is not an instance of a subclass of bips_core.Model, Diffusion or Chain")
    if name is None:
        return usual_method(model)
    if callable(name):
        return OwnMethod.of(law_name(name), lambda: name)
    method: str = checked("method", one_of("method", METHODS), name)
    if method not in methods_for(model):
        kind = f"in {'continuous' if is_continuous(model) else 'discrete'} time"
        kind = "that is seen only at the rows' times" if is_seen_at_rows(model) else kind
        raise SettingsError("method", f'"{method}" cannot run {type(model).__name__}, a model {kind}')
    return method


def methods_for(model: Signal) -> tuple[str, ...]:
    """Those of ours that can run it. The first has every option that a user's own is given."""
    by_rows = not is_continuous(model) or is_seen_at_rows(model)
    return tuple(name for name in METHODS if by_rows == (name == "discrete"))


def usual_method(model: Signal) -> str:
    return "moran" if is_continuous(model) and not needs_data(model) else methods_for(model)[0]


def options_of(model: Signal, method: str | OwnMethod) -> dict[str, Any]:
    """Those that the method has on this model, each with its default or REQUIRED."""
    if isinstance(method, OwnMethod):
        sizes = options_of(model, methods_for(model)[0])
        return {key: default for key, default in sizes.items() if default is REQUIRED} | method.defaults()
    return {
        key: REQUIRED if option.required else option.default
        for key, option in OPTIONS.items()
        if option.applies(model, method)
    }


def check_applies(key: str, model: Signal, methods: Sequence[str | OwnMethod]) -> None:
    """One of the methods must have the option."""
    if key not in (known := dict.fromkeys(name for method in methods for name in options_of(model, method))):
        subject = "none of the methods has a" if methods[1:] else f"the {methods[0]} method has no"
        whose = "their" if methods[1:] else "its"
        raise SettingsError(
            key, f"{subject} use for it on this model; {whose} options are {', '.join(known)}"
        )


def settings_of(
    method: str | OwnMethod, options: Mapping[str, Any], defaults: Mapping[str, Any], trace: bool = True
) -> Settings:
    """A user's function holds its own options. `defaults` are as `options_of` gives them."""
    if isinstance(method, str):
        return Settings(method=method, trace=trace, **options)
    sizes = {key: value for key, value in options.items() if key in ("N", "M")}
    own = {key: value for key, value in options.items() if key not in sizes}
    for key in (key for key in defaults if defaults[key] is REQUIRED and key not in options):
        raise method.error(f"needs a value for {key}")
    return Settings(method=method.given(own, defaults), **sizes)


def check_together(given: Mapping[str, Collection[Any]]) -> None:
    """`given` holds the values of each option that is set."""
    for key in given:
        if key in OPTIONS and (other := OPTIONS[key].only_with) and other[1] not in given.get(other[0], ()):
            raise SettingsError(key, f'has a meaning only with {other[0]} = "{other[1]}"')


def check_record(model: Signal, record: Record) -> None:
    if is_continuous(model):
        continuous.check_signal(model)
    if check_observations := hook(model, "check_observations"):
        CheckedModel(model).run("check_observations", None, check_observations, record.values)


def checked_output(
    record: Record, method: str | OwnMethod, replicas: int, times: tuple[float, ...], asked: Mapping[str, Any]
) -> Output:
    is_rising = all(map(operator.lt, times, times[1:]))
    outermost = times[:1] + times[-1:] if is_rising else times
    if not times or not all(0 <= time <= record.span[1] for time in outermost):
        ends = record.labelled(np.array([0, *record.named_times("last")]))
        span = " to ".join(shown_time(end) if ends.dtype.kind == "M" else f"{end:.12g}" for end in ends)
        raise SettingsError("times", f"must be one or more times from {span}")
    if not is_rising:
        raise SettingsError("times", "must be in increasing order, with none repeated")
    output = Output(times, **{k: OUTPUTS[k].checked(v) for k, v in asked.items() if v is not None})
    for key in output.chosen():
        if isinstance(method, OwnMethod):
            is_of_rows = OUTPUTS[key].methods == ("discrete",) and isinstance(record, ContinuousRecord)
            if OUTPUTS[key].collector or OUTPUTS[key].theory_only or is_of_rows or key == "forecast":
                raise SettingsError(key, f"is for the built-in methods only, and not for {method}")
        elif method not in (methods := OUTPUTS[key].methods):
            where = "in discrete time" if methods == ("discrete",) else f"for {', '.join(methods)}"
            raise SettingsError(key, f"is defined {where} only")
    if any(replica >= replicas for replica in output.clouds):
        raise SettingsError("clouds", f"must list replicas from 0 to {replicas - 1}")
    return output


def check_cell(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    """Each value has been checked alone; these are their combinations."""
    if settings.has_own_method:  # the model and the record must be fit for any filter
        check_rows(record, output)
        settings, output = Settings(settings.N, methods_for(model)[0], M=settings.M), Output(output.times)
    if isinstance(record, ContinuousRecord):
        continuous.check(model, record, settings, output)
    for chosen in (settings, output):
        for key in chosen.chosen():
            if key in chosen.declared and (refuse := chosen.declared[key].refuse):
                checked(key, refuse, model, record, settings, output)


def check_memory(model: Signal, record: Record, settings: Settings, output: Output, replicas: int) -> None:
    """Of the outputs that keep the particles' past. A sweep checks its workers' memory instead."""
    if not output.particle_bytes(record.steps, 1) or not hasattr(os, "sysconf"):
        return
    particles = min(replicas, block_replicas(settings)) * settings.largest_size
    needed = particles * output.particle_bytes(record.steps, sample_states(model)[0].size)
    if needed > (memory := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        key = next(key for key in output.chosen() if OUTPUTS[key].particle_bytes)
        raise SettingsError(
            key,
            f"would keep {needed / 1e9:,.1f} GB of the particles' past, and this machine has"
            f" {memory / 1e9:,.1f} GB; use a smaller N, or later output times",
        )

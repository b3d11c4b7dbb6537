"""Refuse, before any work, what the declarations rule out for a model, a record and a set of options."""

import math
import operator
import os
from collections.abc import Collection, Mapping
from typing import Any

from bips_core.errors import ModelError, SettingsError
from bips_core.interface.calls import Calls
from bips_core.interface.model import Model, Signal, hook, is_continuous, needs_data
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.methods import METHODS
from bips_core.methods.blocks import block_replicas
from bips_core.methods.continuous import checks as continuous
from bips_core.settings import OPTIONS, OUTPUTS, Output, Settings
from bips_core.settings.declarations import checked
from bips_core.settings.values import one_of


def choose_method(model: Signal, name: str | None) -> str:
    if not isinstance(model, Model) and not is_continuous(model):
        raise ModelError(f"{model!r} is not an instance of a subclass of bips_core.Model, Diffusion or Chain")
    if name is None:
        return "discrete" if not is_continuous(model) else "kushner" if needs_data(model) else "moran"
    method: str = checked("method", one_of("method", METHODS), name)
    if is_continuous(model) == (method == "discrete"):
        kind = "continuous" if is_continuous(model) else "discrete"
        raise SettingsError("method", f'"{method}" cannot run {type(model).__name__}, a model in {kind} time')
    return method


def check_applies(key: str, model: Signal, method: str) -> None:
    if not OPTIONS[key].applies(model, method):
        known = ", ".join(name for name, option in OPTIONS.items() if option.applies(model, method))
        raise SettingsError(
            key, f"the {method} method has no use for it on this model; its options are {known}"
        )


def check_together(given: Mapping[str, Collection[Any]]) -> None:
    """`given` holds the values of each option that is set."""
    for key in given:
        if (other := OPTIONS[key].only_with) and other[1] not in given.get(other[0], ()):
            raise SettingsError(key, f'has a meaning only with {other[0]} = "{other[1]}"')


def check_record(model: Signal, record: Record) -> None:
    if check_observations := hook(model, "check_observations"):
        Calls(model).run("check_observations", None, check_observations, record.values)


def checked_output(
    record: Record, method: str, replicas: int, times: tuple[float, ...], asked: Mapping[str, Any]
) -> Output:
    origin, last = record.span
    if not times or not 0 <= min(times) <= max(times) <= last or math.isnan(sum(times)):
        span = f"{origin:.12g} to {origin + last:.11g}"
        raise SettingsError("times", f"must be one or more times from {span}")
    if any(map(operator.ge, times, times[1:])):
        raise SettingsError("times", "must be in increasing order, with none repeated")
    output = Output(times, **{k: OUTPUTS[k].checked(v) for k, v in asked.items() if v is not None})
    for key in output.chosen():
        if method not in (methods := OUTPUTS[key].methods):
            where = "in discrete time" if methods == ("discrete",) else f"for {', '.join(methods)}"
            raise SettingsError(key, f"is defined {where} only")
    if any(replica >= replicas for replica in output.clouds):
        raise SettingsError("clouds", f"must list replicas from 0 to {replicas - 1}")
    return output


def check_cell(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    """Each value has been checked alone; these are their combinations."""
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

"""What the continuous methods refuse before any work starts."""

from functools import lru_cache
from typing import cast

import numpy as np

from bips_core.errors import ModelError, SettingsError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Chain, Diffusion, Signal, chain_table, needs_data
from bips_core.interface.probe import Trial, sample_states
from bips_core.interface.record import ContinuousRecord
from bips_core.methods.continuous.coefficients import Coefficients
from bips_core.methods.continuous.moves import chain_law, pilot_paths
from bips_core.methods.continuous.weights import Sensor
from bips_core.settings import OPTIONS, Output, Settings

RECORD_STEPS_PER_STEP = 8  # any fewer, and interpolating Y would hide a visible part of its noise


def check(model: Signal, record: ContinuousRecord, settings: Settings, output: Output) -> None:
    trial, name = Trial(model, record), type(model).__name__
    if OPTIONS["M"].applies(model, settings.method):
        _check_steps(settings, record)
    if (columns := _columns(trial)) != record.columns:
        found = f"{name}.h gives {columns} value(s) a state, but the data have {record.columns} column(s)"
        raise SettingsError("data", found)
    if not np.isfinite(record.values).all():
        raise SettingsError("data", "a continuous record can have no missing value; leave those rows out")
    if settings.scheme != "euler" and not _noise_commutes(trial):
        found = f'"{settings.scheme}" needs noise that is scalar or commutes, and that of {name} does not'
        raise SettingsError("scheme", f'{found}; use "euler"')
    if settings.method == "zakai" and settings.population_cap < settings.N:
        raise SettingsError(
            "cap", f"{settings.cap} is below N = {settings.N}, so every replica would pass it"
        )
    if settings.method == "moran" and isinstance(model, Chain) and output.clouds:
        raise SettingsError("clouds", "on a chain, moran counts the particles in each state and keeps none")


def _check_steps(settings: Settings, record: ContinuousRecord) -> None:
    if settings.M is None:
        raise SettingsError("M", f"the {settings.method} method needs M, its number of steps")
    if record.columns and record.steps - 1 < settings.M * RECORD_STEPS_PER_STEP:
        raise SettingsError(
            "M",
            f"{settings.M} steps are too close to the record's {record.steps - 1}; use at most"
            f" {(record.steps - 1) // RECORD_STEPS_PER_STEP}, or a record of finer resolution",
        )


def observed_columns(model: Signal) -> int:
    """The number of values that `h` gives a state, and 0 for a potential. Refuses an unusable model."""
    name, calls = type(model).__name__, CheckedModel(model)
    if hasattr(model, "h") == hasattr(model, "potential"):
        raise ModelError(f"{name} must have one of h (to filter data) and potential (to run without data)")
    method = "h" if needs_data(model) else "potential"
    if isinstance(model, Chain):
        x = np.arange(len(chain_law(model)[0]))
        given = getattr(model, method)
        rows = np.shape(calls.run(method, None, given, x) if callable(given) else given)[:1]
        if rows != (len(x),) or not np.isfinite(table := chain_table(model, method)).all():
            raise calls.error(
                method, None, f"must give finite numbers, a row for each of the {len(x)} states"
            )
        width = table.shape[1]
        if method == "potential" and width != 1:
            raise calls.error(method, None, "must give one number for each state")
    else:
        assert isinstance(model, Diffusion)
        x = sample_states(model).astype(float)
        Coefficients(model, x).drift(0, x)
        width = (*np.shape(calls.run(method, 0, getattr(model, method), x)), 1, 1)[1]
        Sensor(model, width).values(0, x)
    return width if method == "h" else 0


@lru_cache(maxsize=1)
def _columns(trial: Trial) -> int:
    return observed_columns(trial.model)


@lru_cache(maxsize=1)
def _noise_commutes(trial: Trial) -> bool:
    model, horizon = trial.model, cast(ContinuousRecord, trial.record).horizon
    assert isinstance(model, Diffusion)
    coefficients = Coefficients(model, sample_states(model).astype(float))
    if coefficients.constant or coefficients.motions == 1:
        return True
    states = np.concatenate(pilot_paths(model, horizon)[::16])
    with np.errstate(all="ignore"):
        return coefficients.commutes(states, horizon / 64)

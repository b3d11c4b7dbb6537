"""What the continuous methods refuse before any work starts."""

import warnings
from functools import lru_cache
from typing import cast

import numpy as np

from bips_core.errors import ModelError, SettingsError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import (
    Chain,
    Diffusion,
    Signal,
    coefficient,
    has_jumps,
    own_parameters,
    timed,
    weighing_method,
)
from bips_core.interface.probe import Trial, sample_states
from bips_core.interface.record import ROWS, ContinuousRecord
from bips_core.methods.continuous.at_rows import row_steps
from bips_core.methods.continuous.coefficients import Coefficients
from bips_core.methods.continuous.moves import DiffusionMoves, chain_law, pilot_paths
from bips_core.methods.continuous.weights import Sensor
from bips_core.settings import OPTIONS, Output, Settings


def check(model: Signal, record: ContinuousRecord, settings: Settings, output: Output) -> None:
    trial, name = Trial(model, record), type(model).__name__
    if settings.M is None and OPTIONS["M"].applies(model, settings.method):
        raise SettingsError("M", f"the {settings.method} method needs M, its number of steps")
    if (columns := _columns(trial)) != record.columns and record.form != ROWS:
        found = f"{name}.h gives {columns} value(s) a state, but the data have {record.columns} column(s)"
        raise SettingsError("data", found)
    if settings.scheme != "euler" and not _noise_commutes(trial):
        found = f'"{settings.scheme}" needs noise that is scalar or commutes, and that of {name} does not'
        raise SettingsError("scheme", f'{found}; use "euler"')
    if settings.method == "zakai" and settings.population_cap < settings.N:
        raise SettingsError(
            "cap", f"{settings.cap} is below N = {settings.N}, so every replica would pass it"
        )
    for key in sorted(output.chosen().keys() & {"measure", "paths", "covariances", "tail"}):
        raise SettingsError(key, "is defined in discrete time only")
    if record.form == ROWS and output.smoothers and (row_steps(record, output.times) % 1).any():
        raise SettingsError(
            "smoothers", "follow the particles from row to row; give any other time a row of NA"
        )
    if "backward" in output.smoothers and (lack := _why_no_density(model, settings)):
        raise SettingsError(
            "smoothers", f'"backward" needs the density of a step, which {lack}; use "genealogy"'
        )
    if settings.method == "moran" and not settings.M:
        for key in output.chosen().keys() & {"clouds", "smoothers"}:
            raise SettingsError(key, "on a chain, moran counts the particles in each state and keeps none")


def _why_no_density(model: Signal, settings: Settings) -> str:
    if settings.method in ("zakai", "moran"):
        return f"{settings.method} does not have"
    if not isinstance(model, Diffusion):
        return ""
    if has_jumps(model) or settings.scheme != "euler" or (not settings.M and settings.substeps > 1):
        return "only a single Euler step without jumps has"
    x = sample_states(model).astype(float)
    is_singular = np.isnan(DiffusionMoves(model, "euler", 1.0).log_density(x, x, 0.0, 1.0)).all()
    return "noise that leaves out a direction does not give" if is_singular else ""


def check_signal(model: Signal) -> None:
    """Refuse a model whose weights are unclear, or would be given the time in place of the states.

    A `log_likelihood` beside `h` or `potential` only earns a warning, since releases have run such models.
    """
    name = type(model).__name__
    own = [each for each in ("h", "potential", "log_likelihood") if hasattr(model, each)]
    if own[1:] == ["log_likelihood"]:
        warnings.warn(f"{name} is weighted by its {own[0]}, and its log_likelihood is not used", stacklevel=1)
    elif len(own) != 1:
        raise ModelError(
            f"{name} must have one of h (to filter a path), log_likelihood (to filter observations at the"
            f" rows' times) and potential (to run without data), and it has {' and '.join(own) or 'none'}"
        )
    for method, usual in (("log_likelihood", ("t", "x", "y")), ("observe", ("rng", "t", "x"))):
        names = [p.name for p in own_parameters(type(model), method) if p.name != "data"]
        if own == ["log_likelihood"] and "t" in names and names.index("t") != usual.index("t"):
            raise ModelError(f"{name}.{method} must take ({', '.join(usual)}), in that order")


def observed_columns(model: Signal) -> int:
    """The number of values that a bound model's `h` gives a state, or else 0. Refuses an unusable model."""
    name, calls, method = type(model).__name__, CheckedModel(model), weighing_method(model)
    check_signal(model)
    if isinstance(model, Diffusion):
        x = sample_states(model).astype(float)
        Coefficients(model, x).drift(0, x, 0.0)
    else:
        x = np.arange(len(chain_law(cast(Chain, model), 0.0)[0]))
    given = [callable(getattr(model, each, None)) for each in ("jump", "jump_rate")]
    if any(given) and not (given[0] and hasattr(model, "jump_rate") and isinstance(model, Diffusion)):
        raise ModelError(f"{name}: jumps need a Diffusion with both jump_rate(x) and jump(rng, x)")
    if method == "log_likelihood":
        return 0
    values = calls.run(method, 0, coefficient(model, method), x, 0.0)
    shape = calls.run(method, 0, np.shape, values)
    if isinstance(model, Chain) and (
        shape[:1] != x.shape or not np.isfinite(np.asarray(values, float)).all()
    ):
        raise calls.error(method, None, f"must give finite numbers, a row for each of the {len(x)} states")
    width = (*shape, 1, 1)[1]
    if isinstance(model, Chain) and method == "potential" and width != 1:
        raise calls.error(method, None, "must give one number for each state")
    Sensor(model, width).values(0, x, 0.0)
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
        times = np.linspace(0, horizon, 7 if "diffusion" in timed(model) else 1).tolist()
        return all(coefficients.commutes(states, horizon / 64, when) for when in times)

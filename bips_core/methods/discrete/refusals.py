"""The combinations of options that have no meaning in discrete time, each with its reason."""

from functools import lru_cache

from bips_core.errors import ModelError, SettingsError
from bips_core.interface.calls import Calls
from bips_core.interface.model import MeanFieldModel, Signal, hook
from bips_core.interface.probe import Trial, sample_states
from bips_core.interface.record import Record
from bips_core.laws import LAWS
from bips_core.methods.discrete.optimal import optimal_move
from bips_core.settings import Output, Settings

_CLOSED_FORM = "gaussian_move and linear_observation, or finite_form"
_OWN = {"guided": "propose", "auxiliary": "look_ahead"}  # what serves these in place of a closed form


def check(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    if settings.mutation != "plain":
        _check_mutation(model, settings.mutation, output)
    if settings.mutation == "conditional" or (settings.mutation in _OWN and not hook(model, "propose")):
        _check_closed_form(Trial(model, record))
    if settings.bandwidth > 0 and (sample_states(model).dtype.kind != "f" or hook(model, "finite_form")):
        raise SettingsError("bandwidth", "noise cannot be added to states that are not real numbers")
    if settings.schedule is not None:
        _check_schedule(settings)
    if output.paths:
        _check_paths(record, settings, output)


def _check_mutation(model: Signal, mutation: str, output: Output) -> None:
    if isinstance(model, MeanFieldModel):
        raise SettingsError(
            "mutation",
            f'"{mutation}" cannot serve a mean-field model, whose move is known only once its particles have'
            ' been selected; use "plain"',
        )
    own = _OWN.get(mutation)
    if mutation != "branching" and not (own and hook(model, own)) and optimal_move(Calls(model)) is None:
        raise SettingsError(
            "mutation",
            f'"{mutation}" needs a model with {f"{own}, or with " if own else ""}{_CLOSED_FORM};'
            f' {type(model).__name__} has none of these, but "branching" works for any model',
        )
    if output.measure == "predicted" or (output.measure == "selected" and mutation != "guided"):
        raise SettingsError(
            "mutation",
            f'under "{mutation}" the {output.measure} particles have already seen the next observation, so'
            f' they do not estimate the {output.measure} measure; use measure = "weighted"',
        )


@lru_cache(maxsize=1)
def _check_closed_form(trial: Trial) -> None:
    calls = Calls(trial.model)
    if (optimal := optimal_move(calls)) and (
        fault := calls.run(optimal.hook, None, optimal.fault, trial.record)
    ):
        raise ModelError(f"{type(trial.model).__name__}: {fault}")


def _check_schedule(settings: Settings) -> None:
    if LAWS[settings.law].population != "chosen":
        able = ", ".join(name for name, law in LAWS.items() if law.population == "chosen")
        raise SettingsError("schedule", f'"{settings.law}" cannot branch to a given size; these can: {able}')
    if settings.period == 0 or settings.ess_threshold < 1:
        raise SettingsError(
            "schedule",
            "the size changes when particles are selected, so it needs a period and no ess_threshold",
        )


def _check_paths(record: Record, settings: Settings, output: Output) -> None:
    if output.paths > record.steps:
        raise SettingsError(
            "paths", f"a path of {output.paths} steps is longer than the {record.steps} there are"
        )
    if LAWS[settings.law].population == "random" or settings.schedule is not None:
        raise SettingsError(
            "paths", "a path is particle number i at each step, so it needs a fixed law and no schedule"
        )
    if settings.period != 1 or settings.ess_threshold < 1 or settings.mutation != "plain":
        raise SettingsError(
            "paths",
            "paths are of unweighted particles that have not seen their step's observation, so they need"
            " period 1, no ess_threshold and plain mutation",
        )

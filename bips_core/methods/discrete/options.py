"""Declare the options of discrete time, and refuse the combinations that have no meaning."""

from collections.abc import Collection, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from bips_core.derivation.optional import attempted
from bips_core.derivation.recordings import NotDerived
from bips_core.errors import ModelError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import MeanFieldModel, Model, Signal, hook
from bips_core.interface.probe import Trial, sample_states
from bips_core.interface.record import Record
from bips_core.interface.time_grid import Step
from bips_core.interface.trial_states import likely_states
from bips_core.laws import LAWS, population_under
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.methods.discrete.children import AuxiliaryBranching
from bips_core.methods.discrete.derived_optimal import OWN_METHODS, DerivedOptimal, needs_closed_form
from bips_core.methods.discrete.guided import Auxiliary, Conditional, Guided
from bips_core.methods.discrete.optimal import optimal_move
from bips_core.numerics.arrays import Array
from bips_core.settings import GridOption, Output, Settings, Variable
from bips_core.settings.values import MOST, count, finite, not_negative, one_of

MUTATIONS: dict[str, type[Bootstrap]] = {
    "plain": Bootstrap,
    "conditional": Conditional,
    "guided": Guided,
    "auxiliary": Auxiliary,
    "branching": AuxiliaryBranching,
}
_CLOSED_FORM = "gaussian_move and linear_observation, or finite_form"

_option = partial(GridOption, methods=("discrete",), suits=lambda model, method: isinstance(model, Model))


def _refuse_mutation(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    mutation, own = settings.mutation, OWN_METHODS.get(settings.mutation)
    if isinstance(model, MeanFieldModel):
        raise ValueError(
            f'"{mutation}" cannot serve a mean-field model, whose move is known only once its particles have'
            ' been selected; use "plain"'
        )
    if output.measure == "predicted" or (output.measure == "selected" and mutation != "guided"):
        raise ValueError(
            f'under "{mutation}" the {output.measure} particles have already seen the next observation, so'
            f' they do not estimate the {output.measure} measure; use measure = "weighted"'
        )
    try:
        if moves_by_closed_form(model, settings):
            _check_along_record(Trial(model, record), needs_closed_form(model, mutation))
    except NotDerived as obstacle:
        raise ValueError(
            f'"{mutation}" needs a model with {f"{own}, or with " if own else ""}{_CLOSED_FORM};'
            f' {type(model).__name__} has none of these, and {obstacle}; "branching" works for any model'
        ) from None


def moves_by_closed_form(model: Signal, settings: Settings) -> bool:
    """Or else selects by one that is derived, which must be checked too."""
    if (mutation := settings.mutation) not in OWN_METHODS:
        return mutation == "conditional"
    return not hook(model, "propose") or (
        needs_closed_form(model, mutation) and not optimal_move(CheckedModel(model))
    )


@np.errstate(all="ignore")
def check_closed_form(model: Signal, record: Record, x: Array, steps: Sequence[Step], derives: bool) -> None:
    """Raise ModelError if it differs from the model at any of the steps, from the DRAWS states `x`.

    If the model has written none and one `derives` it, NotDerived is raised where that cannot be done.
    """
    if optimal := optimal_move(calls := CheckedModel(model)):
        fault = calls.run(optimal.hook, None, optimal.fault, x, steps)
    else:
        fault = attempted(DerivedOptimal(calls, record).fault, x, steps) if derives else ""
    if fault:
        raise ModelError(f"{type(model).__name__}: {fault}")


@lru_cache(maxsize=1)
def _check_along_record(trial: Trial, derives: bool) -> None:
    model, record = trial.model, trial.record
    check_closed_form(model, record, likely_states(model, record), list(record.rows)[1:], derives)


_option(
    "mutation",
    "plain",
    one_of("mutation", MUTATIONS),
    f"how particles move: {', '.join(MUTATIONS)}",
    refuse=_refuse_mutation,
    sizes_memory=True,
)
_option(
    "children",
    4,
    count,
    'draws from the move for each particle, under mutation = "branching"',
    only_with=("mutation", "branching"),
    sizes_memory=True,
)


def _refuse_bandwidth(model: Signal, *_: Any) -> None:
    if sample_states(model).dtype.kind != "f" or hook(model, "finite_form"):
        raise ValueError("noise cannot be added to states that are not real numbers")


_option(
    "bandwidth",
    0.0,
    not_negative,
    "standard deviation of the noise added after each move",
    rule=float,
    refuse=_refuse_bandwidth,
)


def _multiples(value: Any) -> tuple[float, ...]:
    if isinstance(value, str) or not isinstance(value, Collection) or not len(value):
        raise ValueError(f"must list the population at each step as multiples of N, not {value!r}")
    if any(finite(multiple) <= 0 for multiple in value):
        raise ValueError("every multiple of N must be positive")
    return tuple(map(float, value))


def _refuse_schedule(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    if settings.largest_size > MOST:
        raise ValueError(f"a population must be at most {MOST:,}")
    if population_under(settings.law) != "chosen":
        able = ", ".join(name for name, law in LAWS.items() if law.population == "chosen")
        raise ValueError(f'"{settings.law}" cannot branch to a given size; these can: {able}')
    if settings.period == 0 or settings.ess_threshold < 1:
        raise ValueError(
            "the size changes when particles are selected, so it needs a period and no ess_threshold"
        )


_option(
    "schedule",
    None,
    _multiples,
    "the population at each step, as multiples of N",
    refuse=_refuse_schedule,
    unset="constant",
    many_numbers=True,
    sizes_memory=True,
)


def _model(value: Any) -> Signal:
    if not isinstance(value, Signal):
        raise ValueError("must be a model, whose initial law the particles start from")
    return value


_limit = partial(Variable, product="limits")
GridOption(
    "start",
    None,
    _model,
    "other parameters for the initial law, to see how fast the filter forgets it",
    unset="model",
    discretises=True,
    variables={
        "exact_from_start": _limit(("time", "statistic"), "the filter from the wrong initial law"),
        "exact_from_start_error": _limit(("time", "statistic"), "numerical error of exact_from_start"),
        "exact_from_start_log_likelihood": _limit(("time",), "log-likelihood from the wrong start"),
        "exact_from_start_log_likelihood_error": _limit(("time",), "numerical error of that log-likelihood"),
        "start_distance": _limit(("time",), "total variation distance from the true filter"),
        "stability_bound": _limit(("time",), "bound on start_distance"),
    },
)

"""Which exact answers a model will have, from what, and at what cost, found without computing any."""

from typing import Any, NamedTuple

import numpy as np

from bips_core.derivation.optional import density_fault, is_derived, lattice_hook, obstacle, with_derived
from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.interface.binding import from_t0
from bips_core.interface.model import Chain, MeanFieldModel, hook
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.settings import Output, Settings
from bips_core.theory.gaussian import GAUSSIAN_LAWS
from bips_core.theory.selection import formula_for

# Seconds for each step of a filter, or of one recursion for the variances.
_GRID_STEP, _GRID_VARIANCE_STEP, _MATRIX_STEP, _MATRIX_ENTRY = 0.02, 0.004, 1e-4, 2e-8
_MESH_STEP = 1.2e-4  # one of the M steps of multinomial selection, on two grids


class AvailableAnswers(NamedTuple):
    """The costs are guesses, in seconds for one model and record. They are 0 unless something is derived."""

    text: str
    filter_seconds: float = 0.0
    variance_seconds: float = 0.0  # for each cell that differs in more than N


@np.errstate(all="ignore")
def finding(model: Any, record: Record) -> AvailableAnswers:
    """`model` is bound to the record. A filter may still fail on these data, and then says why."""
    try:
        model = with_derived(model, record)
        if isinstance(record, ContinuousRecord):
            return _continuous(model, record)
        if record.moves_first and not hook(model, "finite_form"):
            model, record = from_t0(model, record)
        return _discrete(with_derived(model, record), record)
    except NoExactAnswer as refusal:
        return AvailableAnswers(f"none: {refusal}")


def _discrete(model: Any, record: Record) -> AvailableAnswers:
    sample, steps = sample_states(model), record.steps
    if isinstance(model, MeanFieldModel):
        is_linear = hook(model, "linear_form")
        return AvailableAnswers(
            "the Kalman filter" if is_linear else "none: the model's move depends on its filter"
        )
    is_written = hook(model, "linear_form")
    if fault := "" if is_written else density_fault(model, normalised=False):
        raise NoExactAnswer(fault)
    if linear := is_written or hook(model, "linear_steps"):
        has_grid = sample.ndim == 1 and hook(model, "transition_log_density")
        variances = "the variances" + ("" if has_grid else f" under {', '.join(GAUSSIAN_LAWS)}")
        text = f"the Kalman filter and smoother, and {variances}"
        if is_written:
            return AvailableAnswers(text)
        seconds = steps * _MATRIX_STEP, steps * (_GRID_VARIANCE_STEP if has_grid else 3 * _MATRIX_STEP)
        return AvailableAnswers(f"{text}; derived from {linear().origin}", *seconds)
    if (name := lattice_hook(model, is_scalar=sample.ndim == 1)) is None or (
        name != "finite_form" and sample.ndim > 1
    ):
        raise NoExactAnswer(obstacle(model))
    how, seconds_a_step, origin = "a grid", _GRID_STEP, "transition"
    if name == "finite_form":
        try:
            size = len(hook(model, name)()[0])  # type: ignore[misc]
        except (TypeError, IndexError):
            raise NoExactAnswer("finite_form must give states, an initial law and a matrix") from None
        how, origin = f"{size} states", "initial and transition"
        seconds_a_step = _MATRIX_STEP + _MATRIX_ENTRY * size**2
    text = f"the filter, smoother and variances on {how}"
    if not is_derived(model, name):
        return AvailableAnswers(f"{text}; from {name}")
    of_variances = seconds_a_step if name == "finite_form" else _GRID_VARIANCE_STEP
    return AvailableAnswers(f"{text}; derived from {origin}", steps * seconds_a_step, steps * of_variances)


def _continuous(model: Any, record: ContinuousRecord) -> AvailableAnswers:
    if isinstance(model, Chain):
        return AvailableAnswers("the filter of a finite chain")
    answers = ContinuousAnswers(model, record, Output((record.horizon,)))
    if name := answers.kalman_bucy:
        return AvailableAnswers(f"the {name}; and the discretised filters")
    answers.require_one_dimension()
    return AvailableAnswers(
        "the Beneš filter"
        if hook(model, "benes_form")
        else "the filters on a grid; from drift, diffusion and the weights"
    )


def mesh_variance_seconds(kind: Any, dimension: int, settings: Settings, times: int, rows: int) -> float:
    """A guess for one cell and record, given the model's class; 0 where there is plainly no formula."""
    has_law = settings.method in ("kushner", "discrete")
    if settings.has_own_method or not (has_law or (settings.M and dimension == 1)):
        return 0.0
    M, law = settings.M or rows, settings.law if settings.period else "multinomial"
    work = {"moran": 5, "zakai": 3 * (settings.substeps + 1), "discrete": 2 + settings.substeps}
    step = _MESH_STEP * work.get(settings.method, 1)
    if has_law and law not in GAUSSIAN_LAWS:
        try:
            formula_for(settings)
        except NoExactAnswer:
            return 0.0
        step *= 3 * (dimension == 1)
    if dimension > 1:
        return M * step * (3 + M * dimension**2 / 300)
    lattices = 0.4 if isinstance(kind, type) and issubclass(kind, Chain) else 1.0
    return lattices * (M * step + (15 + 3 * min(times, M)) * _MESH_STEP)

"""The optimal move of a model that has written no closed form, derived from its methods step by step.

Each step is derived alone, so a filter that is given one row at a time gets the same numbers.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from bips_core.derivation.finite import MOST_STATES, successors
from bips_core.derivation.linear import GaussianStep, observation_fault
from bips_core.derivation.optional import attempted
from bips_core.derivation.recordings import NotDerived, RecordedMethod, move_recording, samples
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.closed_forms import fits, gaussian_move_fault
from bips_core.interface.model import Signal, hook
from bips_core.interface.parts import real_coordinates
from bips_core.interface.probe import Trial
from bips_core.interface.record import Record
from bips_core.interface.time_grid import Step
from bips_core.interface.trial_states import DRAWS
from bips_core.methods.discrete.optimal import FiniteOptimal, GaussianOptimal, Optimal, optimal_move
from bips_core.numerics.arrays import Array
from bips_core.tracing.program import Program

OWN_METHODS = {"guided": "propose", "auxiliary": "look_ahead"}  # what serves these in place of a closed form
_KEPT_STEPS = 5000
_TESTED_STEPS = 2  # at which what was traced is also tested as if it had been written


def needs_closed_form(model: Signal, mutation: str) -> bool:
    return mutation == "conditional" or (mutation in OWN_METHODS and not hook(model, OWN_METHODS[mutation]))


def optimal_move_for(
    calls: CheckedModel, record: Record, mutation: str, added_noise: Any = 0.0
) -> Optimal | None:
    """It is derived only where the filter cannot do without, so that it changes no filter that can."""
    written = optimal_move(calls, added_noise)
    if written is None and needs_closed_form(calls.model, mutation):
        return DerivedOptimal(calls, record, added_noise)
    return written


@lru_cache(maxsize=2)
def _shared(trial: Trial) -> tuple[dict[int, GaussianStep | RecordedMethod], set[Program]]:
    """By the blocks of a run: the steps that are derived, and the programs that are known to be right."""
    return {}, set()


class DerivedOptimal:
    """Its methods raise NotDerived at a step that has no closed form."""

    hook = "transition"

    def __init__(self, calls: CheckedModel, record: Record, added_noise: Any = 0.0) -> None:
        self.calls, self.added_noise = calls, added_noise
        self.model: Any = calls.model
        self._trial = Trial(self.model, record)

    def fault(self, x: Array, steps: Sequence[Step]) -> str:
        """The steps are derived afresh, since a `Filter` may be given a row again after an error."""
        _shared(self._trial)[0].clear()
        for k, (t, y) in enumerate((step.t, step.y) for step in steps if step.y is not None):
            step = self._step(t, y)
            if isinstance(step, RecordedMethod):
                ends, chances = successors(step, t, x[:1])
                drawn = self.model.transition(np.random.default_rng(0), t, x[:1].repeat(DRAWS, axis=0))
                if not fits(drawn, ends, chances[0]):
                    return f"the chances derived from transition are not those of its draws at step {t}"
            elif (k < _TESTED_STEPS or not step.is_traced) and (
                fault := gaussian_move_fault(step, x.astype(float), [t])
                or observation_fault(self.model, step.weights, x.astype(float), {t: y})
            ):
                return fault
        return ""

    def look_ahead(self, t: int, x: Array, y: Any) -> Array:
        optimal, y, log_factor = self._at(t, x, y)
        return optimal.look_ahead(t, x, y) + log_factor

    def draw(self, rng: Generator, t: int, x: Array, y: Any) -> Array:
        optimal, y, _ = self._at(t, x, y)
        return optimal.draw(rng, t, x, y)

    def _at(self, t: int, x: Array, y: Any) -> tuple[Optimal, Any, float]:
        """The closed form, the observation as it takes it, and what its log-likelihood lacks."""
        if isinstance(step := self._step(t, y), RecordedMethod):
            if t > 1 and x.dtype != step.sample.dtype:
                raise NotDerived("transition changes the type of the states")
            if len(starts := np.unique(x, axis=0)) > MOST_STATES:
                raise NotDerived(f"the particles are in over {MOST_STATES} states")
            return FiniteOptimal(self.calls, *successors(step, t, starts), starts), y, 0.0
        optimal = GaussianOptimal(step, self.added_noise)
        optimal.is_real = real_coordinates(self.model)
        return optimal, step.observation.y, step.observation.log_factor

    def _step(self, t: int, y: Any) -> GaussianStep | RecordedMethod:
        steps, compared = _shared(self._trial)
        if (step := steps.get(t)) is None:
            if len(steps) >= _KEPT_STEPS:
                steps.popitem()
            step = steps[t] = attempted(self._derived, t, y, compared)
        return step

    def _derived(self, t: int, y: Any, compared: set[Program]) -> GaussianStep | RecordedMethod:
        if (moved := samples(self.model, t)[1]).dtype.kind == "f":
            try:
                return GaussianStep(self.model, t, y, compared)
            except NotDerived:
                if (moved % 1 != 0).any():
                    raise
        recording = move_recording(self.model, [t], compared)
        successors(recording, t, moved[:1])
        return recording

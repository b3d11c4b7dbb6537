"""The large-N behaviour of a particle filter: its limit, its asymptotic variances and its tails.

A *stretch*, in this package, is the steps from one selection to the next. W is the product of a particle's
normalised likelihoods over a stretch, and u the influence function of an estimate. docs/theory.md has the
formulas.
"""

from typing import cast

from bips_core.derivation.optional import with_derived
from bips_core.exact.answers import Answers
from bips_core.interface.model import Model, Signal
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.settings import Output
from bips_core.theory.discrete import DiscreteAnswers
from bips_core.theory.from_t0 import discrete_answers

__all__ = ["DiscreteAnswers", "answers_for", "discrete_answers"]


def answers_for(model: Signal, record: Record, output: Output) -> Answers:
    """`model` is bound to the record. What it has not written is derived from it, where that can be done."""
    model = with_derived(model, record)
    if isinstance(record, ContinuousRecord):
        from bips_core.theory.continuous import ContinuousTheory  # which is slow to import

        return ContinuousTheory(model, record, output)
    return discrete_answers(cast(Model, model), record, output)

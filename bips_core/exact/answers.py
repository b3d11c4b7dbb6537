"""The exact answers for one model and one record, as the arrays that a store keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings

# The options whose effect the exact answers allow for, or that they refuse by name. Any other might change
# the filter's limit or its variance, so a cell that sets one has no exact answer.
KNOWN_OPTIONS = {
    *("N", "method", "law", "period", "ess_threshold", "order", "schedule", "start", "mutation", "children"),
    *("bandwidth", "sampling", "M", "scheme", "weights", "substeps", "cap"),
}


def require_known(settings: Settings) -> None:
    if settings.has_own_method:
        raise NoExactAnswer("theory has no formula for a user's own method")
    if unknown := sorted(settings.chosen().keys() - KNOWN_OPTIONS):
        raise NoExactAnswer(f"theory does not know what {unknown[0]} does to the filter")


@dataclass(frozen=True)
class Answer:
    """Arrays under their names in docs/dataset.md, and a line on how they were found.

    An array has the dimensions from `time` on. One that is left out is stored as NaN.
    """

    arrays: dict[str, Array]
    method: str


def attempt(what: str, find: Callable[[], Answer]) -> Answer:
    try:
        return find()
    except NoExactAnswer as refusal:
        return Answer({}, f"no {what}: {refusal}")


def joined(parts: list[Answer]) -> Answer:
    """Arrays are copied, so that no caller can change what is cached."""
    arrays = {name: array.copy() for part in parts for name, array in part.arrays.items()}
    return Answer(arrays, "; ".join(part.method for part in parts if part.method))


class Answers(Protocol):
    """Made from (model, record, output) at no cost. Each method may raise NoExactAnswer."""

    def exact(self) -> Answer:
        """The true filter."""

    def limits(self, settings: Settings) -> Answer:
        """The limits in N, such as the asymptotic variances. `settings.N` plays no part."""

    def at_size(self, settings: Settings) -> Answer:
        """What holds at this very N or M: tail probabilities, or the filter of the discretised model."""


def mesh_allowance(answers: Answers, M: int) -> Answer:
    """How far a sound filter with M steps may tend from the true one, whatever its scheme.

    It is twice the largest error of three of our discretisations, since any one can be small by chance.
    """
    exact = answers.exact().arrays
    schemes = (
        Settings(1, "kushner", M=M),
        Settings(1, "kushner", M=M // 2 or 1),
        Settings(1, "zakai", M=M, substeps=1),
    )
    found = [answers.at_size(settings).arrays for settings in schemes]
    arrays = {
        f"mesh_allowance{kind}": 2
        * np.max([abs(each[f"discretised{kind}"] - exact[f"exact{kind}"]) for each in found], axis=0)
        for kind in ("", "_log_likelihood")
    }
    return Answer(arrays, "none: the scheme of a user's own method is unknown")

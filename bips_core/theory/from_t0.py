"""Theory for a model whose initial law holds at a time t0 before the first row."""

from typing import Any

from bips_core.derivation.optional import derived_like
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.interface.binding import from_t0
from bips_core.interface.model import Model, hook
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings
from bips_core.theory.discrete import DiscreteAnswers


def discrete_answers(model: Model, record: Record, output: Output) -> DiscreteAnswers:
    """`model` is bound to the record. A finite one has the law at the first row in its `finite_form`."""
    kind = AnswersFromT0 if record.moves_first and not hook(model, "finite_form") else DiscreteAnswers
    return kind(model, record, output)


class _NoSelectionAtT0(Settings):
    """Steps count from t0, where the particles neither are weighed nor select."""

    first_step = 1


class AnswersFromT0(DiscreteAnswers):
    """The law at the first row is an integral, which the exact filter does best as one more step.

    Paths treat step 0 apart, and take that law from its draws.
    """

    def __init__(self, model: Model, record: Record, output: Output) -> None:
        super().__init__(model, record, output)
        later = output.replace(times=tuple(t + 1 for t in output.times), paths=0)
        longer, with_t0 = from_t0(model, record)
        self._longer = DiscreteAnswers(derived_like(model, longer, with_t0), with_t0, later)

    def exact(self) -> Answer:
        return self._with_paths(self._longer.exact(), "exact_path_estimate", super().exact)

    def limits(self, settings: Settings) -> Answer:
        longer = self._longer.limits(self._from_t0(settings))
        return self._with_paths(longer, "asymptotic_variance_path", lambda: self._path_variance(settings))

    def if_ordered(self, settings: Settings) -> Answer:
        return self._longer.if_ordered(self._from_t0(settings))

    def _from_t0(self, settings: Settings) -> Settings:
        start = settings.start and from_t0(settings.start, self.record)[0]
        return _NoSelectionAtT0(**vars(settings) | {"start": start})

    def _with_paths(self, answer: Answer, name: str, from_draws: Any) -> Answer:
        try:
            arrays = from_draws().arrays if self.output.paths else {}
        except NoExactAnswer as refusal:
            return Answer(answer.arrays, f"{answer.method}; no path estimate: {refusal}")
        return Answer(answer.arrays | {key: arrays[key] for key in arrays.keys() & {name}}, answer.method)

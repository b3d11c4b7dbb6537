"""A linear Gaussian model whose transition depends on the filter's own mean."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from bips_core.interface.model import MeanFieldModel
from bips_core.interface.parameters import numbers, positive
from bips_core.models.discrete.linear_form import LinearForm
from bips_core.models.discrete.validation import check_columns
from bips_core.numerics.arrays import Array
from bips_core.stats import norm


@dataclass(frozen=True)
class LinearMeanField(MeanFieldModel):
    """A linear Gaussian signal whose move sees the filter's mean and the last observation.

    x_t = a x + kappa · (filter mean) + feedback · y + noise, of step t - 1. A missing y adds nothing.
    """

    a: float = 0.5
    kappa: float = 0.4
    feedback: float = 0.0
    initial_mean: float = 0.0
    initial_variance: float = 1.0
    state_variance: float = 1.0
    observation_variance: float = 1.0

    def __post_init__(self) -> None:
        for name in ("a", "kappa", "feedback", "initial_mean"):
            numbers(name, getattr(self, name))
        positive("initial_variance", self.initial_variance, or_zero=True)
        positive("state_variance", self.state_variance, or_zero=True)
        positive("observation_variance", self.observation_variance)

    def initial(self, rng: Generator, n: int) -> Array:
        return rng.normal(self.initial_mean, math.sqrt(self.initial_variance), n)

    def mean_field_transition(self, rng: Generator, t: int, x: Array, means: Array, y: float) -> Array:
        centres = self.a * x + self.kappa * means
        if self.feedback and not math.isnan(y):
            centres += self.feedback * y
        return rng.normal(centres, math.sqrt(self.state_variance), len(x))

    def log_likelihood(self, t: int, x: Array, y: float) -> Array:
        return norm.logpdf(y, x, math.sqrt(self.observation_variance))

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return rng.normal(x, math.sqrt(self.observation_variance), len(x))

    def check_observations(self, values: Array) -> None:
        check_columns(values, 1)

    def linear_form(self) -> LinearForm:
        entries = self.initial_variance, self.a, self.state_variance, 1.0, self.observation_variance
        return LinearForm.scalar(self.initial_mean, *entries, coupling=self.kappa, feedback=self.feedback)

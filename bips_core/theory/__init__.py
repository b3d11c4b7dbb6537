"""What theory says of a particle filter: its limit, its asymptotic variances, its tails."""

from bips_core.theory.discrete import DiscreteAnswers
from bips_core.theory.from_t0 import discrete_answers

__all__ = ["DiscreteAnswers", "discrete_answers"]

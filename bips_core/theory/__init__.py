"""What theory says of a particle filter: its limit, its asymptotic variances, its tails."""

from bips_core.theory.discrete import DiscreteAnswers

__all__ = ["DiscreteAnswers"]

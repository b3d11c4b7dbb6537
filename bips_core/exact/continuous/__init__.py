"""Exact answers in continuous time."""

from bips_core.exact.continuous.answers import ContinuousAnswers

__all__ = ["ContinuousAnswers"]

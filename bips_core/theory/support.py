"""Build the quadrature rules for asymptotic variances, which must reach further than the filter's.

A variance integrates the square of a state's effect on a later estimate, so it depends on states twice as far
into a tail. Between selections it also depends on the squares of the likelihoods.
"""

from collections.abc import Iterator

import numpy as np

from bips_core.exact.discrete.adaptation import adapted, trimmed
from bips_core.exact.discrete.error_estimate import ErrorEstimate
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.exact.discrete.lattice import Lattice
from bips_core.exact.discrete.quadrature import Quadrature

_IRRELEVANT = (1e-8, 1e-10, 1e-12, 1e-14)  # so each lattice is wider than the last, as well as finer
_OPTIONAL_ENTRIES = 2e8
_TOLERATED = 0.01


class VarianceLattices:
    """`unbounded` is (time, statistic), with the log-likelihood last: whether too much may be left out.

    `stretches` says whether weights may gather over several steps.
    """

    def __init__(self, finite: FiniteLattice | Quadrature, *, stretches: bool) -> None:
        self.finite, problem = finite, finite.problem
        self.unbounded = np.zeros((len(problem.times), len(problem.names) + 1), bool)
        self._error_estimates: list[ErrorEstimate] = []
        if isinstance(finite, FiniteLattice):
            return
        error_estimate, lost = finite.error_estimate, np.zeros(problem.steps)
        if stretches:
            error_estimate = adapted(finite.densities, error_estimate, power=2)
            self._error_estimates, lost = [error_estimate], error_estimate.lost_likelihood()
        error_estimate = adapted(finite.densities, error_estimate, squares=True)
        self._error_estimates.append(error_estimate)
        lost = np.maximum.accumulate(np.maximum(lost, error_estimate.lost_likelihood()))
        for row, t in zip(self.unbounded, problem.times, strict=True):
            shares = error_estimate.lost(t)
            shares = np.append(shares, np.full(len(row) - len(shares), shares[-1]))
            row[:] = ~(shares + shares[-1] + lost[t] < _TOLERATED)

    def lattices(self) -> Iterator[Lattice]:
        """The finite model, or at least two grids."""
        if isinstance(self.finite, FiniteLattice):
            yield self.finite
            return
        for level, least in enumerate(_IRRELEVANT):
            lattice = trimmed(self._error_estimates, least).finer(level)
            if level > 1 and not lattice.is_within(_OPTIONAL_ENTRIES):
                return
            yield lattice

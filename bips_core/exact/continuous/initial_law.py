"""A one-dimensional model's initial law, as masses on a lattice."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from bips_core.errors import NoExactAnswer
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.closed_forms import DRAWS, LEVELS, too_far
from bips_core.interface.model import Diffusion, hook
from bips_core.numerics.arrays import Array

_DRAWS = 2**17
_QUADRATURE_POINTS = 64  # for each node
_OUTERMOST = 4
TRIMMED = -1  # the version of drawn points that lacks the outermost at each end


class InitialLaw:
    """By quadrature if the model gives `initial_log_density`, and otherwise from stratified draws.

    `pilot` holds a few draws. `version` picks one of several independent approximations.
    """

    def __init__(self, model: Diffusion, pilot: Array) -> None:
        self.model, self.calls, self.pilot = model, CheckedModel(model), pilot
        self.log_density = hook(model, "initial_log_density")
        self._draws: dict[int, Array] = {}
        self.log_masses, self.atoms = lru_cache(1)(self._log_masses), lru_cache(8)(self._atoms)

    @property
    def is_drawn(self) -> bool:
        return self.log_density is None or self.pilot.min() == self.pilot.max()

    def reach(self, centre: float) -> Array:
        """How far below and above the centre the draws go, where they stand for the law."""
        return (self._drawn(0)[[0, -1]] - centre) * [-1, 1] if self.is_drawn else np.zeros(2)

    def _log_masses(self, lattice: SinhGrid) -> Array:
        """Roughly, at the nearest nodes; with a density, without underflow."""
        points, shares = self.atoms(lattice, 0)
        logs = np.log(np.bincount(lattice.places(points).round().astype(int), shares, len(lattice)))
        if self.is_drawn:
            return logs
        at_points, at_nodes = self._logs(points), self._logs(lattice.nodes)
        return np.fmax(logs, at_nodes - np.nanmax(at_points))

    def _atoms(self, lattice: SinhGrid, version: int) -> tuple[Array, Array]:
        """Increasing points, and their masses."""
        if self.is_drawn:
            points = self._drawn(max(version, 0))
            if version == TRIMMED and len(points) > 1:
                points = points[_OUTERMOST:-_OUTERMOST]
            return points, np.full(len(points), 1 / len(points))
        # The rule is centred on this law, which may be far narrower than the spacing of the nodes.
        centre, scale = np.median(self.pilot), np.ptp(self.pilot)
        n = _QUADRATURE_POINTS * len(lattice) + version
        first, last = np.arcsinh((lattice.nodes[[0, -1]] - centre) / scale)
        u = first + (np.arange(n) + 0.5) / n * (last - first)
        points = centre + scale * np.sinh(u)
        logs = self._logs(points)
        masses = np.nan_to_num(np.exp(logs - np.nanmax(logs))) * np.cosh(u)
        masses /= masses.sum()
        if too_far(np.interp(self._quantiles, points, masses.cumsum() - masses / 2) - LEVELS, DRAWS):
            raise NoExactAnswer("initial_log_density is not the density of what initial draws")
        return points, masses

    @cached_property
    def _quantiles(self) -> Array:
        return np.quantile(self.calls.initial(self.model.initial, np.random.default_rng(0), DRAWS), LEVELS)

    def _logs(self, points: Array) -> Array:
        log_density, states = self.log_density, points.reshape(len(points), *self.pilot.shape[1:])
        assert log_density is not None
        return self.calls.values("initial_log_density", 0, lambda x: np.ravel(log_density(x)), states)

    def _drawn(self, version: int) -> Array:
        if version not in self._draws:
            draws = self.calls.initial(self.model.initial, Stratified(np.random.PCG64(version)), _DRAWS)
            self._draws[version] = np.sort(draws.astype(float), None)[: 1 if np.ptp(draws) == 0 else None]
        return self._draws[version]


class Stratified(np.random.Generator):
    """Its uniforms, normals and exponentials are a Latin hypercube, whose means err far less."""

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is None or out is not None:
            return super().random(size, dtype, out)
        n = int(np.prod(size))
        return ((self.permutation(n) + super().random(n)) / n).reshape(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is None:
            return super().uniform(low, high)
        return low + np.subtract(high, low) * self.random(size)

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is None or out is not None:
            return super().standard_normal(size, dtype, out)
        return ndtri(self.random(size))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return super().normal(loc, scale) if size is None else loc + scale * self.standard_normal(size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return super().exponential(scale) if size is None else -scale * np.log1p(-self.random(size))

"""A one-dimensional model's initial law, as masses on a lattice."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bips_core.arrays import Array
from bips_core.engine.calls import Calls
from bips_core.exact.continuous.lattice import Lattice
from bips_core.model import Diffusion, hook

_DRAWS = 2**17
_QUADRATURE_POINTS = 64  # for each node


class InitialLaw:
    """By quadrature if the model gives `initial_log_density`, and otherwise from stratified draws.

    `pilot` holds a few draws. `version` picks one of several independent approximations.
    """

    def __init__(self, model: Diffusion, pilot: Array) -> None:
        self.model, self.calls, self.pilot = model, Calls(model), pilot
        self.log_density = hook(model, "initial_log_density")
        self._draws: dict[int, Array] = {}

    def masses(self, lattice: Lattice, version: int) -> Array:
        low, high = self.pilot.min(), self.pilot.max()
        if self.log_density is None or low == high:
            points = self._drawn(version)
            masses = np.ones(len(points))
        else:
            # The rule is centred on this law, which may be far narrower than the spacing of the nodes.
            centre, scale, n = np.median(self.pilot), high - low, _QUADRATURE_POINTS * len(lattice) + version
            first, last = np.arcsinh((lattice.nodes[[0, -1]] - centre) / scale)
            u = first + (np.arange(n) + 0.5) / n * (last - first)
            points = centre + scale * np.sinh(u)
            states = points.reshape(n, *self.pilot.shape[1:])
            logs = self.calls.values("initial_log_density", 0, lambda x: np.ravel(self._log(x)), states)
            masses = np.nan_to_num(np.exp(logs - np.nanmax(logs))) * np.cosh(u)
        return lattice.shared(points[None], masses / masses.sum())[0]

    def _log(self, x: Array) -> Array:
        assert self.log_density is not None
        return self.log_density(x)

    def _drawn(self, version: int) -> Array:
        if version not in self._draws:
            draws = self.calls.initial(self.model.initial, _Stratified(np.random.PCG64(version)), _DRAWS)
            self._draws[version] = draws.ravel()[: 1 if draws.min() == draws.max() else None].astype(float)
        return self._draws[version]


class _Stratified(np.random.Generator):
    """Its uniforms and normals are a Latin hypercube: each has its usual law, and means err far less."""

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

"""The statistics of masses on a lattice."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from bips_core.engine.estimates import named_values
from bips_core.exact.continuous.lattice import Lattice
from bips_core.interface.calls import Calls
from bips_core.interface.model import Diffusion
from bips_core.numerics.arrays import Array
from bips_core.settings import Output

_ORDER = 8  # of the differences that tell rough from smooth


class Readout:
    def __init__(self, model: Diffusion, output: Output, state_shape: tuple[int, ...]) -> None:
        self.calls, self.output, self.state_shape = Calls(model), output, state_shape

    def estimates(self, points: Array, spread: csr_array, masses: Array) -> Array:
        """Statistics need not be smooth, so each row of `masses` is spread over many points."""
        values = self._statistics(points)
        # A statistic such as log x may be undefined where the grid reaches and the signal does not.
        undefined = ~np.isfinite(values)
        values[undefined] = 0.0
        means = masses @ (spread.T @ values)
        if undefined.any():
            means[np.abs(masses @ (spread.T @ undefined)) > 1e-6] = np.nan
        if not self.output.cdf and not self.output.quantiles:
            return means
        order, rows = np.argsort(values[:, 0], kind="stable"), []
        order = order[~undefined[order, 0]]
        first = values[order, 0]
        tied = np.r_[len(first) == 1, np.diff(first) == 0]  # a value that is shared has mass of its own
        for row in masses:
            atoms = (spread @ row)[order]
            below = atoms.cumsum() - 0.5 * atoms * ~tied
            cdf = np.clip(np.interp(self.output.cdf, first, below, 0, 1), 0, 1)
            rows.append(np.r_[cdf, np.interp(self.output.quantiles, np.maximum.accumulate(below), first)])
        return np.column_stack([means, rows])

    def roughness(self, lattice: Lattice, masses: Array, estimates: Array) -> Array:
        """What it can cost that a function jumps where the masses are rough, as they are around an atom."""
        values = np.nan_to_num(self._statistics(lattice.nodes), posinf=0.0, neginf=0.0)
        first, rough = values[:, :1], _roughness(masses.T).T
        jumps = _roughness(np.hstack([values, first <= np.array(self.output.cdf)]))
        errors = [2 * rough @ jumps]
        for quantile in estimates[:, jumps.shape[1] :].T:
            nearest = np.abs(first - quantile).argmin(axis=0)
            near = maximum_filter1d(np.abs(masses), _ORDER + 1)[np.arange(len(masses)), nearest]
            share = np.minimum(4 * rough[np.arange(len(masses)), nearest] / (near + 1e-300), 1.0)
            errors.append((2 * share * np.abs(np.gradient(first[:, 0]))[nearest])[:, None])
        return np.hstack(errors)

    def _statistics(self, points: Array) -> Array:
        states = points.reshape(len(points), *self.state_shape)
        return np.column_stack(list(named_values(self.calls, "statistics", None, states).values()))


def _roughness(values: Array) -> Array:
    """For each row: about a quarter of a spike's height near it, an eighth of a jump's, and 0 if smooth."""
    sizes = np.zeros(values.shape)
    if len(values) > _ORDER:
        sizes[_ORDER // 2 : -_ORDER // 2] = np.abs(np.diff(values, _ORDER, axis=0)) / 2**_ORDER
    return maximum_filter1d(sizes, _ORDER + 1, axis=0)

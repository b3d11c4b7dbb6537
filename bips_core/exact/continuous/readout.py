"""The statistics of masses on a lattice."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from bips_core.engine.columns import Columns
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
        values, columns = self._statistics(points)
        # A statistic such as log x may be undefined where the grid reaches and the signal does not.
        undefined = ~np.isfinite(values)
        values[undefined] = 0.0
        means = masses @ (spread.T @ values)
        if undefined.any():
            means[np.abs(masses @ (spread.T @ undefined)) > 1e-6] = np.nan
        if columns.only_means:
            return means
        out = np.empty((len(masses), len(columns.names)))
        out[:, : columns.means] = means
        for s in {asked.statistic for asked in (*columns.cdf, *columns.quantiles)}:
            order = np.argsort(values[:, s], kind="stable")
            order = order[~undefined[order, s]]
            ordered = values[order, s]
            tied = np.r_[len(ordered) == 1, np.diff(ordered) == 0]  # a shared value has mass of its own
            for row, found in zip(masses, out, strict=True):
                atoms = (spread @ row)[order]
                below = atoms.cumsum() - 0.5 * atoms * ~tied
                for _, at, place in (asked for asked in columns.cdf if asked.statistic == s):
                    found[place] = np.clip(np.interp(at, ordered, below, 0, 1), 0, 1)
                for _, at, place in (asked for asked in columns.quantiles if asked.statistic == s):
                    found[place] = np.interp(at, np.maximum.accumulate(below), ordered)
        return out

    def roughness(self, lattice: Lattice, masses: Array, estimates: Array) -> Array:
        """What it can cost that a function jumps where the masses are rough, as they are around an atom."""
        values, columns = self._statistics(lattice.nodes)
        values, rough = np.nan_to_num(values, posinf=0.0, neginf=0.0).T, _roughness(masses.T).T
        errors, rows = (
            [2 * rough @ _roughness(np.column_stack(columns.averaged(values)))],
            np.arange(len(masses)),
        )
        for s, _, place in columns.quantiles:
            for quantile in estimates[:, place].T:
                nearest = np.abs(values[s, :, None] - quantile).argmin(axis=0)
                near = maximum_filter1d(np.abs(masses), _ORDER + 1)[rows, nearest]
                share = np.minimum(4 * rough[rows, nearest] / (near + 1e-300), 1.0)
                errors.append((2 * share * np.abs(np.gradient(values[s]))[nearest])[:, None])
        return np.hstack(errors)

    def _statistics(self, points: Array) -> tuple[Array, Columns]:
        named = named_values(self.calls, "statistics", None, points.reshape(len(points), *self.state_shape))
        return np.column_stack(list(named.values())), Columns(named, self.output)


def _roughness(values: Array) -> Array:
    """For each row: about a quarter of a spike's height near it, an eighth of a jump's, and 0 if smooth."""
    sizes = np.zeros(values.shape)
    if len(values) > _ORDER:
        sizes[_ORDER // 2 : -_ORDER // 2] = np.abs(np.diff(values, _ORDER, axis=0)) / 2**_ORDER
    return maximum_filter1d(sizes, _ORDER + 1, axis=0)

"""The statistics of masses on a lattice."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from bips_core.engine.columns import EstimateColumns
from bips_core.engine.estimates import named_values
from bips_core.exact.cell_laws import CellValues
from bips_core.exact.continuous.sinh_grid import SinhGrid
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Diffusion
from bips_core.numerics.arrays import Array
from bips_core.settings import Output

_ORDER = 8  # of the differences that tell rough from smooth


class Readout:
    def __init__(self, model: Diffusion, output: Output, state_shape: tuple[int, ...]) -> None:
        self.calls, self.output, self.state_shape = CheckedModel(model), output, state_shape

    def estimates(self, points: Array, spread: csr_array, masses: Array) -> Array:
        """Statistics need not be smooth, so each row of `masses` is spread over many points."""
        values, columns = self.statistics(points)
        # A statistic such as log x may be undefined where the grid reaches and the signal does not.
        undefined = ~np.isfinite(values)
        values[undefined] = 0.0
        means = masses @ (spread.T @ values)
        if undefined.any():
            means[np.abs(masses @ (spread.T @ undefined)) > 1e-6] = np.nan
        if columns.only_means:
            return means
        out = np.hstack([means, np.empty((len(masses), len(columns.names) - columns.means))])
        widths = np.gradient(points) if len(points) > 1 else None
        cells = {s: CellValues(values[:, s], widths) for s in columns.distributed}
        for s, at, place in columns.cdf:
            out[:, place] = (masses @ (spread.T @ cells[s].below(at))).clip(0, 1)
        for s, levels, place in columns.quantiles:
            out[:, place] = [cells[s].quantiles(spread @ row, levels) for row in masses]
        return columns.blank_undefined(out)

    def roughness(self, lattice: SinhGrid, masses: Array, estimates: Array) -> Array:
        """What it can cost that a function jumps where the masses are rough, as they are around an atom."""
        values, columns = self.statistics(lattice.nodes)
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

    def statistics(self, points: Array) -> tuple[Array, EstimateColumns]:
        named = named_values(self.calls, "statistics", None, points.reshape(len(points), *self.state_shape))
        return np.column_stack(list(named.values())), EstimateColumns(named, self.output)


def _roughness(values: Array) -> Array:
    """For each row: about a quarter of a spike's height near it, an eighth of a jump's, and 0 if smooth."""
    sizes = np.zeros(values.shape)
    if len(values) > _ORDER:
        sizes[_ORDER // 2 : -_ORDER // 2] = np.abs(np.diff(values, _ORDER, axis=0)) / 2**_ORDER
    return maximum_filter1d(sizes, _ORDER + 1, axis=0)

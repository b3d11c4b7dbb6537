"""The total log-likelihood over the model's parameters, from the one setting that estimates it best."""

import numpy as np
import pandas as pd
import xarray as xr

from analysis.data.arrays import Array, Index, broadcast, entries
from analysis.data.labelled import Labelled
from analysis.data.likelihood_test import is_misstated_unevenly
from analysis.data.sweep import Sweep
from analysis.estimates.likelihood import over_records, parameter_dims, ranking


class Surface:
    """A row for each point with a finite total: its `cells`, its parameters' `labels` and its `results`.

    The results are the fields of a `Likelihood` and of a `Ranking`. `tried` has the labels of every point,
    finite or not. A setting that is `accused` is quoted only if all are.
    """

    @np.errstate(all="ignore")
    def __init__(self, sweep: Sweep, accused: Array = False) -> None:
        sweep = sweep.only(["log_likelihood"])
        self.setting = _surest_setting(sweep, xr.as_variable(accused))
        here, sizes = {**self.setting, "time": 0}, {dim: sweep.sizes[dim] for dim in parameter_dims(sweep)}
        columns = over_records(sweep).at(here).values() | ranking(sweep).at(here).values()
        everywhere = Labelled((), True).set_dims(sizes)
        self.cells = entries({dim: Labelled(dim, range(size)) for dim, size in sizes.items()}, everywhere)
        labels = pd.DataFrame([sweep.where(cell) for cell in self.cells])
        results = pd.DataFrame(entries(columns, everywhere))
        varied = [name for name in labels if labels[name].nunique() > 1]
        self.names = [name for name in varied if name != "point" or not sweep.parameters]
        finite = np.isfinite(results.value)
        self.tried, self.labels = labels, labels.loc[finite, self.names]
        self.results, self.others = results[finite], results[~finite]
        self._columns = {name: labels[name].tolist() for name in self.names}
        self.is_misstated, self.mesh = is_misstated_unevenly(sweep), sweep.mesh
        self.truth = "exact" if np.isfinite(sweep.read("exact_log_likelihood")).any() else "reference"

    @property
    def best(self) -> Index:
        """Where the best point is along the parameters' dimensions; empty if there is none."""
        return self.cells[self.results.value.idxmax()] if len(self.results) else {}

    def place(self, row: int) -> dict[str, object]:
        return {name: self._columns[name][row] for name in self.names}


def _surest_setting(sweep: Sweep, accused: Array) -> Index:
    """The setting to quote: the furthest on, of the filters nearest the true one, at the largest N."""
    total, dims = over_records(sweep).at({"time": 0}), parameter_dims(sweep)
    preferences = [
        np.isnan(total.value),
        accused,
        sweep.is_own_method,
        ~sweep.is_default("start"),
        sweep.added_noise,
        -sweep.mesh_size.fillna(0),
        total.warning != "",
        -sweep.N,
        total.standard_error.fillna(0),
    ]
    sizes = {dim: size for dim, size in sweep.sizes.items() if dim not in dims}
    keys = [broadcast(key, sweep.sizes).mean(dims).transpose(*sizes).values.ravel() for key in preferences]
    first = np.unravel_index(np.lexsort(keys[::-1])[0], list(sizes.values()))
    return dict(zip(sizes, map(int, first), strict=True))

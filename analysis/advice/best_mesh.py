"""The M and N that reach a target at the least cost, by the predicted mean square error V(M)/N + B(M).

V is the exact asymptotic variance and B the square of the discretisation's error, both averaged over the
records. They are known at each M that was swept, and are interpolated in between. For a signal that is seen
only at the rows' times, `substeps` takes the place of M.
"""

from typing import Any

import numpy as np
from scipy.special import fdtri

from analysis.data.arrays import Array, Index, at, broadcast
from analysis.data.status_counts import MOST_LOST
from analysis.data.sweep import Sweep
from analysis.estimates.cost import ordered_costs, seconds_at
from analysis.estimates.errors import error_powers, lp_error, predicted_error
from analysis.estimates.intervals import TAIL, Sample, level
from analysis.estimates.prediction import variance_and_bias
from analysis.estimates.regime import variance_regime

_FARTHEST = 4  # times the largest M that was swept
_ROOM = 1.1  # the factor by which a measured error's interval may miss the prediction
_PREDICTED = "from the error that theory predicts"
_UNSWEPT = "on fixed data the discretisation's error is erratic in M, so sweep M = {} to confirm"


class MeshAdvice:
    """For all the cells over N and M of one `setting`, and a `goal` for the mean square error.

    It gives no advice unless the measured errors bear the prediction out.
    """

    def __init__(self, sweep: Sweep, setting: Index, goal: float, seconds: Array) -> None:
        def cells(array: Array) -> np.ndarray:
            array = broadcast(at(array, setting), {dim: sweep.sizes[dim] for dim in ("N", sweep.mesh)})
            return array.transpose("N", sweep.mesh).values

        self.name = sweep.mesh
        self.is_erratic = sweep.mesh == "M" and not error_powers(sweep, 2, "total").is_of_records
        self.N, self.M = N, M = cells(sweep.N), cells(sweep.mesh_size)
        self.step_seconds = [cells(seconds.isel(quantile=k)) / M for k in range(3)]
        variance, bias = variance_and_bias(sweep)
        V, B = (np.array([*map(cells, _over_records(sweep, values))]) for values in (variance, bias**2))
        found, predicted = lp_error(sweep, 2, "total"), cells(predicted_error(sweep, 2, "total"))
        known = np.isfinite(V[1] + B[1]) & (V[1] > 0) & _is_on_mesh(sweep, M)
        is_near = (variance_regime(sweep).epsilon < 1) & ~(sweep.status_counts.stopped_share > MOST_LOST)
        fair = known & cells(is_near)
        self.holds = fair & (cells(found.low) < _ROOM * predicted) & (_ROOM * cells(found.high) > predicted)
        self.swept, first = np.unique(M[known], return_index=True)
        self.meshes, self.needed = np.empty(0), np.empty((3, 0))
        if len(self.swept) < 2 or 2 * self.holds.sum() <= fair.sum():
            return
        meshes = np.arange(self.swept[0], _FARTHEST * self.swept[-1] + 1)
        self.meshes = meshes = meshes[_is_on_mesh(sweep, meshes)]
        self.floors = np.array([_floors(meshes, self.swept, each[known][first]) for each in B])
        if self.is_erratic:
            unswept = ~np.isin(meshes, self.swept)
            self.floors[::2, unswept] *= _scatter(sweep.records, len(self.swept))[:, None]
        variances = np.array([_variances(meshes, self.swept, each[known][first]) for each in V])
        # The least N at each of the meshes: low, expected and high.
        self.needed = np.where(self.floors < goal, np.ceil(variances / (goal - self.floors)), np.inf)
        if N[self.holds].min() > N[known].min():  # the limit is not known to apply below that
            self.needed = np.maximum(self.needed, N[self.holds].min())

    def best(self) -> tuple[int, dict[str, Any]] | None:
        """The cheapest M, and the advice for it."""
        if not np.isfinite(self.needed[1]).any():
            return None
        k = int(np.argmin(self.needed[1] * self.meshes))
        note = f"the cheapest {self.name}, {_PREDICTED}"
        if k in (0, len(self.meshes) - 1) and self.meshes[k] > 1:
            note += f"; none {'above' if k else 'below'} {self.meshes[k]:.0f} was considered"
        row = self._row(self.needed[:, k], self.meshes[[k, k, k]], note)
        return int(self.meshes[k]), row | {"floor": float(np.sqrt(self.floors[1, k]))}

    def under_rule(self, column: int, power: float) -> dict[str, Any] | None:
        """The advice for the label of M at this position, if that is a rule M = factor × N^power."""
        N, M = self.N[:, column], self.M[:, column]
        low, high = ((M - 0.5) / N**power).max(), ((M + 0.5) / N**power).min()
        if not (power > 0 and low <= high and len(self.meshes) and (np.diff(self.meshes) == 1).all()):
            return None
        factor = 1.0 if low <= 1 <= high else (low + high) / 2
        first, last = (np.ceil(((self.meshes + half) / factor) ** (1 / power)) for half in (-0.5, 0.5))
        sizes = np.maximum(self.needed, first)
        sizes[sizes >= last] = np.inf
        places = sizes.argmin(axis=1)
        if np.isinf(sizes[1]).all() or not places[1]:  # outside the meshes that are known
            return None
        return self._row(sizes.min(axis=1), self.meshes[np.maximum.accumulate(places)], _PREDICTED)

    def _row(self, sizes: np.ndarray, meshes: np.ndarray, note: str) -> dict[str, Any]:
        N, fair = self.N[:, 0], self.N[self.holds]
        nearest = np.arange(len(N)), np.abs(np.log(self.M / meshes[1])).argmin(axis=1)
        costs = [
            mesh * seconds_at(size, N, np.ones(len(N)), seconds[nearest])
            for size, mesh, seconds in zip(sizes, meshes, self.step_seconds, strict=True)
        ]
        warning = _UNSWEPT.format(int(meshes[1])) * bool(self.is_erratic and meshes[1] not in self.swept)
        is_inside = fair.min() <= sizes[1] <= fair.max() and meshes[1] <= self.swept[-1]
        return {
            **dict(zip(("N_low", "N", "N_high"), sizes, strict=True)),
            **dict(zip(("seconds_low", "seconds", "seconds_high"), ordered_costs(costs), strict=True)),
            "extrapolated": bool(warning) or not is_inside,
            "note": "; ".join(filter(None, (note, warning))),
            "warning": warning,
        }


def _scatter(records: int, swept: int) -> np.ndarray:
    """The 95% range of B at a new M, over its trend. Each M takes other increments of each record.

    So each record's error is a fresh normal draw, and the trend is a mean of such squares too.
    """
    return fdtri(records, records * swept, np.array([TAIL, 1 - TAIL]))


def _over_records(sweep: Sweep, values: Array) -> tuple[Array, Array, Array]:
    """The mean over the records that were measured, between the ends of its interval."""
    measured = error_powers(sweep, 2, "total")
    values = broadcast(values, measured.mean.sizes)
    mean = level(Sample(values, 0 * values, 1.0 * measured.present, sweep.records_are_given))
    return mean.low, mean.measured, mean.high


def _is_on_mesh(sweep: Sweep, M: np.ndarray) -> np.ndarray:
    """Between mesh points the estimate is held, and its error follows no smooth law in M."""
    places = M * (sweep.elapsed_share.values[0] if sweep.mesh == "M" else 1.0)
    return np.abs(places - places.round()) < 1e-6


def _variances(meshes: np.ndarray, swept: np.ndarray, V: np.ndarray) -> np.ndarray:
    """V grows no faster than M, so beyond the sweep it goes on along a straight line."""
    half = min(int(np.searchsorted(swept, swept[-1] / 2)), len(swept) - 2)
    slope = max((V[-1] - V[half]) / (swept[-1] - swept[half]), 0.0)
    return np.interp(meshes, swept, V) + slope * (meshes - swept[-1]).clip(0)


def _floors(meshes: np.ndarray, swept: np.ndarray, B: np.ndarray) -> np.ndarray:
    """B falls as a power of M from −1 to −2. It may be small at one M by luck, which no other M shares."""
    if not (np.isfinite(B) & (B > 0)).all():
        return np.interp(meshes, swept, B)
    power = np.clip(np.polyfit(np.log(swept), np.log(B), 1)[0], -2, -1)
    constants = B / swept**power
    between = np.interp(np.log(meshes), np.log(swept), constants)
    return np.where(np.isin(meshes, swept), between, np.maximum(between, constants.mean())) * meshes**power

"""The slopes that theory expects."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from analysis.view import View, remembered

# The particle error is at most C·M^growth/√N: multinomial noise at each of M steps, Bernoulli noise of the
# size of one step's weight, or none that depends on the mesh.
_GROWTH = {"kushner": 0.5, "zakai": 0.25, "moran": 0.0}
_UNKNOWN_CONSTANT = "the error may lie far under its bound at small N; add 0 to `bandwidth` to tell"


@dataclass(frozen=True)
class Exponent:
    value: float
    bound: bool = False
    doubt: str = ""  # why there is no value, or why this sweep need not show it


class Exponents:
    """For lines of cells along N or M."""

    def __init__(self, view: View, part: str, against: str) -> None:
        grid = view.grid
        self.view, self.part, self.against = view, part, against
        self.N, self.M = grid.N, grid.numbers("M")
        self.period, self.bandwidth = grid.numbers("period"), grid.numbers("bandwidth")

    def of(self, cells: np.ndarray, along: str, t: int) -> Exponent:
        if "M" not in self.view.grid.dims:
            return self._discrete(cells)
        growth = _GROWTH.get(self.view.grid.method, 0.5)
        order = 1.0 if _is_scalar(self.view) and self._on_mesh(cells, t) else 0.5
        if along == "M":
            if self.part == "total":
                return Exponent(
                    np.nan, doubt="at fixed N one part of the error falls with M and one may grow"
                )
            return Exponent(growth if self.part == "particle" else -order, bound=True)
        power = _power(self.N[cells], self.M[cells])
        if power == 0:
            if self.part == "particle" and self.against == "N":
                return Exponent(-0.5)
            return Exponent(np.nan, doubt="at fixed M the discretisation puts a floor under the error")
        parts = {"particle": growth * power - 0.5, "discretisation": -order * power}
        in_N = parts.get(self.part, max(parts.values()))
        return Exponent(in_N if self.against == "N" else in_N / power, bound=True)

    def _discrete(self, cells: np.ndarray) -> Exponent:
        bandwidth = self.bandwidth[cells]
        if bandwidth.any():
            power = _power(self.N[cells], bandwidth)
            if not power < 0:
                return Exponent(np.nan, doubt="a bandwidth that does not shrink with N biases the filter")
            doubt = "" if (unregularised(self.view)[cells] >= 0).all() else _UNKNOWN_CONSTANT
            return Exponent(max(power, -0.5), bound=True, doubt=doubt)
        if np.ptp(self.period[cells]) != 0:
            return Exponent(-0.5, doubt="the period changes with N, and the error's constant with it")
        return Exponent(-0.5)

    def _on_mesh(self, cells: np.ndarray, t: int) -> bool:
        """Between mesh points the true filter moves by 1/√M."""
        start, end = self.view.grid.span
        places = self.M[cells] * (self.view.times[t] - start) / (end - start) if end > start else np.zeros(1)
        return bool(np.allclose(places, np.round(places), rtol=0, atol=1e-6))


@remembered
def unregularised(view: View) -> np.ndarray:
    """For each cell, the same one with no bandwidth; -1 if the sweep has none."""
    grid = view.grid
    if "bandwidth" not in grid.dims:
        return np.full(grid.size, -1)
    return grid.baselines("bandwidth", (grid.numbers("bandwidth") == 0) & ~grid.follows_rule("bandwidth"))


def _power(N: np.ndarray, values: np.ndarray) -> float:
    """The a in values ∝ N^a. Whole values were rounded, so a simple fraction close by is what was meant."""
    if np.ptp(values) == 0:
        return 0.0
    x = np.log(N) - np.log(N).mean()
    fitted = float(x @ np.log(values) / (x @ x))
    if not np.isfinite(fitted):
        return np.nan
    rounding = np.abs(x) @ (0.5 / values) / (x @ x) if (values == np.round(values)).all() else 1e-9
    candidates = (float(Fraction(fitted).limit_denominator(most)) for most in (4, 6, 12))
    return next((simple for simple in candidates if simple and abs(simple - fitted) <= rounding), fitted)


@remembered
def _is_scalar(view: View) -> bool:
    vector = any(name.startswith("x[") for name in view.estimated)
    return not vector and view.grid.ds.sizes.get("coordinate", 1) == 1

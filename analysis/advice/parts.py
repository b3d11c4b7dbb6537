"""Split a setting's squared error into the part that more particles remove and the floor that stays."""

from dataclasses import dataclass

import numpy as np

from analysis.fits import WELL_BELOW
from analysis.intervals import Sample, average, level
from analysis.lp import error_powers, truth_error
from analysis.moments import value_moments
from analysis.truth import limit, target, units
from analysis.view import View, remembered

_SPREAD_ONLY = "with no exact answer close enough, this counts the spread of the estimates and not their bias"


@dataclass(frozen=True)
class Parts:
    """`falling` is (cell, record) over one line in N; `floor` is low, measured and high."""

    falling: Sample
    floor: tuple[float, float, float] = (0.0, 0.0, 0.0)
    note: str = ""


def follows_N(view: View, line: np.ndarray) -> bool:
    """Whether a rule changes another option along this line."""
    return any("N" in str(view.grid.option(name)[line[0]]) for name in ("M", "period", "bandwidth"))


def variance_parts(view: View, line: np.ndarray) -> Parts:
    return Parts(_on(line, _variances(view)))


def error_parts(view: View, line: np.ndarray) -> Parts:
    grid = view.grid
    if follows_N(view, line):
        if _is_sharp(view, "total")[line].all():
            return Parts(_on(line, error_powers(view, 2, "total")))
        return Parts(_on(line, _variances(view)), note=_SPREAD_ONLY)
    truth = np.broadcast_to(target(view, "total").value, view.shape)[line, 0, 0]
    if np.isfinite(limit(view).value[line]).any() and _is_sharp(view, "particle")[line].all():
        falling = _on(line, error_powers(view, 2, "particle"))
        if "M" not in grid.dims:
            return Parts(falling)
        if not np.isfinite(truth).any():
            return Parts(
                falling, note="with no exact filter, this leaves out the error of the discretisation"
            )
        floor = level(_on(line[0], error_powers(view, 2, "discretisation")))
        return Parts(falling, (float(floor.low), float(floor.measured), float(floor.high)))
    spread = _on(line, _variances(view))
    finished = np.flatnonzero((spread.present & np.isfinite(truth)).any(axis=-1))
    if not finished.size or ("M" not in grid.dims and not grid.numbers("bandwidth")[line].any()):
        return Parts(spread, note=_SPREAD_ONLY)
    bias = _squared_bias(view, line[finished[-1]])
    return Parts(spread, bias, "the floor is taken to be the bias at the largest N")


def _on(cells: np.ndarray, sample: Sample) -> Sample:
    return sample.map(lambda array: array[cells, 0, 0])


@remembered
def _variances(view: View) -> Sample:
    return value_moments(view).variances().times(1 / np.where(np.isnan(units(view)), 1.0, units(view)) ** 2)


@remembered
def _is_sharp(view: View, part: str) -> np.ndarray:
    """For each cell: is there a truth, with an error well below the cell's? So it is, if nothing has run."""
    squares = error_powers(view, 2, part)
    blur = squares.over_records(truth_error(view, part) ** 2) / squares.over_records(squares.mean)
    known = np.isfinite(target(view, part).value).any(axis=-1)
    return ((known & ~(blur > WELL_BELOW**2)) | ~_variances(view).present.any(axis=-1))[:, 0, 0]


def _squared_bias(view: View, cell: np.ndarray) -> tuple[float, float, float]:
    truth = target(view, "total")
    bias = _on(cell, value_moments(view).means().plus(-truth.value).times(1 / units(view)))
    noise = bias.noise + truth_error(view, "total")[cell, 0, 0] ** 2
    # The square of a noisy mean is too large by the noise.
    found = average(Sample(bias.mean**2 - noise, 4 * bias.mean**2 * noise + 2 * noise**2, bias.n))
    low, measured, high = np.fmax([found.low, found.measured, found.high], 0.0).tolist()
    return low, measured, high

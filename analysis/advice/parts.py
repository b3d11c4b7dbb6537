"""Split a setting's squared error into the part that more particles remove and the floor that stays."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.data.arrays import Array, Index, at
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import limit, target, units
from analysis.estimates.errors import error_powers, truth_error
from analysis.estimates.intervals import Sample, average, level
from analysis.estimates.moments import value_moments, value_variances
from analysis.estimates.slopes import WELL_BELOW
from analysis.text import figure

_SPREAD_ONLY = "with no exact answer close enough, this counts the spread of the estimates and not their bias"
_NO_FLOOR = "with no exact filter close enough, this leaves out the error of the discretisation"


@dataclass(frozen=True)
class Parts:
    """`falling` is over one line of cells in N; `floor` is low, measured and high."""

    falling: Sample
    floor: tuple[float, float, float] = (0.0, 0.0, 0.0)
    note: str = ""


def floor_in_words(floor: float, mesh: str) -> str:
    remedy = f"raise {mesh}" if mesh else "lower the bandwidth"
    return f"out of reach: no N takes the error below {figure(floor)}; {remedy}"


def follows_N(sweep: Sweep, line: Index) -> bool:
    """Whether a rule changes another option along this line."""
    options = (name.removesuffix("_value") for name in sweep.rule_values)
    return any(at(sweep.option(name, lambda label: "N" in str(label or ""), True), line) for name in options)


def variance_parts(sweep: Sweep, line: Index) -> Parts:
    return Parts(value_variances(sweep).at(line))


def error_parts(sweep: Sweep, line: Index) -> Parts:
    spread, has_truth = value_variances(sweep).at(line), np.isfinite(at(target(sweep, "total").value, line))
    if follows_N(sweep, line):
        if at(_is_sharp(sweep, "total"), line).all():
            return Parts(error_powers(sweep, 2, "total").at(line))
        return Parts(spread, note=_SPREAD_ONLY)
    if np.isfinite(at(limit(sweep).value, line)).any() and at(_is_sharp(sweep, "particle"), line).all():
        falling = error_powers(sweep, 2, "particle").at(line)
        if not sweep.mesh or not at(sweep.takes(sweep.mesh) & ~sweep.is_own_method, line):
            return Parts(falling)
        if not (has_truth.any() and at(_is_sharp(sweep, "total"), line).any()):
            return Parts(falling, note=_NO_FLOOR)
        floor = level(error_powers(sweep, 2, "discretisation").at({**line, "N": 0}))
        return Parts(falling, (float(floor.low), float(floor.measured), float(floor.high)))
    finished = np.flatnonzero((spread.present & has_truth).any("record").values)
    if not finished.size or (not sweep.mesh and not at(sweep.added_noise, line).any()):
        return Parts(spread, note=_SPREAD_ONLY)
    bias = _squared_bias(sweep, {**line, "N": finished[-1]})
    return Parts(spread, bias, "the floor is taken to be the bias at the largest N")


@remembered
def _is_sharp(sweep: Sweep, part: str) -> Array:
    """For each cell: is there a truth, with an error well below the cell's? So it is, if nothing has run."""
    squares = error_powers(sweep, 2, part)
    blur = squares.over_records(truth_error(sweep, part) ** 2) / squares.overall
    known = np.isfinite(target(sweep, part).value).any("record")
    return (known & ~(blur > WELL_BELOW**2)) | (value_variances(sweep).records == 0)


def _squared_bias(sweep: Sweep, cell: Index) -> tuple[float, float, float]:
    bias = value_moments(sweep).means().plus(-target(sweep, "total").value).times(1 / units(sweep)).at(cell)
    noise = bias.noise + at(truth_error(sweep, "total"), cell) ** 2
    # The square of a noisy mean is too large by the noise.
    found = average(replace(bias, mean=bias.mean**2 - noise, noise=4 * bias.mean**2 * noise + 2 * noise**2))
    low, measured, high = (float(np.fmax(end, 0.0)) for end in (found.low, found.measured, found.high))
    return low, measured, high

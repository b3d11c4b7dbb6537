"""How far one cell's error is from a target, and how many replicas would confirm that it meets it."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from analysis.advice.parts import error_parts, follows_N
from analysis.advice.target import Target
from analysis.data.status_counts import MOST_LOST
from analysis.data.truth import exact_variance, least_mesh_error, target
from analysis.estimates.cost import measured_seconds
from analysis.estimates.coverage_warnings import warnings
from analysis.estimates.diagnostics import stopped_share
from analysis.estimates.errors import error_powers, truth_error
from analysis.estimates.intervals import Sample, level
from analysis.estimates.moments import spread_units, value_moments, value_variances
from analysis.estimates.regime import regime
from analysis.estimates.slopes import WELL_BELOW

LARGER = 8  # times N: the run that stands in for an exact answer
_BIAS_OVER_SHIFT = 1 / (1 - LARGER**-0.25)  # so a bias may fall as slowly as N^-1/4
_FAR_BELOW = 0.05  # short of the limit the error may be a bias, to which the truth's own adds in full
_NEAR = 0.5  # the largest ε at which the limit's rate is trusted
_UNSEEN = 1.4  # a limit so many times the measured variance tells of errors too rare to have been seen


@dataclass(frozen=True)
class Measurement:
    """`low`, `measured`, `high` and `floor` are squares, as a target's is."""

    N: int
    M: float
    replicas: int  # that have run, over all records
    low: float
    measured: float
    high: float
    floor: float  # that no N removes, as far as is certain
    spread: float  # the relative variance of one replica's square; 2 for a normal error
    seconds: tuple[float, ...]  # the quartiles of one replica
    lost: dict[str, int]
    is_fair: bool  # few enough replicas died out or passed the cap
    lacks_truth: bool  # so that only a larger run can show the bias
    is_whole: bool  # it leaves out no bias that the target counts
    has_limit: bool  # the square is known to fall as 1/N
    doubt: str  # why rare, large errors may be missing


@np.errstate(all="ignore")
def measure(ds: xr.Dataset, goal: Target, larger: xr.Dataset | None = None) -> Measurement:
    """Of a dataset with one cell, over its own records. `larger` is its setting at `LARGER` times the N."""
    sweep = goal.of(ds)
    line = {dim: 0 for dim in (*sweep.dims, "time", "statistic") if dim != "N"}
    unit = spread_units(sweep)
    squares = variances = value_variances(sweep)
    blur = (truth_error(sweep, "total") ** 2).mean().item()
    lacks_time = sweep.steps.isnull() & sweep.steps.notnull().any()  # a series with no row there
    is_known = not goal.is_variance and bool((np.isfinite(target(sweep, "total").value) | lacks_time).all())
    near, floor = regime(sweep), 0.0
    below = WELL_BELOW if near.epsilon.item() < 1 else _FAR_BELOW
    has_truth = is_known and blur <= below**2 * goal.square
    if is_known:
        parts, unsure = error_parts(sweep, line), 0.0 if has_truth else 2 * blur**0.5
        if parts.note:  # it is the measured bias, some of which a larger N removes
            unsure += (near.bias * variances.overall**0.5).item()
        floor = float(np.fmax(parts.floor[0 if parts.note else 1] ** 0.5 - unsure, 0) ** 2)
    if is_known and not has_truth:
        floor = float(np.fmax(floor, ((least_mesh_error(sweep) / unit) ** 2).mean().item()))
    if has_truth:
        squares = error_powers(sweep, 2, "total")
    elif larger is not None:
        means = (value_moments(each).means().times(1 / unit) for each in (sweep, goal.of(larger)))
        squares = _with_bias(variances, *means)
    squares = replace(squares if has_truth else squares.plus(floor), given=True)
    found, replicas = level(squares), int((~sweep.has_status("pending")).sum())

    doubt = near.symptom.item() if near.epsilon.item() >= 1 else warnings(sweep).item()
    limit = variances.over_records(exact_variance(sweep) / sweep.N)
    if not doubt and (limit > np.maximum(_UNSEEN * variances.overall, goal.square)).item():
        doubt = "the exact variance is well above the measured one"
    other_rate = follows_N(sweep, line) or (sweep.is_quasi_random | (sweep.added_noise > 0)).item()
    return Measurement(
        N=int(sweep.N.item()),
        M=sweep.mesh_size.fillna(1.0).item(),
        replicas=replicas,
        low=found.low.item(),
        measured=found.measured.item(),
        high=found.high.item(),
        floor=floor,
        spread=float(np.fmax(np.nan_to_num(squares.relative_noise.item(), posinf=0) * replicas, 2)),
        seconds=tuple(measured_seconds(sweep).values.ravel().tolist()),
        lost=sweep.status_counts.lost,
        is_fair=not (stopped_share(sweep) > MOST_LOST).item(),
        lacks_truth=not (has_truth or goal.is_variance),
        is_whole=has_truth or goal.is_variance or larger is not None,
        has_limit=near.epsilon.item() < _NEAR and not (other_rate or doubt),
        doubt=doubt,
    )


def _with_bias(variances: Sample, own: Sample, larger: Sample) -> Sample:
    """The square of a noisy shift is too large by the noise."""
    shift = _BIAS_OVER_SHIFT * (own.mean - larger.mean)
    noise = _BIAS_OVER_SHIFT**2 * (own.noise + larger.noise)
    bias = np.maximum(shift**2 - noise, 0.0)
    total_noise = variances.noise + 4 * bias * noise + 2 * noise**2
    return replace(variances.plus(bias), noise=total_noise)

"""Describe where N was too small, with the times and labels of the user's own data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Index, at, broadcast
from analysis.data.labels import plain
from analysis.data.sweep import Sweep
from analysis.data.truth import filter_variance, limit
from analysis.estimates.diagnostics import effective_size
from analysis.estimates.moments import moments
from analysis.estimates.regime import regime
from analysis.estimates.relative_error import LOST
from analysis.text import figure, percent, printable

_FEW_PARTICLES, _COLLAPSE = 10, 0.1  # an effective sample size under this many, and under this share of N
_FEWEST_LOST = 0.002  # as a share of the replicas
_UNLIKELY = 2.0  # how far a lost replica's log-likelihood is below the exact one


@dataclass(frozen=True)
class Finding:
    """A sign that N was too small for a setting.

    Attributes:
        name: "lost_track", "collapse", "heavy_tails" or "few_particles".
        where: the labels of the setting, with the largest N at which it happened.
        time: the output time at which it was seen.
        measured: by `name`, in that order: the share of replicas that are far from the filter; the least
            effective sample size; the kurtosis of the replicas; the figure in the text.
        text: the finding as a sentence.
    """

    name: str
    where: dict[str, Any]
    time: Any
    measured: float
    text: str


def findings(ds: xr.Dataset) -> list[Finding]:
    """Describe where N was too small: the weights collapsed, or replicas lost track of the signal.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it. Only its output
            times are examined.

    Returns:
        The findings, from the largest N down; an empty list if there are none.

    Raises:
        ValueError: if the dataset has neither `estimate` nor `log_likelihood`.
    """
    return findings_of(Sweep(ds))


@np.errstate(all="ignore")
def findings_of(sweep: Sweep) -> list[Finding]:
    history = sweep.at_times(sweep.in_order)
    found = [*_lost_tracks(history), *_collapses(history), *_far_from_the_limit(sweep)]
    return sorted(found, key=lambda finding: -finding.where["N"])


def _lost_tracks(history: Sweep) -> Iterator[Finding]:
    """A replica has lost the track if it is far from the exact filter, and its likelihood shows it too."""
    names = [name for name in history.estimated if f"{name}^2" in history.known]
    if not names or not history.has("log_likelihood"):
        return
    exact_log = limit(history.only(["log_likelihood"])).value.squeeze("statistic")
    history = history.only(names)

    def is_lost(estimate: Array, exact: Array, variance: Array, log: Array, exact_log: Array) -> Array:
        far = ((estimate - exact) ** 2 > LOST**2 * variance).any("statistic")
        return (far & (log < exact_log - _UNLIKELY)).where(np.isfinite(log))

    truth = limit(history).value, filter_variance(history)
    found = moments(history, is_lost, "estimate", *truth, "log_likelihood", exact_log)
    shares = found.mean * (found.mean * found.n > 1.5)  # one replica is no pattern
    for cell in _at_the_largest_N(history, shares.max(["time", "record"]) >= _FEWEST_LOST):
        place = _peak(at(shares, cell))
        over_time = at(shares, {**cell, "record": place["record"]}).values
        share = np.nanmax(over_time)
        first, last = np.flatnonzero(over_time >= share / 2)[[0, -1]].tolist()
        when = f"after {_moment(history, first - 1, place)}" if first else f"by {_moment(history, 0, place)}"
        if np.isfinite(over_time[last + 1 :]).any():
            when += f", and most of them are back on it by {_moment(history, last + 1, place)}"
        words = f"{percent(share).capitalize()} of the replicas lose the track {when}."
        yield Finding("lost_track", _where(history, cell, place), history.times[first], float(share), words)


def _collapses(history: Sweep) -> Iterator[Finding]:
    ess = broadcast(effective_size(history), history.sizes)
    collapsed = (ess < _FEW_PARTICLES) & (ess < _COLLAPSE * history.N)
    for cell in _at_the_largest_N(history, collapsed.any(["time", "record"])):
        place = _peak(-at(ess, cell))
        least = float(at(ess, {**cell, **place}))
        others = int(at(collapsed, {**cell, "record": place["record"]}).sum()) - 1
        where = _where(history, cell, place)
        words = (
            f"At {_moment(history, place['time'], place)} the effective sample size falls to "
            f"{figure(least, 2)} of {where['N']}"
        )
        again = f", and under {_FEW_PARTICLES} at {others} other time{'s' * (others > 1)}" * (others > 0)
        yield Finding("collapse", where, history.times[place["time"]], least, f"{words}{again}.")


def _far_from_the_limit(sweep: Sweep) -> Iterator[Finding]:
    """Whatever else keeps the largest N from the limit at the last time, in a statistic that is a mean."""
    if not sweep.means:
        return
    sweep = sweep.only(sweep.means)
    near = regime(sweep).at({"time": 0})
    far = (near.epsilon >= 1) & (near.cause != "stopped") & (near.cause != "constant") & sweep.largest
    first, when = far & (far.cumsum("statistic") == 1), _moment(sweep, 0, {})
    columns = [sweep.statistic, near.cause, near.figure, near.symptom]
    for cell, (name, cause, measured, symptom) in sweep.rows(first, columns) if far.any() else ():
        words = f"N is too small for the limits of {printable(name, 60)} at {when}: {symptom}."
        kind = "heavy_tails" if cause == "tails" else "few_particles"
        yield Finding(kind, sweep.where(cell), sweep.times[0], float(measured), words)


def _at_the_largest_N(sweep: Sweep, happens: Array) -> list[Index]:
    return sweep.indices(happens & (happens.cumsum("N") == happens.sum("N")))


def _peak(array: Array) -> Index:
    """The time and record at which it is largest."""
    position = np.unravel_index(np.nanargmax(array.values), array.shape)
    return dict(zip(array.dims, map(int, position), strict=True))


def _where(sweep: Sweep, cell: Index, place: Index) -> dict[str, Any]:
    if sweep.records == 1:
        return sweep.where(cell)
    names = plain(sweep.ds["record_name" if sweep.records_are_given else "record"].values)
    return sweep.where(cell) | {"record": names[place["record"]]}


def _moment(sweep: Sweep, position: int, place: Index) -> str:
    """A time in the data's own labels: "1913", "step 22" or "time 0.5"."""
    time = sweep.times[position]
    if time == "last" or not sweep.has("time"):
        return "the last time" if time == "last" else "this time"
    if not sweep.rows_are_steps:
        return f"time {time:.6g}" if isinstance(time, float | int) else printable(time, 60)
    step = at(sweep.steps, {"time": position, "record": place.get("record", 0)}).item()
    if time == step:
        return f"step {time}"
    return printable(f"{time:.12g}" if isinstance(time, float) else time, 60)

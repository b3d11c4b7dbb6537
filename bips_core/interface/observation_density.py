"""Test that `log_likelihood` is the log density of what `observe` draws, constant included.

A wrong constant changes no estimate of the state, so nothing else would show it. But it shifts the
log-likelihood, and if it depends on a parameter it moves the maximum.

From one state, many observations are drawn. The likelihood is integrated over a box that holds most of them,
by importance sampling, and must give the share of the draws that lie in the box, and in parts of it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import Model, hook
from bips_core.interface.record import Record
from bips_core.interface.trial_states import distinct_steps, likely_states, rounded
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng

# Draws, and points at which the likelihood is called. The first sees an error of about 3% in the density, and
# the second, which may be needed at every step, about 15%.
_CLOSELY, _QUICKLY = (65_536, 256), (4096, 32)
_SECOND_LOOKS = 16  # close ones along a record, at steps where the quick one leaves a doubt
_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])  # at which the distribution functions are compared
_MOST_NUMBERS = 2**22
_STANDARD_ERRORS, _TOLERANCE = 6.0, 0.01
_FAR_TOO_MUCH = 5.0  # by Markov's inequality, an estimate of 1 passes e to this power under once in 148


class Fault(NamedTuple):
    excess: float  # the log of the likelihood's integral over y; infinite if it has the wrong shape
    text: str


def likelihood_fault(model: Any, record: Record) -> Fault | None:
    """The first difference between `log_likelihood` and the density of `observe`, if any is found."""
    if not record.columns or not isinstance(model, Model) or hook(model, "observe") is None:
        return None
    with suppress(ModelError), np.errstate(all="ignore"):  # the run reports what a method raises
        test, states = _Test(model), likely_states(model, record)[:3]
        observed = (t for t in range(record.steps) if not record.is_missing(t))
        for k, t in enumerate(distinct_steps(observed, lambda rng, t: test.describe(rng, t, states[:1]))):
            for i in (k % 3,) if k else range(3):
                if fault := test.confirmed_fault(t, states[i : i + 1], *(_QUICKLY if k else _CLOSELY)):
                    where = f"{type(model).__name__}.log_likelihood at step {t}"
                    return fault._replace(text=f"{where} {fault.text}")
    return None


class _Test:
    def __init__(self, model: Any) -> None:
        self.model, self.calls, self.rng = model, CheckedModel(model), Rng(np.random.SFC64(3))
        self.second_looks = _SECOND_LOOKS

    def draws(self, rng: np.random.Generator, t: int, state: Array, n: int) -> Array:
        """(draw, column), without the rows in which something is missing."""
        y = self.calls.run("observe", t, self.model.observe, rng, t, np.repeat(state, n, axis=0))
        y = self.calls.rows("observe", t, y, n, float).reshape(n, -1)
        return y if np.isfinite(y).all() else y[np.isfinite(y).all(axis=1)]

    def log_likelihoods(self, t: int, state: Array, rows: Array) -> Array:
        calls, method, x = self.calls, self.model.log_likelihood, read_only(state)

        def at(y: Any) -> float:
            return calls.checked("log_likelihood", t, method(t, x, y), (1,), float)[0]

        def at_each() -> list[float]:
            if rows.shape[1] > 1:
                return [at(row) for row in rows]
            values = rows[:, 0].tolist()
            found = {value: at(value) for value in dict.fromkeys(values)}
            return [found[value] for value in values]

        return np.array(calls.run("log_likelihood", t, at_each))

    def describe(self, rng: np.random.Generator, t: int, state: Array) -> Iterator[Array]:
        """The same at two steps that differ only by a shift and a scale which the likelihood follows."""
        if len(y := self.draws(rng, t, state, 16)):
            scales = np.ptp(y, axis=0) + 1e-300
            yield rounded((y - y[0]) / scales)
            yield rounded(self.log_likelihoods(t, state, y[:2]) + np.log(scales).sum())

    def confirmed_fault(self, t: int, state: Array, draws: int, count: int) -> Fault | None:
        """One point in the gap between two modes can mislead a test, but not three tests in a row."""
        if self.fault(t, state, draws, count) and self.fault(t, state, *_CLOSELY):
            return self.fault(t, state, *_CLOSELY)
        return None

    def fault(self, t: int, state: Array, draws: int, count: int) -> Fault | None:
        columns = self.draws(self.rng, t, state, 1).shape[1]
        y = self.draws(self.rng, t, state, min(draws, _MOST_NUMBERS // columns))
        if len(y) < 8 * count:
            return None
        found = self._difference(t, state, y, count)
        return found if found and (columns == 1 or not _are_tied(y)) else None

    def _difference(self, t: int, state: Array, y: Array, count: int) -> Fault | None:
        proposals = [_proposal(self.rng, column, count) for column in y.T]
        rows = np.column_stack([each.points for each in proposals])
        inside = reduce(np.logical_and, (each.inside for each in proposals))
        boxed = y.compress(inside, axis=0)
        as_density = -sum(np.log(each.unit) for each in proposals)  # rounded values may be weighed so
        logs = np.fmax(self.log_likelihoods(t, state, rows), -np.inf) - sum(each.logs for each in proposals)
        weights = np.exp(logs - logs.max())
        log_mass = logs.max() + np.log(weights.mean())
        if len(boxed) < 8 * count or not weights.sum() ** 2 > (weights**2).sum() * count / 4:
            if len(proposals) == 1 or log_mass > max(as_density, 0) + _FAR_TOO_MUCH:
                return _MISSHAPEN
            # The points may merely have missed a narrow ridge. But at the draws themselves, the true log
            # density is on average at least that of any other law.
            if len(boxed) < count:
                return None
            first = np.flatnonzero(inside)[:count]
            gains = self.log_likelihoods(t, state, y[first]) - sum(each.at_draws(first) for each in proposals)
            gains = np.fmax(gains + np.log(len(y) / len(boxed)) - min(as_density, 0), -_FAR_TOO_MUCH)
            allowed = _STANDARD_ERRORS * gains.std() / np.sqrt(count) + _TOLERANCE * len(proposals)
            return _MISSHAPEN if gains.mean() < -allowed else None
        ratios = weights / weights.mean()
        noise = ratios.std() / np.sqrt(count)
        marks = np.quantile(boxed[:16_384], _LEVELS, axis=0, method="lower")
        below = [[np.count_nonzero(c <= mark) for c, mark in zip(boxed.T, row, strict=True)] for row in marks]
        gaps = ratios @ (rows <= marks[:, None]) / count - np.divide(below, len(boxed))
        allowed = _STANDARD_ERRORS * np.hypot(noise, len(boxed) ** -0.5) / 2 + 2 / count + _TOLERANCE
        if np.abs(gaps).max() > allowed:
            return _MISSHAPEN
        # A wrong shape makes the weights uneven, which widens its own allowance if the points are few.
        if np.abs(gaps).max() > 2 / count + _TOLERANCE and count < _CLOSELY[1] and self.second_looks:
            self.second_looks -= 1
            return self.fault(t, state, *_CLOSELY)
        excess = log_mass + np.log(len(y) / len(boxed))
        excess = min(excess, excess - as_density, key=abs)
        if (
            abs(excess)
            > _STANDARD_ERRORS * np.hypot(noise, np.sqrt(1 / len(boxed) - 1 / len(y))) + _TOLERANCE
        ):
            return Fault(
                excess,
                f"is not the log density of what observe draws: it integrates to {np.exp(excess):.3g}, not 1,"
                f" so each such step adds {excess:+.2g} to the log-likelihood",
            )
        return None


_MISSHAPEN = Fault(
    np.inf, "is not the log density of what observe draws: their distribution functions differ"
)


def _are_tied(y: Array) -> bool:
    """Whether some columns rule out values of others, as a fixed total or a flag for censoring does.

    A likelihood need not be zero at a row that is never drawn, so then its integral says nothing.
    """
    y = y[:16_384]
    varying = y[:, np.ptp(y, axis=0) > 0]
    if varying.shape[1] < 2:
        return False
    if not np.linalg.eigvalsh(np.corrcoef(varying.T))[0] > 1e-9:
        return True
    classes = []
    for column in varying.T:
        edges = np.quantile(column, np.arange(1, 6) / 6)
        codes = edges.searchsorted(column) + edges.searchsorted(column, "right")  # an atom has its own
        classes.append(codes == np.unique(codes)[:, None])
    owners = np.repeat(range(len(classes)), list(map(len, classes)))
    members = np.vstack(classes).astype(np.float32)
    together, sizes = members @ members.T, members.sum(axis=1)
    return bool(
        ((together == 0) & (np.outer(sizes, sizes) > 20 * len(y)) & (owners != owners[:, None])).any()
    )


class _Proposal(NamedTuple):
    """Points spread as the middle draws of one column are."""

    points: Array
    logs: Array  # their log density
    inside: Array  # for each draw, whether it is among the middle ones
    at_draws: Callable[[Array], Array]  # the same log density at such draws, given by their numbers
    unit: float = 1.0  # to which the draws are rounded, if they are, and then the points too


def _proposal(rng: np.random.Generator, draws: Array, count: int) -> _Proposal:
    ordered = np.sort(draws)
    gaps = np.diff(ordered)
    least, unit = ordered[0], gaps.min(initial=np.inf)
    unit = unit or gaps[gaps > 0].min(initial=np.inf)
    span = (ordered[-1] - least) / unit
    tried = ((values - least) / unit for values in (draws[:16], draws))  # a few are enough to rule it out
    if not (0 < span < 1e10 and all(np.abs(steps - steps.round()).max() < 0.01 for steps in tried)):
        return _points(rng, draws, ordered, count)
    unit = (ordered[-1] - least) / span.round()
    steps = np.round((ordered - least) / unit)
    found = _points(rng, np.round((draws - least) / unit), steps, count)
    drawn = steps.searchsorted(found.points)  # a likelihood may compare y with the very value
    points = np.where(steps[drawn] == found.points, ordered[drawn], least + unit * found.points)
    return found._replace(points=points, unit=unit)


def _points(rng: np.random.Generator, draws: Array, ordered: Array, count: int) -> _Proposal:
    """The density is constant between the draws' quantiles. It counts whole numbers and repeated values."""
    edges = ordered[np.linspace(len(draws) / 64, len(draws) * 63 / 64, count + 1).astype(int)]
    is_whole = bool((edges == np.round(edges)).all())
    atoms = (
        edges[:1]
        if is_whole
        else edges[ordered.searchsorted(edges, "right") - ordered.searchsorted(edges) > 4]
    )
    atoms = np.union1d(atoms, edges[1:][edges[1:] == edges[:-1]])
    edges = np.union1d(edges, atoms - 1 if is_whole else np.nextafter(atoms, -np.inf))
    reached = ordered.searchsorted(edges, "right")
    shares = np.diff(reached) / (reached[-1] - reached[0])
    cells = shares.cumsum()[:-1].searchsorted((rng.permutation(count) + rng.random(count)) / count)
    is_atom = np.isin(edges[1:], atoms) & (not is_whole)
    sizes = np.where(is_atom, 1.0, np.diff(edges))
    steps = np.where(is_atom[cells], 0.0, rng.random(count) * sizes[cells])
    logs = np.log(shares / sizes)
    return _Proposal(
        edges[cells + 1] - (np.floor(steps) if is_whole else steps),
        logs[cells],
        (edges[0] < draws) & (draws <= edges[-1]),
        lambda numbers: logs[edges.searchsorted(draws[numbers]) - 1],
    )

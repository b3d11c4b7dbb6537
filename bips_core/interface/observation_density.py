"""Test that `log_likelihood` is the log density of what `observe` draws, constant included.

A wrong constant changes no estimate of the state, so nothing else would show it. But it shifts the
log-likelihood, and if it depends on a parameter it moves the maximum.

From one state, many observations are drawn. The likelihood is integrated over a box that holds most of them,
by importance sampling, and must give the share of the draws that lie in the box, and in parts of it.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.calls import Calls
from bips_core.interface.coverage import distinct_steps, likely_states, rounded
from bips_core.interface.model import hook
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array

# Draws, and points at which the likelihood is called. The first sees an error of about 3% in the density, and
# the second, which may be needed at every step, about 15%.
_CLOSELY, _QUICKLY = (65_536, 256), (4096, 32)
_SECOND_LOOKS = 16  # close ones along a record, at steps where the quick one leaves a doubt
_MOST_NUMBERS = 2**22
_STANDARD_ERRORS, _TOLERANCE = 6.0, 0.01


class Fault(NamedTuple):
    excess: float  # the log of the likelihood's integral over y; infinite if it has the wrong shape
    text: str


def likelihood_fault(model: Any, record: Record) -> Fault | None:
    """The first difference between `log_likelihood` and the density of `observe`, if any is found."""
    if not record.columns or hook(model, "observe") is None:
        return None
    with suppress(ModelError), np.errstate(all="ignore"):  # the run reports what a method raises
        test, states = _Test(model), likely_states(model, record)[:3]
        observed = (t for t in range(record.steps) if not record.is_missing(t))
        for k, t in enumerate(distinct_steps(observed, lambda rng, t: test.describe(rng, t, states[:1]))):
            for i in (k % 3,) if k else range(3):
                if fault := test.fault(t, states[i : i + 1], *(_QUICKLY if k else _CLOSELY)):
                    where = f"{type(model).__name__}.log_likelihood at step {t}"
                    return fault._replace(text=f"{where} {fault.text}")
    return None


class _Test:
    def __init__(self, model: Any) -> None:
        self.model, self.calls, self.rng = model, Calls(model), np.random.default_rng(3)
        self.second_looks = _SECOND_LOOKS

    def draws(self, rng: np.random.Generator, t: int, state: Array, n: int) -> Array:
        """(draw, column), without the rows in which something is missing."""
        y = self.calls.run("observe", t, self.model.observe, rng, t, np.repeat(state, n, axis=0))
        y = self.calls.checked("observe", t, y, (n, *np.shape(y)[1:2]), float).reshape(n, -1)
        return y[np.isfinite(y).all(axis=1)]

    def log_likelihoods(self, t: int, state: Array, rows: Array) -> Array:
        def at(y: Any) -> float:
            return self.calls.values(
                "log_likelihood", t, lambda x: self.model.log_likelihood(t, x, y), state
            )[0]

        if rows.shape[1] > 1:
            return np.array([at(row) for row in rows])
        values, places = np.unique(rows[:, 0], return_inverse=True)
        return np.array([at(value) for value in values.tolist()])[places]

    def describe(self, rng: np.random.Generator, t: int, state: Array) -> Iterator[Array]:
        """The same at two steps that differ only by a shift and a scale which the likelihood follows."""
        if len(y := self.draws(rng, t, state, 16)):
            scales = np.ptp(y, axis=0) + 1e-300
            yield rounded((y - y[0]) / scales)
            yield rounded(self.log_likelihoods(t, state, y[:2]) + np.log(scales).sum())

    def fault(self, t: int, state: Array, draws: int, count: int) -> Fault | None:
        columns = self.draws(self.rng, t, state, 1).shape[1]
        y = self.draws(self.rng, t, state, min(draws, _MOST_NUMBERS // columns))
        if len(y) < 8 * count or not _has_density(y):
            return None
        points, log_proposals, inside = zip(
            *(_points(self.rng, column, count) for column in y.T), strict=True
        )
        rows, boxed = np.column_stack(points), y[np.logical_and.reduce(inside)]
        weights = np.exp(np.fmax(self.log_likelihoods(t, state, rows), -np.inf) - sum(log_proposals))
        is_even = weights.sum() ** 2 > (weights**2).sum() * count / 4
        if len(boxed) < 8 * count or not is_even:
            # With several columns, the points may merely have missed a narrow ridge.
            return _MISSHAPEN if columns == 1 else None
        ratios = weights / weights.mean()
        noise = ratios.std() / np.sqrt(count)
        quartiles = np.quantile(boxed[:16_384], [0.1, 0.25, 0.5, 0.75, 0.9], axis=0)[:, None]
        gaps = ratios @ (rows <= quartiles) / count - (boxed <= quartiles).mean(axis=1)
        allowed = _STANDARD_ERRORS * np.hypot(noise, len(boxed) ** -0.5) / 2 + 2 / count + _TOLERANCE
        if np.abs(gaps).max() > allowed:
            return _MISSHAPEN
        # A wrong shape makes the weights uneven, which widens its own allowance if the points are few.
        if np.abs(gaps).max() > 2 / count + _TOLERANCE and count < _CLOSELY[1] and self.second_looks:
            self.second_looks -= 1
            return self.fault(t, state, *_CLOSELY)
        excess = np.log(weights.mean() * len(y) / len(boxed))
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


def _has_density(y: Array) -> bool:
    """Not if the columns are tied to each other, as counts with a fixed total are."""
    varying = y[:4096, np.ptp(y[:4096], axis=0) > 0]
    return varying.shape[1] < 2 or np.linalg.eigvalsh(np.corrcoef(varying.T))[0] > 1e-9


def _points(rng: np.random.Generator, draws: Array, count: int) -> tuple[Array, Array, Array]:
    """Points spread as the middle draws of one column are, their log density, and which draws those are.

    The density is constant between the draws' quantiles. It counts whole numbers, and any value that repeats.
    """
    ordered = np.sort(draws)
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
    high = edges[cells + 1]
    sizes, steps = high - edges[cells], rng.random(count) * (high - edges[cells])
    if is_whole:
        steps = np.floor(steps)
    else:
        is_atom = np.isin(high, atoms)
        sizes, steps = np.where(is_atom, 1.0, sizes), np.where(is_atom, 0.0, steps)
    return high - steps, np.log(shares[cells] / sizes), (draws > edges[0]) & (draws <= edges[-1])

"""The log densities of a model's initial law and of its move, by change of variables from their draws."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bips_core.derivation.branches import Branch, branches
from bips_core.derivation.draws import INVERSES, Draw, Transformed
from bips_core.derivation.polynomials import NonPolynomial, as_polynomial
from bips_core.derivation.recordings import NotDerived, RecordedMethod, initial_recording, real_move_recording
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array

_MOST_COMPONENTS = 16  # of a mixture
_SINGULAR = 1e-10  # a least singular value, of a matrix whose rows have length 1
_NORMAL = Draw("normal")


def initial_log_density(model: Any, record: Record) -> Callable[[Array], Array]:
    recording = initial_recording(model)
    density, origin = _Density(recording), np.zeros(recording.sample.shape[1:])
    density(0, origin, recording.sample)
    return lambda x: density(0, origin, x)


def transition_log_density(model: Any, record: Record) -> Callable[[int, Array, Array], Array]:
    recording = real_move_recording(model, range(1, record.steps))
    try:
        initial_log_density(model, record)
        density = _Density(recording, atoms_before=None)
    except NotDerived:
        if not recording.traces:  # with no move, all rests on the initial law
            raise
        density = _Density(recording, atoms_before=1)
    x = recording.sample
    for t in recording.distinct_programs():
        density(t, x, x)
    return density


def _noiseless(branch: Branch, scales: list[Any]) -> Any:
    found = reduce(np.logical_or, (scale == 0 for scale in scales))
    return found & (branch.chance() > 0) if np.any(found) else found


class _Density:
    """Called with a step, the old states and the new ones, which broadcast.

    `atoms_before` is the step, if any, that starts from a law that may give single states a positive chance.
    """

    def __init__(self, recording: RecordedMethod, atoms_before: int | None = 0) -> None:
        self.recording, self.name, self.atoms_before = recording, recording.name, atoms_before
        self._latest: tuple[Any, list[Branch]] = None, []  # a grid asks many times from the same states

    @np.errstate(all="ignore")
    def __call__(self, t: int, x: Array, z: Array) -> Array:
        x, z, latest = np.asarray(x), np.asarray(z, float), self._latest
        if latest[0] != (key := (t, x.shape, x.dtype, x.tobytes())):
            latest = self._latest = key, self._branches(t, x.copy())
        components = []
        for branch in latest[1]:
            logs, scales = self._component(branch, self._coordinates(z))
            if np.any(noiseless := _noiseless(branch, scales)):
                self._check_noiseless(t, x, noiseless)
            components.append(np.fmax(logs, -np.inf))  # NaN stands for a point that is out of range
        shape = np.broadcast_shapes(self._coordinates(x)[0].shape, self._coordinates(z)[0].shape)
        logs = reduce(np.logaddexp, components)
        return logs if logs.shape == shape else np.broadcast_to(logs, shape).copy()

    def _coordinates(self, x: Array) -> list[Array]:
        return [x] if self.recording.sample.ndim == 1 else list(np.moveaxis(x, -1, 0))

    def _branches(self, t: int, x: Array) -> list[Branch]:
        return list(branches(self.name, *self.recording.at(t), self._coordinates(x), _MOST_COMPONENTS))

    def _refusal(self, what: str) -> NotDerived:
        return NotDerived(f"the density of {self.name} cannot be derived, since it {what}")

    def _check_noiseless(self, t: int, x: Array, noiseless: Array) -> None:
        """A move without noise would drop out of an integral.

        That does no harm at single states that have no chance, or far in a tail where a scale underflows.
        """
        if self.recording.sample.ndim == 1 and x.ndim:
            states = x[np.broadcast_to(noiseless, x.shape)]
            if t != self.atoms_before:
                near = states + [[-1e-9], [1e-9]] * (np.abs(states) + self.recording.sample.std())
                masks = [_noiseless(b, self._component(b, [near])[1]) for b in self._branches(t, near)]
                states = states[reduce(np.logical_or, masks, np.zeros(near.shape, bool)).any(axis=0)]
            if not len(states):
                return
            try:
                with np.errstate(under="raise", over="raise"):
                    self._branches(t, states[[np.abs(states).argmin()]])
            except FloatingPointError:
                return
        raise self._refusal("has no noise from some states")

    def _component(self, branch: Branch, points: Sequence[Array]) -> tuple[Array, list[Any]]:
        """The log of a branch's chance times its density, and the scales that it was divided by."""
        logs: Any = 0.0
        rows, gaps, scales = [], [], []
        for value, point in zip(branch.values, points, strict=True):
            if type(value) is NonPolynomial or (value := as_polynomial(value)).products:
                raise self._refusal(
                    value.what if type(value) is NonPolynomial else "multiplies two random terms"
                )
            while len(value.slopes) == 1 and type(inner := next(iter(value.slopes))) is Transformed:
                scales.append(value.slopes[inner])
                point, log_slope = INVERSES[inner.name](
                    (point - value.constant) / scales[-1], *inner.parameters
                )
                logs, value = logs + log_slope, inner.argument
            if not value.slopes:
                raise self._refusal("gives some values with a positive chance, or a coordinate no noise")
            rows.append(value.slopes)
            gaps.append(point - value.constant)
        used = list(dict.fromkeys(i for row in rows for i in row))
        if not all(i in branch.draws for i in used):
            raise self._refusal("adds a nonlinear function of a draw to another random term")
        if sum(map(len, rows)) == len(used):
            draws, units = [], []
            for row, gap in zip(rows, gaps, strict=True):
                draws += self._as_many(1, [branch.draws[i] for i in row])
                scales.append(reduce(np.hypot, row.values()))
                units.append(gap / scales[-1])
        else:
            draws = self._as_many(len(rows), [branch.draws[i] for i in used])
            units, volume = self._solved([[row.get(i, 0.0) for i in used] for row in rows], gaps)
            logs = logs - volume
        factor = np.log(branch.chance(without=used)) - sum(np.log(np.abs(scale)) for scale in scales)
        logs = sum((draw.log_density(unit) for draw, unit in zip(draws, units, strict=True)), logs + factor)
        return logs, [1.0, *scales, *(shape for draw in draws for shape in draw.parameters)]

    def _as_many(self, d: int, draws: list[Draw]) -> list[Draw]:
        """One draw for each of d coordinates. Of sums, only those of normals have a known density."""
        if len(draws) < d:
            raise self._refusal("has fewer draws than coordinates")
        if len(draws) > d and any(draw.law != "normal" or draw.interval for draw in draws):
            raise self._refusal("adds draws that are not all normal")
        return draws if len(draws) == d else [_NORMAL] * d

    def _solved(self, rows: list[list[Any]], gaps: list[Array]) -> tuple[list[Array], Array]:
        """The draws that a matrix takes to the gaps, and the log of its determinant."""
        entries = np.stack(np.broadcast_arrays(*(entry for row in rows for entry in row)), axis=-1)
        matrix = entries.reshape(*entries.shape[:-1], len(rows), -1)
        if matrix.shape[-1] > len(rows):
            matrix = np.asarray(np.linalg.qr(matrix.mT, mode="r")).mT
        scaled = np.nan_to_num(matrix / np.linalg.norm(matrix, axis=-1, keepdims=True))
        if np.linalg.svd(scaled, compute_uv=False).min() < _SINGULAR:
            raise self._refusal("has a singular noise")
        units = np.einsum("...ij,...j->i...", np.linalg.inv(matrix), np.stack(np.broadcast_arrays(*gaps), -1))
        return list(units), np.linalg.slogdet(matrix)[1]

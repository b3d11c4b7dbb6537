"""The log densities of a model's initial law and of its move, by change of variables from their draws."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import islice, product
from typing import Any, NamedTuple, cast

import numpy as np

from bips_core.derivation.branches import Branch, branches
from bips_core.derivation.draws import Draw, Transformed
from bips_core.derivation.polynomials import NonPolynomial, Polynomial, as_polynomial
from bips_core.derivation.recordings import NotDerived, RecordedMethod, initial_recording, real_move_recording
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array

_MOST_COMPONENTS = 16  # of a mixture
_SINGULAR = 1e-10  # a least singular value, of a matrix whose rows have length 1
_NORMAL = Draw("normal")


class _InitialDensity:
    def __init__(self, recording: RecordedMethod) -> None:
        self._density, self._origin = _Density(recording), np.zeros(recording.sample.shape[1:])
        self(recording.sample)

    def __call__(self, x: Array) -> Array:
        return self._density(0, self._origin, x)

    def typical(self) -> Array:
        return self._density.typical(0, self._origin[None]).ravel()


def initial_log_density(model: Any, record: Record) -> Callable[[Array], Array]:
    return _InitialDensity(initial_recording(model))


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


class _Preimage(NamedTuple):
    """A value that an affine function of the draws must take, for a coordinate to be at a given point."""

    value: Polynomial
    point: Any
    log_slope: Any = 0.0
    scales: tuple[Any, ...] = ()  # by which the point was divided on the way


def _preimages(outer: _Preimage) -> Iterator[_Preimage]:
    value = outer.value
    if len(value.slopes) != 1 or type(inner := next(iter(value.slopes))) is not Transformed:
        yield outer
        return
    scale = value.slopes[inner]
    for point, log_slope in inner.preimages((outer.point - value.constant) / scale):
        yield from _preimages(
            _Preimage(inner.argument, point, outer.log_slope + log_slope, (*outer.scales, scale))
        )


def _typical(value: Polynomial, draws: dict[int, Draw]) -> Any:
    terms = (
        slope * (i(_typical(i.argument, draws)) if type(i) is Transformed else draws[i].typical)
        for i, slope in value.slopes.items()
    )
    return sum(terms, value.constant)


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
            for logs, scales in self._components(branch, self._coordinates(z)):
                if np.any(noiseless := _noiseless(branch, scales)):
                    self._check_noiseless(t, x, noiseless)
                components.append(np.fmax(logs, -np.inf))  # NaN stands for a point that is out of range
        shape = np.broadcast_shapes(self._coordinates(x)[0].shape, self._coordinates(z)[0].shape)
        logs = reduce(np.logaddexp, components)
        return logs if logs.shape == shape else np.broadcast_to(logs, shape).copy()

    def typical(self, t: int, x: Array) -> Array:
        """For states of one dimension, a result of each part of a mixture, however rare: (part, state).

        It is NaN where the part has no chance. A move that is no mixture has no rows.
        """
        if len(parts := self._branches(t, x)) < 2:
            return np.empty((0, len(x)))
        found = (
            np.where(b.chance() > 0, _typical(self._affine(b.values[0]), b.draws), np.nan) for b in parts
        )
        return np.array([np.broadcast_to(values, len(x)) for values in found])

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
                masks = [_noiseless(b, next(self._components(b, [near]))[1]) for b in self._branches(t, near)]
                states = states[reduce(np.logical_or, masks, np.zeros(near.shape, bool)).any(axis=0)]
            if not len(states):
                return
            try:
                with np.errstate(under="raise", over="raise"):
                    self._branches(t, states[[np.abs(states).argmin()]])
            except FloatingPointError:
                return
        raise self._refusal("has no noise from some states")

    def _affine(self, value: Any) -> Polynomial:
        if type(value) is NonPolynomial:
            raise self._refusal(value.what)
        if (line := as_polynomial(value)).products:
            raise self._refusal("multiplies two random terms")
        return cast(Polynomial, line)

    def _components(self, branch: Branch, points: Sequence[Array]) -> Iterator[tuple[Array, list[Any]]]:
        """One for each set of draws that leads to the points."""
        pairs = zip(map(self._affine, branch.values), points, strict=True)
        ways = list(islice(product(*(_preimages(_Preimage(*pair)) for pair in pairs)), _MOST_COMPONENTS + 1))
        if len(ways) > _MOST_COMPONENTS:
            raise self._refusal(f"can reach a state by over {_MOST_COMPONENTS} sets of draws")
        return (self._component(branch, way) for way in ways)

    def _component(self, branch: Branch, preimages: Sequence[_Preimage]) -> tuple[Array, list[Any]]:
        """The log of a branch's chance times its density, and the scales that it was divided by."""
        logs: Any = sum(each.log_slope for each in preimages)
        scales = [scale for each in preimages for scale in each.scales]
        rows = [each.value.slopes for each in preimages]
        gaps = [each.point - each.value.constant for each in preimages]
        if not all(rows):
            raise self._refusal("gives some values with a positive chance, or a coordinate no noise")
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

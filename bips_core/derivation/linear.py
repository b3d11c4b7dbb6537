"""A linear Gaussian model, step by step, from the operations of its three methods.

Where one of them cannot be traced, the model's own description of it serves, once it has been tested.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bips_core.derivation.branches import Branch, branches
from bips_core.derivation.polynomials import NonPolynomial, Polynomial, as_polynomial
from bips_core.derivation.recordings import (
    NotDerived,
    NotTraced,
    RecordedMethod,
    coordinates,
    initial_recording,
    move_recording,
    samples,
)
from bips_core.derivation.squares import affine_tables, as_squares, table
from bips_core.interface.closed_forms import (
    as_matrix,
    gaussian_move_fault,
    observation_matrix,
    weighs_linearly,
)
from bips_core.interface.linear_steps import LinearSteps, Move, Observation, covariance_root
from bips_core.interface.model import written_hook
from bips_core.interface.parts import real_coordinates
from bips_core.interface.probe import sample_states
from bips_core.interface.record import Record, spread_steps
from bips_core.interface.trial_states import DRAWS, likely_states
from bips_core.numerics.arrays import Array
from bips_core.tracing.program import Program
from bips_core.tracing.recording import Trace

_TESTED_STEPS = 4  # at which what was traced is also tested as if it had been written
_TESTED_ROWS = 200  # of the record, along which states are found for those tests
_DUE = {"initial": "Gaussian", "transition": "linear with Gaussian noise", "diffusion": "constant"}


class MethodForm(NamedTuple):
    """What is known of one of the three methods, and which method it was read from."""

    at: Callable[..., Any]
    method: str


def linear_steps(model: Any, record: Record) -> Callable[[], LinearSteps]:
    steps, sample = range(1, record.steps), samples(model, 1 if record.steps > 1 else None)[1]
    if sample.dtype.kind != "f" or not np.all(real_coordinates(model)):
        raise NotDerived("the model is not linear, since its state holds whole numbers")
    observed = {t: y for t, y in enumerate(record.observations) if y is not None}
    moves, weights = _moves(model, steps), observations(model, sample.astype(float), observed)
    (mean, root), start = gaussian_initial(model)
    is_traced = (moves.method, weights.method) == ("transition", "log_likelihood")
    if not is_traced and sample.ndim == 1 and written_hook(model, "transition_log_density"):
        raise NotDerived("a grid rests on the real methods, where a description may be only a guess")
    x = likely_states(model, record.shortened(_TESTED_ROWS) if is_traced else record).astype(float)
    few = spread_steps(record.steps, _TESTED_STEPS)
    if moves.method == "transition":
        described = SimpleNamespace(transition=model.transition, gaussian_move=partial(_moments, moves.at))
        fault = gaussian_move_fault(described, x, few) and "the derived move is not what transition draws"
    else:
        fault = gaussian_move_fault(model, x, steps)
    if weights.method == "log_likelihood":
        observed = {t: observed[t] for t in (0, *few) if t in observed}
    if fault := fault or observation_fault(model, weights, x, observed):
        raise NotDerived(fault)
    origin = f"{start}, {moves.method} and {weights.method}"
    found = LinearSteps(mean, root, moves.at, weights.at, origin=origin)
    return lambda: found


def unknown_state(d: int) -> list[str]:
    return [f"x{j}" for j in range(d)]


def polynomials(recording: RecordedMethod, trace: Trace, degree: int = 1) -> Branch:
    """The result's coordinates in terms of the state and the draws, at all of a trace's steps at once."""
    inputs: list[Any] = trace.inputs.tolist()
    for place, column in zip(trace.varying, trace.by_step.T, strict=True):
        inputs[place] = column[0] if (column == column[0]).all() else column
    states = [Polynomial(0.0, {name: 1.0}) for name in unknown_state(recording.sample[0].size)]
    return _gaussian(recording.name, trace.program, inputs, states, degree)


def _gaussian(name: str, program: Program, inputs: Any, states: Sequence[Any], degree: int = 1) -> Branch:
    (branch,) = branches(name, program, inputs, states, most=1)
    values = list(map(as_polynomial, branch.values))
    due = "quadratic in the state" if degree == 2 else _DUE.get(name, "linear")
    for value in values:
        if type(value) is NonPolynomial or (value.products and degree == 1):
            what = (
                value.what if type(value) is NonPolynomial else "takes a power or product of terms that vary"
            )
            raise NotDerived(f"{name} is not {due}: it {what}")
        for law in {branch.draws[i].law for i in value.slopes if i in branch.draws} - {"normal"}:
            raise NotDerived(f"{name} is not {due}: it makes a {law} draw")
    return branch._replace(values=values)


def affine_maps(recording: RecordedMethod) -> Callable[[int], Move]:
    """For each step, the result as F x + offset + root · (standard normals)."""
    unknowns, tables = unknown_state(recording.sample[0].size), []
    for trace in recording.traces:
        values, draws, _ = polynomials(recording, trace)
        offsets, slopes = affine_tables(recording.name, values, [*unknowns, *draws])
        tables.append((slopes[..., : len(unknowns)], offsets, slopes[..., len(unknowns) :]))
    return lambda t: Move(*_at(recording, tables, t))


def _at(recording: RecordedMethod, tables: Sequence[Sequence[Array]], t: int) -> list[Any]:
    number, row = recording.places[t]
    return [array[row if len(array) > 1 else 0] for array in tables[number]]


def _moments(moves: Callable[[int], Move], t: int, x: Array) -> tuple[Array, Array]:
    move = moves(t)
    return x.reshape(len(x), -1) @ move.F.T + move.offset, move.root @ move.root.T


def gaussian_initial(model: Any) -> tuple[tuple[Array, Array], str]:
    """The mean and a root of the covariance, and the method that they were read from."""
    try:
        return affine_maps(initial_recording(model))(0)[1:], "initial"
    except NotTraced:
        if not written_hook(model, "initial_log_density"):
            raise
    x = sample_states(model, DRAWS).astype(float)
    recording = RecordedMethod("initial_log_density", partial(_initial_log_density, model), x[:40])
    _, y, H = _at(recording, [_squares(recording, recording.traces[0])], 0)
    if np.linalg.matrix_rank(H) < x[0].size:
        raise NotDerived("initial_log_density is not that of a Gaussian law")
    root = np.linalg.pinv(H)
    described = SimpleNamespace(
        transition=lambda rng, t, x: model.initial(rng, len(x)),
        gaussian_move=lambda t, x: (np.tile(root @ y, (len(x), 1)), root @ root.T),
    )
    if gaussian_move_fault(described, x, [0]):
        raise NotDerived("initial_log_density is not the density of what initial draws")
    return (root @ y, root), "initial_log_density"


def _moves(model: Any, steps: Sequence[int]) -> MethodForm:
    try:
        return MethodForm(affine_maps(move_recording(model, steps)), "transition")
    except NotTraced as obstacle:
        if not written_hook(model, "gaussian_move"):
            raise NotTraced(f"{obstacle}; or give the model a gaussian_move") from None
    x = samples(model, steps[0])[1].astype(float)  # the means need not be linear, so they too are traced
    means = affine_maps(RecordedMethod("gaussian_move", partial(_means, model), x, steps))

    def at(t: int) -> Move:
        covariance = np.asarray(as_matrix(model.gaussian_move(t, x[:1].copy())[1], x[0].size), float)
        return means(t)._replace(root=covariance_root(covariance))

    return MethodForm(at, "gaussian_move")


def observations(
    model: Any, sample: Array, observed: dict[int, Any], compared: set[Program] | None = None
) -> MethodForm:
    """`observed` holds y at each step that has one. The result gives None at any other."""
    try:
        columns, weigh = [list(observed.values())], partial(_log_likelihood, model)
        recording = RecordedMethod("log_likelihood", weigh, sample, list(observed), columns, compared)
    except NotTraced as obstacle:
        if not written_hook(model, "linear_observation"):
            raise NotTraced(f"{obstacle}; or give the model a linear_observation") from None
        return MethodForm(
            partial(_written_observation, model, sample[0].size, observed), "linear_observation"
        )
    tables = [_squares(recording, trace) for trace in recording.traces]
    units = {H.shape[1]: np.eye(H.shape[1]) for _, _, H in tables}

    def at(t: int) -> Observation | None:
        if t not in observed:
            return None
        constant, y, H = _at(recording, tables, t)
        return Observation(y, H, units[len(y)], units[len(y)], H, constant)

    return MethodForm(at, "log_likelihood")


def _squares(recording: RecordedMethod, trace: Trace) -> tuple[Array, Array, Array]:
    (value,) = polynomials(recording, trace, degree=2).values
    return as_squares(recording.name, value, unknown_state(recording.sample[0].size))


def _written_observation(model: Any, d: int, observed: dict[int, Any], t: int) -> Observation | None:
    if t not in observed:
        return None
    y, (H, R) = np.atleast_1d(observed[t]), model.linear_observation(t)
    seen = ~np.isnan(y)
    return Observation.of(
        y[seen], observation_matrix(H, len(y), d)[seen], as_matrix(R, len(y))[seen][:, seen]
    )


def observation_fault(model: Any, weights: MethodForm, x: Array, observed: dict[int, Any]) -> str:
    """How `log_likelihood` differs from what was found, near the states `x`; "" if it does not."""
    rows = x.reshape(len(x), -1)
    for t, y in observed.items():
        if weights.method == "linear_observation":
            if not weighs_linearly(model, t, x[:8], np.diag(rows.var(axis=0)), np.atleast_1d(y)):
                return f"log_likelihood at step {t} is not the Gaussian density that linear_observation gives"
            continue
        found = weights.at(t)
        due = found.constant - 0.5 * np.square(found.y - rows[:64] @ found.H.T).sum(axis=1)
        if not np.allclose(model.log_likelihood(t, x[:64].copy(), y), due, 1e-6, 1e-6):
            return f"log_likelihood at step {t} is not the quadratic that was derived from it"
    return ""


class GaussianStep:
    """One step of a model whose move is Gaussian about any function of the state, with one covariance."""

    def __init__(self, model: Any, t: int, y: Any, compared: set[Program]) -> None:
        self.model, self.t = model, t
        self._recording: RecordedMethod | None = None
        try:
            self._recording = move_recording(model, [t], compared)
            sample = self._recording.sample
        except NotTraced:
            if not written_hook(model, "gaussian_move"):
                raise
            sample = samples(model, t)[1]
        self.gaussian_move(t, sample)
        self.weights = observations(model, sample, {t: y}, compared)

    @property
    def is_traced(self) -> bool:
        return self._recording is not None and self.weights.method == "log_likelihood"

    @cached_property
    def observation(self) -> Observation:
        """It has a row even if the likelihood is constant."""
        found: Observation = self.weights.at(self.t)
        if len(found.y):
            return found
        return Observation.of(np.zeros(1), np.zeros((1, found.H.shape[1])), np.eye(1))._replace(
            constant=found.constant
        )

    def transition(self, rng: Any, t: int, x: Array) -> Any:
        return self.model.transition(rng, t, x)

    def linear_observation(self, t: int) -> tuple[Array, Array]:
        return self.observation.H, self.observation.R

    def gaussian_move(self, t: int, x: Array) -> Any:
        if self._recording is None:
            return self.model.gaussian_move(t, x)
        values, draws, _ = _gaussian("transition", *self._recording.at(t), coordinates(x))
        roots = table([[value.slopes.get(i, 0.0) for i in draws] for value in values], len(draws))
        each = np.einsum("nik,njk->nij", roots, roots)  # for all states, or one for each
        if (each != each[0]).any():
            raise NotDerived("the noise of transition depends on the state")
        return np.column_stack([np.broadcast_to(value.constant, len(x)) for value in values]), each[0]


def _log_likelihood(model: Any, rng: Any, x: Any, t: Any, y: Any) -> Any:
    return model.log_likelihood(t, x, y)


def _initial_log_density(model: Any, rng: Any, x: Any, t: Any) -> Any:
    return model.initial_log_density(x)


def _means(model: Any, rng: Any, x: Any, t: Any) -> Any:
    return model.gaussian_move(t, x)[0]

"""The linear form of a diffusion, from the operations of its drift, noise and sensor."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from bips_core.derivation.linear import affine_maps, gaussian_initial, observations
from bips_core.derivation.optional import attempted, derived_from
from bips_core.derivation.recordings import SAMPLE, NotDerived, RecordedMethod
from bips_core.exact.continuous.solver_steps import SolverSteps
from bips_core.interface.model import coefficient, hook, timed
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ROWS, ContinuousRecord
from bips_core.methods.continuous.coefficients import Coefficients
from bips_core.methods.continuous.weights import observation_noise
from bips_core.models.continuous.linear import exact_step
from bips_core.numerics.arrays import Array


class LinearSignal:
    """X₀ ~ N(mean, covariance), dX = A X dt + B dβ, and h/σ = H x or a Gaussian likelihood.

    The matrices come in stacks, with one for each of the times asked for, or one for all. Constant terms are
    carried by one more coordinate, the last, which never moves. It is as large as those constants, so that
    they leave the sizes of the matrices as they were. What is not linear raises NotDerived.
    """

    def __init__(self, model: Any, record: ContinuousRecord, start: Any) -> None:
        derived, self.record = derived_from(model), record
        self.model, self.written = derived.model if derived else model, hook(model, "linear_form")
        if not (derived or self.written):
            raise NotDerived("the model gives none")
        self.x, self.size = sample_states(model, SAMPLE).astype(float), 0.0
        self.trial_times = np.linspace(0, record.horizon, 65)
        self._fixed: dict[str, tuple[Array, Array]] = {}
        if self.written:
            A, B, H = (np.array([part], float) for part in self.written()[2:])
            self._fixed = {
                name: (M, 0 * M[..., 0]) for name, M in {"drift": A, "diffusion": B, "h": H}.items()
            }
        names = ("drift", "diffusion", "h")[: 2 if record.form == ROWS else 3]
        offsets = np.concatenate([self._maps(name, self.trial_times)[1].ravel() for name in names])
        if offsets.any() or timed(model):
            self.size = max(1.0, np.abs(offsets).max())
        if form := hook(start, "linear_form"):
            mean, covariance = (np.asarray(part, float) for part in form()[:2])
        else:
            mean, root = attempted(gaussian_initial, own.model if (own := derived_from(start)) else start)[0]
            covariance = root @ root.T
        self.mean = np.append(mean, [self.size][: bool(self.size)])
        self.covariance = np.pad(covariance, (0, bool(self.size)))
        if record.form == ROWS:
            _ = self.rows

    def _maps(self, name: str, times: Array) -> tuple[Array, Array]:
        """The matrices and the constant terms of one method."""
        if name in timed(self.model):
            return attempted(self._derived, name, times)
        if name not in self._fixed:
            self._fixed[name] = attempted(self._derived, name, np.zeros(1))
        return self._fixed[name]

    def _derived(self, name: str, times: Array) -> tuple[Array, Array]:
        of = coefficient(self.model, "h") if name == "h" else Coefficients(self.model, self.x)
        function = partial(_FUNCTIONS[name], of)
        at = affine_maps(RecordedMethod(name, function, self.x, range(len(times)), [times.tolist()]))
        F, offset, root = map(np.array, zip(*map(at, range(len(times))), strict=True))
        return (root, 0 * offset) if name == "diffusion" else (F, offset)

    def _matrices(self, name: str, times: Array) -> Array:
        M, offsets = self._maps(name, times)
        if self.size and name != "diffusion":
            M = np.concatenate([M, offsets[..., None] / self.size], axis=-1)
        return np.pad(M, ((0, 0), (0, bool(self.size) and name != "h"), (0, 0)))

    def sensors(self, times: Array) -> Array:
        return self._matrices("h", times) / self.noise[:, None]

    @property
    def noise(self) -> Array:
        return observation_noise(self.model, self.record.columns)

    @property
    def rate(self) -> float:
        """How fast the data change the filter."""
        H, B = self.sensors(self.trial_times), self._matrices("diffusion", self.trial_times)
        return float(np.linalg.norm(H @ B, axis=(1, 2)).max())

    def moves(self, starts: Array, lengths: Array, scheme: str | None) -> tuple[Array, Array]:
        """F and Q of steps x → F x + N(0, Q). With no scheme, exact for the matrices at their middle."""
        dt = lengths[:, None, None]
        A, B = (
            self._matrices(name, starts + lengths / 2 * (scheme is None)) for name in ("drift", "diffusion")
        )
        if scheme is None:
            return exact_step(A, B, dt)
        F = np.eye(len(self.mean)) + A * dt  # Milstein's scheme is Euler's, since the noise is constant
        if scheme == "heun":
            later_A, later_B = (self._matrices(name, starts + lengths) for name in ("drift", "diffusion"))
            F, B = F + 0.5 * dt * (later_A @ F - A), 0.5 * (B + later_B + dt * later_A @ B)
        return F, dt * B @ B.swapaxes(1, 2)

    def steps(self, table: SolverSteps, scheme: str | None) -> tuple[Array, Array, Array]:
        """The distinct F and Q of a table's steps, and which of them each step takes."""
        is_timed = bool(timed(self.model) & {"drift", "diffusion"})
        starts, lengths, kinds = table.distinct_moves(np.arange(len(table.spans)), is_timed=is_timed)
        return *self.moves(starts, lengths, scheme), kinds

    @cached_property
    def rows(self) -> dict[float, Any]:
        """By the time of each observed row: its likelihood, as exp(constant − |y − H x|²/2)."""
        record, model = self.record, self.model
        times = (record.origin + record.mesh[record.first_row :]).tolist()
        observed = {k: y for k, y in enumerate(record.observations) if y is not None}
        found = attempted(observations, _ByRow(model, np.array(times)), self.x, observed)
        return {times[k]: found.at(k) for k in observed}


class _ByRow:
    def __init__(self, model: Any, times: Array) -> None:
        self.model, self.times = model, times

    def log_likelihood(self, k: int, x: Any, y: Any) -> Any:
        return self.model.log_likelihood(self.times[k], x, y)


def _drift(of: Coefficients, rng: Any, x: Any, t: Any, when: Any) -> Any:
    return of.drift(t, x, when)


def _noise(of: Coefficients, rng: Any, x: Any, t: Any, when: Any) -> Any:
    return of.push(of.noise(t, x, when), rng.standard_normal(of.increment_shape(len(x))))


def _sensor(h: Any, rng: Any, x: Any, t: Any, when: Any) -> Any:
    return h(x, when)


_FUNCTIONS = {"drift": _drift, "diffusion": _noise, "h": _sensor}

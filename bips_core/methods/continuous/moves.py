"""One step of a signal: a scheme for a diffusion, and the exact transition for a chain."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy.linalg import expm

from bips_core.errors import ModelError
from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import Chain, Diffusion, Signal, coefficient, has_jumps, timed
from bips_core.interface.parameters import generator_matrix, probabilities
from bips_core.interface.probe import sample_states
from bips_core.methods.continuous.coefficients import Coefficients, When, later
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.rng import Rng, keyed_rng
from bips_core.settings import GridOption
from bips_core.settings.values import one_of
from bips_core.tracing.program import refuse
from bips_core.tracing.proxies import traced_in_place_of

_MOST_JUMPS = 10_000  # of one particle in one step


def euler(of: Coefficients, t: int, x: Array, increments: Array, dt: float, when: When) -> Array:
    return x + of.drift(t, x, when) * dt + of.push(of.noise(t, x, when), increments)


def milstein(of: Coefficients, t: int, x: Array, increments: Array, dt: float, when: When) -> Array:
    if of.constant:
        return euler(of, t, x, increments, dt, when)
    b = of.noise(t, x, when)
    midway = b + 0.5 * of.noise_change(t, x, b, increments, when)
    moved = x + of.drift(t, x, when) * dt + of.push(midway, increments)
    return moved - of.stratonovich_excess(t, x, b, dt, when)


def heun(of: Coefficients, t: int, x: Array, increments: Array, dt: float, when: When) -> Array:
    """Heun's rule integrates the Stratonovich form, so the drift is corrected."""

    def change(z: Array, at: When) -> Array:
        b = of.noise(t, z, at)
        return of.drift(t, z, at) * dt + of.push(b, increments) - of.stratonovich_excess(t, z, b, dt, at)

    predicted = change(x, when)
    return x + 0.5 * (predicted + change(x + predicted, later(when, dt)))


SCHEMES: dict[str, Callable[[Coefficients, int, Array, Array, float, When], Array]] = {
    "euler": euler,
    "milstein": milstein,
    "heun": heun,
}
GridOption(
    "scheme",
    "euler",
    one_of("scheme", SCHEMES),
    f"a diffusion's step: {', '.join(SCHEMES)}",
    suits=lambda model, method: isinstance(model, Diffusion),
    discretises=True,
)


class Jumps:
    """A step's jumps follow its continuous move, with the rates and sizes of the step's middle.

    Each particle waits for one jump after another, so a process that only jumps is simulated exactly.
    """

    def __init__(self, model: Diffusion) -> None:
        self.calls = CheckedModel(model)
        self._rate, self._jump = coefficient(model, "jump_rate"), coefficient(model, "jump")

    def rates(self, t: int, x: Array, when: When) -> Array:
        rates = self.calls.run("jump_rate", t, self._rate, read_only(x), when)
        rates = np.full(len(x), rates) if np.ndim(rates) == 0 else rates
        return self.calls.checked("jump_rate", t, rates, (len(x),), float)

    def after_one(self, rng: Any, t: int, x: Array, when: When) -> Array:
        return self.calls.checked(
            "jump", t, self.calls.run("jump", t, self._jump, rng, x, when), x.shape, float
        )

    def during(self, rng: Rng, t: int, x: Array, when: When, dt: float) -> Array:
        middle, waiting, left = later(when, dt / 2), np.arange(len(x)), np.full(len(x), dt)
        for _ in range(_MOST_JUMPS):
            rates = self.rates(t, x[waiting], middle)
            if (unusable := ~((rates >= 0) & (rates < np.inf))).any():
                found = f"gave {rates[unusable][0]:g} for the state {x[waiting][unusable][0]}"
                raise self.calls.error("jump_rate", t, f"{found}; a rate must be finite, and zero or more")
            waits = rng.standard_exponential(len(waiting))
            if not (jump := waits < rates * left).any():
                return x
            waiting, left = waiting[jump], left[jump] - waits[jump] / rates[jump]
            x[waiting] = self.after_one(rng, t, x[waiting], middle)
        raise self.calls.error(
            "jump_rate", t, f"makes a particle jump over {_MOST_JUMPS:,} times in one step"
        )


traced_in_place_of(Jumps.during)(lambda *_: refuse("jumps, as often in a step as chance decides"))


class DiffusionMoves:
    """A step starts at the time `when`, and is as long as `self.dt` unless another `dt` is given."""

    def __init__(self, model: Diffusion, scheme: str, dt: float) -> None:
        self.model, self.scheme, self.dt = model, SCHEMES[scheme], dt
        self.coefficients = of = Coefficients(model, sample_states(model).astype(float))
        self.jumps = Jumps(model) if has_jumps(model) else None
        b = of.noise(0, np.empty(0)) if of.is_fixed and of.diagonal and scheme != "heun" else np.empty(0)
        self._noise = b.item() if b.size == 1 else None  # where one kernel makes the whole step

    def increments(self, rng: Rng, n: int, dt: float | None = None) -> Array:
        increments = rng.standard_normal(self.coefficients.increment_shape(n))
        increments *= (self.dt if dt is None else dt) ** 0.5
        return increments

    def driven_by(
        self, t: int, x: Array, increments: Array, when: When = None, dt: float | None = None
    ) -> Array:
        """The states after a step with the given Brownian increments, and without its jumps."""
        return self.scheme(self.coefficients, t, x, increments, self.dt if dt is None else dt, when)

    def step(self, rng: Rng, t: int, x: Array, when: When = None, dt: float | None = None) -> Array:
        """The states after a step. The old ones, which must be contiguous, may be overwritten."""
        dt = self.dt if dt is None else dt
        if self._noise is None:
            x = self.driven_by(t, x, self.increments(rng, len(x), dt), when, dt)
        else:
            drift = self.coefficients.drift(t, x, when)
            x = _euler(x, drift, dt, rng.standard_normal(x.shape), self._noise * dt**0.5)
        return x if self.jumps is None else self.jumps.during(rng, t, x, when, dt)

    def log_density(self, x: Array, z: Array, when: float, dt: float, count: int = 1) -> Array:
        """Of one Euler step without jumps from x to z, up to a constant; NaN where its noise is singular."""
        of = self.coefficients
        gaps, b = (z - x - dt * of.drift(0, x, when)).reshape(len(x), -1), of.noise(0, x, when)
        roots = np.stack(
            [of.push(b, unit).reshape(gaps.shape) for unit in of.unit_increments(len(x), dt**0.5)], -1
        )
        variances, axes = np.linalg.eigh((roots @ roots.swapaxes(1, 2))[: 1 if of.constant else None])
        variances[variances <= 1e-13 * variances[:, -1:]] = np.nan
        return -0.5 * ((gaps[:, None] @ axes)[:, 0] ** 2 / variances + np.log(variances)).sum(axis=1)


class ChainMoves:
    """A step is exact for the rates of its middle."""

    def __init__(self, model: Chain, dt: float) -> None:
        self.model, self.dt, self.is_timed = model, dt, "generator" in timed(model)
        self._matrix = lru_cache(maxsize=1)(self._new_matrix)

    def matrix(self, when: When = None, dt: float | None = None) -> Array:
        dt = self.dt if dt is None else dt
        return self._matrix(later(when, dt / 2) if self.is_timed else None, dt)

    def _new_matrix(self, middle: When, dt: float) -> Array:
        matrix = np.maximum(expm(chain_law(self.model, middle)[1] * dt), 0.0)
        return matrix / matrix.sum(axis=1, keepdims=True)

    def step(self, rng: Rng, t: int, x: Array, when: When = None, dt: float | None = None) -> Array:
        _jump_in_place(x, rng.random(len(x)), self.matrix(when, dt))
        return x

    def log_density(self, x: Array, z: Array, when: float, dt: float, count: int = 1) -> Array:
        """Of `count` steps that take the time dt together."""
        matrices = [self.matrix(when + k * dt / count, dt / count) for k in range(count)]
        return np.log(reduce(np.matmul, matrices)[x, z])


def initial_states(model: Any, rng: np.random.Generator, n: int) -> Array:
    if isinstance(model, Chain):
        return rng.choice(len(model.initial), n, p=probabilities("initial", model.initial))
    return CheckedModel(model).initial(model.initial, rng, n).astype(float, copy=False)


def moves_of(model: Signal, scheme: str, dt: float) -> DiffusionMoves | ChainMoves:
    if isinstance(model, Chain):
        return ChainMoves(model, dt)
    assert isinstance(model, Diffusion)
    return DiffusionMoves(model, scheme, dt)


def most_exact_moves(model: Diffusion, dt: float) -> DiffusionMoves:
    """Heun's rule has weak order two where the noise is constant; elsewhere no scheme beats Euler's one."""
    moves = DiffusionMoves(model, "euler", dt)
    return DiffusionMoves(model, "heun", dt) if moves.coefficients.constant else moves


def chain_law(chain: Chain, when: When = None) -> tuple[Array, Array]:
    """The initial probabilities, and the generator at that time."""
    start = probabilities("initial", chain.initial)
    rates = CheckedModel(chain).run("generator", None, coefficient(chain, "generator"), when)
    return start, generator_matrix("generator", rates, len(start))


def pilot_paths(model: Diffusion, horizon: float, start: Diffusion | None = None) -> Array:
    """Where the signal goes: 256 paths at 65 times, (time, path, ...), with steps as fine as it needs."""
    for substeps in (1, 8, 64, 512):
        rng, moves = keyed_rng(0, "pilot"), DiffusionMoves(model, "euler", horizon / 64 / substeps)
        x = initial_states(start or model, rng, 256)
        paths = [x.copy()]
        with np.errstate(all="ignore"):
            # A step that is too long for the drift overshoots, and the drift then grows instead of falling.
            stable = True
            for k in range(64):
                for j in range(substeps):
                    x = moves.step(rng, 0, x, when := (k * substeps + j) * moves.dt)
                paths.append(x.copy())
                pull = moves.coefficients.drift(0, x, when)
                after = moves.coefficients.drift(0, x + pull * moves.dt, when)
                stable &= bool(np.abs(after - pull).sum() <= 0.5 * np.abs(pull).sum())
        if np.isfinite(paths).all() and (stable or substeps == 512):
            return np.array(paths)
    raise ModelError(f"{type(model).__name__}: the signal is NaN or infinite before time {horizon:g}")


def _euler(x: Array, drift: Array, dt: float, normals: Array, spread: float) -> Array:
    _euler_in_place(x.reshape(-1), drift.reshape(-1), dt, normals.reshape(-1), spread)
    return x


traced_in_place_of(_euler)(lambda x, drift, dt, normals, spread: x + drift * dt + spread * normals)


@kernel
def _euler_in_place(x: Array, drift: Array, dt: float, normals: Array, spread: float) -> None:
    for i in range(x.size):
        x[i] += drift[i] * dt + spread * normals[i]


@kernel
def _jump_in_place(x: Array, uniforms: Array, matrix: Array) -> None:
    """Staying is tried first, as in a short step most do. No state of probability zero is reached."""
    for i in range(x.size):
        state = x[i]
        left = uniforms[i] - matrix[state, state]
        for other in range(len(matrix)):
            if left < 0.0:
                break
            if other != state and matrix[state, other] > 0.0:
                x[i] = other
                left -= matrix[state, other]

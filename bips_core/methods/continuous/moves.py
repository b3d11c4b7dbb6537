"""One step of a signal: a scheme for a diffusion, and the exact transition for a chain."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from bips_core.errors import ModelError
from bips_core.interface.model import Chain, Diffusion, Signal
from bips_core.interface.parameters import generator_matrix, probabilities
from bips_core.interface.probe import sample_states
from bips_core.methods.continuous.coefficients import Coefficients
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.numerics.rng import Rng, keyed_rng
from bips_core.settings import GridOption
from bips_core.settings.values import one_of
from bips_core.tracing.proxies import traced_in_place_of


def euler(of: Coefficients, t: int, x: Array, increments: Array, dt: float) -> Array:
    return x + of.drift(t, x) * dt + of.push(of.noise(t, x), increments)


def milstein(of: Coefficients, t: int, x: Array, increments: Array, dt: float) -> Array:
    if of.constant:
        return euler(of, t, x, increments, dt)
    b = of.noise(t, x)
    midway = b + 0.5 * of.noise_change(t, x, b, increments)
    return x + of.drift(t, x) * dt + of.push(midway, increments) - of.stratonovich_excess(t, x, b, dt)


def heun(of: Coefficients, t: int, x: Array, increments: Array, dt: float) -> Array:
    """Heun's rule integrates the Stratonovich form, so the drift is corrected."""

    def change(z: Array) -> Array:
        b = of.noise(t, z)
        return of.drift(t, z) * dt + of.push(b, increments) - of.stratonovich_excess(t, z, b, dt)

    predicted = change(x)
    return x + 0.5 * (predicted + change(x + predicted))


SCHEMES: dict[str, Callable[[Coefficients, int, Array, Array, float], Array]] = {
    "euler": euler,
    "milstein": milstein,
    "heun": heun,
}
GridOption(
    "scheme",
    "euler",
    one_of("scheme", SCHEMES),
    f"a diffusion's step: {', '.join(SCHEMES)}",
    methods=("kushner", "zakai", "moran"),
    suits=lambda model, method: isinstance(model, Diffusion),
    discretises=True,
)


class DiffusionMoves:
    def __init__(self, model: Diffusion, scheme: str, dt: float) -> None:
        self.model, self.scheme, self.dt = model, SCHEMES[scheme], dt
        self.coefficients = of = Coefficients(model, sample_states(model).astype(float))
        b = of.noise(0, np.empty(0)) if of.constant and of.diagonal and scheme != "heun" else np.empty(0)
        self._spread = b.item() * dt**0.5 if b.size == 1 else None  # where one kernel makes the whole step

    def initial(self, rng: np.random.Generator, n: int) -> Array:
        return self.coefficients.calls.initial(self.model.initial, rng, n).astype(float, copy=False)

    def increments(self, rng: Rng, n: int) -> Array:
        increments = rng.standard_normal(self.coefficients.increment_shape(n))
        increments *= self.dt**0.5
        return increments

    def driven_by(self, t: int, x: Array, increments: Array) -> Array:
        """The states after a step with the given Brownian increments."""
        return self.scheme(self.coefficients, t, x, increments, self.dt)

    def step(self, rng: Rng, t: int, x: Array) -> Array:
        """The states after a step. The old ones, which must be contiguous, may be overwritten."""
        if self._spread is None:
            return self.driven_by(t, x, self.increments(rng, len(x)))
        return _euler(x, self.coefficients.drift(t, x), self.dt, rng.standard_normal(x.shape), self._spread)


class ChainMoves:
    def __init__(self, model: Chain, dt: float) -> None:
        self.start, generator = chain_law(model)
        matrix = np.maximum(expm(generator * dt), 0.0)
        self.matrix = matrix / matrix.sum(axis=1, keepdims=True)

    def initial(self, rng: np.random.Generator, n: int) -> Array:
        return rng.choice(len(self.start), n, p=self.start)

    def step(self, rng: Rng, t: int, x: Array) -> Array:
        _jump_in_place(x, rng.random(len(x)), self.matrix)
        return x


def moves_of(model: Signal, scheme: str, dt: float) -> DiffusionMoves | ChainMoves:
    if isinstance(model, Chain):
        return ChainMoves(model, dt)
    assert isinstance(model, Diffusion)
    return DiffusionMoves(model, scheme, dt)


def most_exact_moves(model: Diffusion, dt: float) -> DiffusionMoves:
    """Heun's rule has weak order two where the noise is constant; elsewhere no scheme beats Euler's one."""
    moves = DiffusionMoves(model, "euler", dt)
    return DiffusionMoves(model, "heun", dt) if moves.coefficients.constant else moves


def chain_law(chain: Chain) -> tuple[Array, Array]:
    """The initial probabilities and the generator."""
    start = probabilities("initial", chain.initial)
    return start, generator_matrix("generator", chain.generator, len(start))


def pilot_paths(model: Diffusion, horizon: float) -> Array:
    """Where the signal goes: 256 paths at 65 times, (time, path, ...), with steps as fine as it needs."""
    for substeps in (1, 8, 64, 512):
        rng, moves = keyed_rng(0, "pilot"), DiffusionMoves(model, "euler", horizon / 64 / substeps)
        x = moves.initial(rng, 256)
        paths = [x.copy()]
        with np.errstate(all="ignore"):
            # A step that is too long for the drift overshoots, and the drift then grows instead of falling.
            stable = True
            for _ in range(64):
                for _ in range(substeps):
                    x = moves.step(rng, 0, x)
                paths.append(x.copy())
                pull = moves.coefficients.drift(0, x)
                after = moves.coefficients.drift(0, x + pull * moves.dt)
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

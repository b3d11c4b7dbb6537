"""A diffusion's drift and noise, in whichever shapes its model gives them, and their derivatives."""

from collections.abc import Callable, Iterator

import numpy as np

from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import Diffusion, coefficient, timed
from bips_core.numerics.arrays import Array

# Differences are taken over this share of one step's noise, so they follow the model's own scale.
_NUDGE = 1e-3

When = float | None  # the time since the record's start; a model that does not depend on it needs none


def later(when: When, dt: float) -> When:
    return None if when is None else when + dt


class Coefficients:
    """The noise b is `diagonal` if each coordinate has a Brownian motion of its own, else a matrix.

    An array of Brownian increments is shaped as the states in the first case, and (n, k) in the second.
    `constant` noise is the same in every state, and may still depend on time.
    """

    def __init__(self, model: Diffusion, states: Array) -> None:
        self.model, self.calls = model, CheckedModel(model)
        self.state_shape, d = states.shape[1:], states[0].size
        probe = np.resize(states, (d + 2, *self.state_shape))  # with d rows, (n, d) would look like (d, k)
        self._drift, self._noise = coefficient(model, "drift"), coefficient(model, "diffusion")
        b = self.calls.run("diffusion", 0, self._noise, probe, 0.0)
        shape = self.calls.run("diffusion", 0, np.shape, b)
        self.diagonal = shape in ((), (d,), probe.shape)
        if not self.diagonal and (shape[:-1] not in ((d,), (len(probe), d)) or not shape[-1]):
            due = f"a number, ({d},), {probe.shape}, ({d}, k) or ({len(probe)}, {d}, k)"
            raise self.calls.error("diffusion", 0, f"returned shape {shape} where {due} was due")
        self.motions = d if self.diagonal else shape[-1]
        self.constant = shape[:1] != (len(probe),)
        self.is_fixed = self.constant and "diffusion" not in timed(model)
        self._b, self._shape = self.calls.checked("diffusion", 0, b, shape, float), shape

    def drift(self, t: int, x: Array, when: When = None) -> Array:
        drift = self.calls.run("drift", t, self._drift, read_only(x), when)
        if np.isscalar(drift):
            drift = np.zeros_like(x) + drift
        return self.calls.checked("drift", t, drift, x.shape, float)

    def noise(self, t: int, x: Array, when: When = None) -> Array:
        if self.is_fixed:
            return self._b
        b = self.calls.run("diffusion", t, self._noise, read_only(x), when)
        if not self.constant:
            return self.calls.checked("diffusion", t, b, (len(x), *self._shape[1:]), float)
        if (b := np.asarray(b, float)).shape != self._shape:
            raise self.calls.error("diffusion", t, f"returned shape {b.shape}, and at first {self._shape}")
        return b

    def increment_shape(self, n: int) -> tuple[int, ...]:
        return (n, *self.state_shape) if self.diagonal else (n, self.motions)

    def unit_increments(self, n: int, size: float) -> Iterator[Array]:
        """For each Brownian motion, increments in which it alone moves, by `size`."""
        for row in size * np.eye(self.motions):
            yield np.tile(row, (n, 1)).reshape(self.increment_shape(n))

    def push(self, b: Array, increments: Array) -> Array:
        """b·dβ, shaped as the states."""
        if self.diagonal:
            return b * increments
        pushed = increments @ b.T if self.constant else np.einsum("ndk,nk->nd", b, increments)
        return pushed.reshape(len(increments), *self.state_shape)

    def noise_change(self, t: int, x: Array, b: Array, increments: Array, when: When = None) -> Array:
        """The derivative of b along b·dβ."""
        return derivative(lambda z: self.noise(t, z, when), x, self.push(b, increments))

    def stratonovich_excess(self, t: int, x: Array, b: Array, dt: float, when: When = None) -> Array | float:
        """By how much ∫ b∘dβ passes ∫ b dβ in a time dt, for noise that commutes."""
        if self.constant:
            return 0.0
        # Diagonal noise commutes if no coordinate's noise acts on another's, so one difference serves all.
        units = [np.full(x.shape, dt**0.5)] if self.diagonal else self.unit_increments(len(x), dt**0.5)
        return 0.5 * sum(self.push(self.noise_change(t, x, b, unit, when), unit) for unit in units)

    def commutes(self, x: Array, dt: float, when: When = None) -> bool:
        """Whether, at these states, the order in which two Brownian motions act makes no difference."""
        if self.constant:
            return True
        b, units = self.noise(0, x, when), list(self.unit_increments(len(x), dt**0.5))
        changes = [self.noise_change(0, x, b, unit, when) for unit in units]
        rounding = 1e-9 * sum(np.abs(self.push(b, unit)) for unit in units)
        differs = np.zeros(x.shape, bool)
        for j in range(self.motions):
            for k in range(j):
                one, other = self.push(changes[j], units[k]), self.push(changes[k], units[j])
                differs |= np.abs(one - other) > 1e-4 * (np.abs(one) + np.abs(other)) + rounding
        return bool(differs.reshape(len(x), -1).any(axis=1).mean() < 0.01)  # a few may straddle a kink


def derivative(function: Callable[[Array], Array], x: Array, direction: Array) -> Array:
    """The derivative of `function` along `direction`, which is of the size of one step's noise."""
    nudge = _NUDGE * direction
    return (function(x + nudge) - function(x - nudge)) / (2 * _NUDGE)

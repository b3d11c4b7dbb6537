"""What a stretch of time adds to a particle's log-weight."""

from typing import Any

import numpy as np

from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import Chain, Signal, coefficient, timed, weighing_method
from bips_core.interface.parameters import positive
from bips_core.interface.parts import shown_state
from bips_core.interface.record import ContinuousRecord
from bips_core.interface.time_grid import held_steps
from bips_core.methods.continuous.coefficients import When
from bips_core.numerics.arrays import Array
from bips_core.tracing.functions import require
from bips_core.tracing.proxies import traced_in_place_of
from bips_core.tracing.step_values import each


def observation_noise(model: Signal, columns: int) -> Array:
    """σ for each column."""
    given = getattr(model, "observation_noise", 1.0)
    return np.broadcast_to(positive("observation_noise", given, *[columns][: np.ndim(given)]), columns).copy()


def noise_log_likelihood(model: Signal, record: ContinuousRecord, times: Any) -> Array:
    """The log density of the rows up to each time as σV, against that as V.

    A likelihood needs it to be compared across σ.
    """
    sigma, lengths = observation_noise(model, record.columns), np.diff(record.mesh)[:, None]
    dy, missed = np.split(np.diff(record.cumulative, axis=0), 2, axis=1)
    seen = missed < lengths / 2
    squares = np.divide(dy**2, lengths - missed, out=np.zeros(dy.shape), where=seen)
    logs = (0.5 * (1 - sigma**-2) * squares - seen * np.log(sigma)).sum(axis=1)
    return np.append(0.0, logs.cumsum())[held_steps(record.mesh, times)]


class Sensor:
    """A model's `h`, or its `potential` if it has no data. `columns` is the record's number of columns.

    `dy` is the change of a row of `ContinuousRecord.path`: that of Y, and the time that each column missed.
    """

    def __init__(self, model: Signal, columns: int) -> None:
        self.calls, self.name = CheckedModel(model), weighing_method(model)
        self.observed, self.is_timed = self.name == "h", self.name in timed(model)
        self.width, self._method = columns if self.observed else 1, coefficient(model, self.name)
        self.noise = observation_noise(model, columns) if self.observed else np.ones(1)
        self._is_scaled = bool((self.noise != 1).any())
        self._states = np.arange(len(model.initial)) if isinstance(model, Chain) else None
        self.table = None
        if self._states is not None and not self.is_timed and self.name != "log_likelihood":
            self.table = self._called(0, self._states, None)

    def values(self, t: int, x: Array, when: When = None) -> Array:
        """h/σ or the potential of each state: (n, width)."""
        if self._states is None:
            return self._called(t, x, when)
        return (self._called(t, self._states, when) if self.table is None else self.table)[x]

    def _called(self, t: int, x: Array, when: When) -> Array:
        values = self.calls.run(self.name, t, self._method, read_only(x), when)
        due = (len(x),) if self.width == 1 and np.ndim(values) != 2 else (len(x), self.width)
        values = self.calls.checked(self.name, t, values, due, float).reshape(len(x), self.width)
        return values / self.noise if self._is_scaled else values

    def signal(self, dy: Array) -> Array:
        """The change of Y/σ."""
        return dy[: self.width] / self.noise if self._is_scaled else dy[: self.width]

    def gains(self, t: int, dy: Array, dt: float, x: Array, when: When = None) -> Array:
        """h·dY/σ² − |h/σ|²dt/2 over the columns that are observed, or potential × dt, for each state."""
        if self._states is not None:
            return self.gains_of(self.values(t, self._states, when), dy, dt).take(x)
        return self.gains_of(self.values(t, x, when), dy, dt)

    def gains_of(self, values: Array, dy: Array, dt: float) -> Array:
        if not self.observed:
            return values[:, 0] * dt
        if self.width > 1:
            return values @ self.signal(dy) + self._decay(values, dy, dt)
        gains = values[:, 0] * (-0.5 * (dt - dy[1]))
        gains += self.signal(dy)[0] if self._is_scaled else dy[0]
        gains *= values[:, 0]
        return gains

    def _decay(self, values: Array, dy: Array, dt: float) -> Array:
        if (missed := dy[self.width :]).any():
            return (values * values) @ (0.5 * (missed - dt))
        return -0.5 * dt * _squares(values)

    def terms(self, x: Array, when: When = None) -> Array:
        """A column for each state, whose product with (*dY, *the times observed), or with dt, is its gain."""
        values = self.values(0, x, when)
        return np.vstack([(values / self.noise).T, -0.5 * values.T**2]) if self.observed else values.T

    def polynomial_gains(self, t: int, dy: Array, dt: float, x: Array, when: When = None) -> Array:
        values = self.values(t, x, when)
        weights = polynomial(values @ self.signal(dy), self._decay(values, dy, dt))
        if _any_not_positive(weights):
            i = int(np.argmax(weights <= 0))
            state = shown_state(self.calls.model, x, i)
            found = f"gives the state {state} a polynomial weight of {weights[i]:.3g}, which is not positive"
            raise self.calls.error("h", t, f'{found}; raise M, or use weights = "exponential"')
        return np.log(weights)


def _any_not_positive(weights: Array) -> bool:
    return bool((weights <= 0).any())


traced_in_place_of(_any_not_positive)(lambda weights: require(weights, 5e-324, np.inf))


def polynomial(signal: Array, decay: Array) -> Array:
    """The weight exp(signal + decay) to second order, for signal = h·dy and decay = −|h|²dt/2."""
    return 1.0 + signal + 0.5 * signal * signal + decay


def _squares(values: Array) -> Array:
    return np.einsum("np,np->n", values, values)


def trapezoid(lengths: Array) -> Array:
    """Share what belongs to each interval between its two ends: one more row than `lengths`."""
    shares = np.zeros((len(lengths) + 1, *lengths.shape[1:]))
    shares[:-1] += 0.5 * lengths
    shares[1:] += 0.5 * lengths
    return shares


traced_in_place_of(trapezoid)(lambda lengths: each(trapezoid, lengths))

"""What a stretch of time adds to a particle's log-weight."""

import numpy as np

from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.model import Chain, Signal, chain_table, needs_data
from bips_core.interface.parts import shown_state
from bips_core.numerics.arrays import Array
from bips_core.tracing.functions import require
from bips_core.tracing.proxies import traced_in_place_of
from bips_core.tracing.step_values import each


class Sensor:
    """A model's `h`, or its `potential` if it has no data. `columns` is the record's number of columns."""

    def __init__(self, model: Signal, columns: int) -> None:
        self.calls, self.observed = CheckedModel(model), needs_data(model)
        self.name, self.width = ("h", columns) if self.observed else ("potential", 1)
        self.table = chain_table(model, self.name) if isinstance(model, Chain) else None

    def values(self, t: int, x: Array) -> Array:
        """h or the potential of each state: (n, width)."""
        if self.table is not None:
            return self.table[x]
        values = self.calls.run(self.name, t, getattr(self.calls.model, self.name), read_only(x))
        due = (len(x),) if self.width == 1 and np.ndim(values) != 2 else (len(x), self.width)
        return self.calls.checked(self.name, t, values, due, float).reshape(len(x), self.width)

    def gains(self, t: int, dy: Array, dt: float, x: Array) -> Array:
        """h·dy − |h|²dt/2, or potential × dt, for each state."""
        if self.table is not None:
            return self.gains_of(self.table, dy, dt).take(x)
        return self.gains_of(self.values(t, x), dy, dt)

    def gains_of(self, values: Array, dy: Array, dt: float) -> Array:
        if not self.observed:
            return values[:, 0] * dt
        if self.width > 1:
            return values @ dy - 0.5 * dt * _squares(values)
        gains = values[:, 0] * (-0.5 * dt)
        gains += dy[0]
        gains *= values[:, 0]
        return gains

    def rates(self, values: Array) -> Array:
        """The part of the gains that goes with time, per unit of it."""
        return -0.5 * _squares(values) if self.observed else values[:, 0]

    def terms(self, x: Array) -> Array:
        """A column for each state, whose product with (*dy, dt) is its gain."""
        values = self.values(0, x)
        return np.vstack([values.T, self.rates(values)]) if self.observed else values.T

    def polynomial_gains(self, t: int, dy: Array, dt: float, x: Array) -> Array:
        values = self.values(t, x)
        weights = polynomial(values @ dy, dt * self.rates(values))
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

"""The particles and weights of a block of replicas."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from bips_core.engine import segments
from bips_core.engine.traced_steps import TracingState
from bips_core.interface.checked_model import CheckedModel, is_one_tile
from bips_core.numerics.arrays import Array
from bips_core.numerics.lanes import FILLED
from bips_core.settings import Status


class BadWeights(Exception):
    """A log-weight is NaN or +inf."""


class Swarm:
    """Many replicas in one flat array; a replica that has stopped owns no particles.

    Particle i of replica r has mass exp(log_units[r] + log_weights[i]), and a replica's total mass is its
    unbiased estimate of the normalising constant. Branching divides the unit by the factor that turned
    weights into mean offspring, which keeps that true under every law, period and schedule.

    `weights`, `totals`, `ess` and `scales` are overwritten when the weights change: copy what must last.
    """

    def __init__(self, x: Array, replicas: int) -> None:
        N = len(x) // replicas
        self.x = x
        self.carried: dict[str, Array] = {}  # per-particle arrays that offspring inherit
        self.log_weights: Array | None = None  # at most 0, which each replica attains; None if all are 0
        self.log_units = np.full(replicas, -np.log(N))
        self.status = np.full(replicas, Status.DONE, np.int8)
        self.selected: Array | bool = False  # which replicas selected at the latest step
        self.held: dict[str, Array] = {}  # anything else that a method keeps of each replica
        self.tracing = TracingState()
        self._make_room(np.arange(replicas + 1) * N)

    def _make_room(self, bounds: Array) -> None:
        self._buffers: dict[str, Array] = {}
        self._sums = np.empty((3, len(bounds) - 1))
        self._totals, self._ess, self._scales = self._sums
        self._is_summed = False  # whether the weights and their sums are those of `log_weights`
        self._set_bounds(bounds)

    def __getstate__(self) -> dict[str, Any]:
        """Without the working memory, whose arrays are views of each other."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_room(self.bounds)

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__setstate__(_copied(self.__getstate__()))
        return twin

    def __len__(self) -> int:
        return self.count

    @property
    def population(self) -> Array:
        """How many particles each replica has."""
        return self.sizes

    @property
    def weights(self) -> Array:
        return self._weights if self._is_summed else self._summed()._weights

    @property
    def totals(self) -> Array:
        return self._totals if self._is_summed else self._summed()._totals

    @property
    def ess(self) -> Array:
        return self._ess if self._is_summed else self._summed()._ess

    @property
    def scales(self) -> Array:
        """What turns each replica's weights into mean offspring that sum to its size; 1 where it is empty."""
        return self._scales if self._is_summed else self._summed()._scales

    def means(self, values: Array) -> Array:
        """Each replica's weighted mean of one value a particle."""
        values = np.ascontiguousarray(values, float)
        return segments.weighted_means(self.weights, values, self.bounds, self.totals)

    def spread(self, values: Array) -> Array:
        """Give each particle its replica's value."""
        return np.repeat(values, self.sizes, axis=0)

    def weigh(self, increments: Array) -> None:
        """Multiply the weights by exp(increments). A replica left with no weight dies out."""
        own = self._own_log_weights
        if self.log_weights is not None:
            increments = np.add(self.log_weights, increments, out=own)
        weightless = segments.shift_to_peak(increments, self.bounds, own, self.log_units)
        if weightless < 0:
            raise BadWeights
        self.log_weights, self._is_summed = own, False
        if weightless:
            self.stop(np.isneginf(self.log_units) & (self.sizes > 0), Status.DIED_OUT)

    def branch(self, offspring: Array, scales: Array, *, resizes: bool, due: Array | None = None) -> None:
        """Replace particles by their offspring, whose means were weight × scale.

        Replicas that are not `due` must have one offspring a particle and scale 1; they keep their weights.
        """
        kept = None
        if due is not None and self.log_weights is not None:
            kept = np.repeat(np.where(self.spread(due), 0.0, self.log_weights), offspring)
        segments.divide_units(self.log_units, scales)
        self._reproduce(offspring, resizes)
        self._set_log_weights(kept)
        if resizes and not self.sizes.all():
            self._mark((self.sizes == 0) & (self.status == Status.DONE), Status.DIED_OUT)

    def stop(self, replicas: Array, status: Status) -> None:
        """Take the particles of the marked replicas away, and leave the others as they are."""
        stays = ~self.spread(replicas)
        kept = None if self.log_weights is None else self.log_weights[stays]
        self._reproduce(stays.astype(np.int32), resizes=True)
        self._set_log_weights(kept)
        self._mark(replicas, status)

    def forget_weights(self, log_units: Array) -> None:
        """Make the weights equal again, with the given units."""
        self.log_units = log_units
        self._set_log_weights(None)

    def replace(self, x: Array, log_weights: Array | None, bounds: Array, log_units: Array) -> None:
        """Take on the result of steps in which no replica has stopped."""
        self.x, self.log_units = x, log_units
        self._set_bounds(bounds)
        self._set_log_weights(log_weights)

    def room(self) -> Array | None:
        """For new log-weights, if there are so many that they are computed a tile at a time."""
        return None if is_one_tile(self.x) else self.buffer("weights")

    def buffer(self, name: str) -> Array:
        """A float for each particle, in memory that is reused: fresh large arrays cost page faults."""
        n, held = self.count, self._buffers.get(name)
        if held is None or len(held) < n:
            held = self._buffers[name] = np.empty(n if held is None else n + n // 16)
        return held[:n]

    def _summed(self) -> "Swarm":
        if self.log_weights is None:
            self._weights.fill(1.0)
            self._sums[:2], self._sums[2] = self.sizes, 1.0
        else:
            segments.exponentiate(self.log_weights, self.bounds, self._weights, self._sums)
        self._is_summed = True
        return self

    def _mark(self, replicas: Array, status: Status) -> None:
        self.status[replicas] = status
        # A dead replica's likelihood is 0. That of one stopped at the cap is unknown.
        self.log_units[replicas] = -np.inf if status == Status.DIED_OUT else np.nan

    def _reproduce(self, offspring: Array, resizes: bool) -> None:
        if resizes:
            self._set_bounds(segments.bounds_after(offspring, self.bounds))
        x, n = self.x, self.count
        children = np.empty((n + FILLED, *x.shape[1:]), x.dtype)
        segments.repeat(x, segments.columns_of(x), offspring, children)
        self.x = children[:n]
        if self.carried:
            parents = np.empty(n + FILLED, np.int64)
            segments.list_parents(offspring, parents)
            self.carried = {name: values[parents[:n]] for name, values in self.carried.items()}

    def _set_bounds(self, bounds: Array) -> None:
        self.bounds, self.sizes, self.count = bounds, bounds[1:] - bounds[:-1], int(bounds[-1])
        self._own_log_weights, self._weights = self.buffer("log_weights"), self.buffer("weights")

    def _set_log_weights(self, log_weights: Array | None) -> None:
        self.log_weights = log_weights
        self._is_summed = False


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _copied(entry) for name, entry in value.items()}
    return value.copy() if isinstance(value, np.ndarray) else value


class WeighingModel(CheckedModel):
    """Weigh a swarm by what a model says, and blame the model for a weight that cannot be."""

    def weigh_by(
        self, method: str, t: int, function: Callable[..., Any], swarm: Swarm, y: Any = None
    ) -> None:
        """Multiply the weights by exp(function(x)), which is for the observation `y`."""
        self.weigh(method, t, self.values(method, t, function, swarm.x, swarm.room()), swarm, y)

    def weigh(self, method: str, t: int, increments: Array, swarm: Swarm, y: Any = None) -> None:
        try:
            swarm.weigh(increments)
        except BadWeights:
            raise self.bad_weights(method, t, increments, swarm.x, y) from None

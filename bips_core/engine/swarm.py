"""The particles and weights of a block of replicas."""

from typing import Any

import numpy as np

from bips_core.engine import segments
from bips_core.numerics.arrays import Array
from bips_core.numerics.elementary import exponentiate
from bips_core.numerics.lanes import FILLED
from bips_core.settings import Status

_FLOAT, _INDEX = np.dtype(float), np.dtype(np.intp)


class BadWeights(Exception):
    """A log-weight is NaN or +inf."""


class Swarm:
    """Many replicas in one flat array; a replica that has stopped owns no particles.

    Particle i of replica r has mass exp(log_units[r] + log_weights[i]), and a replica's total mass is its
    unbiased estimate of the normalising constant. Branching divides the unit by the factor that turned
    weights into mean offspring, which keeps that true under every law, period and schedule.
    """

    def __init__(self, x: Array, replicas: int) -> None:
        N = len(x) // replicas
        self.x = x
        self.carried: dict[str, Array] = {}  # per-particle arrays that offspring inherit
        self.log_weights: Array | None = None  # at most 0, which each replica attains; None if all are 0
        self.log_units = np.full(replicas, -np.log(N))
        self.status = np.full(replicas, Status.DONE, np.int8)
        self.selected: Array | bool = False  # which replicas selected at the latest step
        self._buffers: dict[str, Array] = {}
        self._weighed: tuple[Array, Array, Array] | None = None
        self._spare = "even"  # which of two buffers the next generation is written to
        self._set_bounds(np.arange(replicas + 1) * N)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def weights(self) -> Array:
        return (self._weighed or self._exponentiate())[0]

    @property
    def totals(self) -> Array:
        return (self._weighed or self._exponentiate())[1]

    @property
    def ess(self) -> Array:
        return (self._weighed or self._exponentiate())[2]

    def means(self, values: Array) -> Array:
        """Each replica's weighted mean of one value a particle."""
        values = np.ascontiguousarray(values, float)
        return segments.weighted_means(self.weights, values, self.bounds, self.totals)

    def spread(self, values: Array) -> Array:
        """Give each particle its replica's value."""
        return np.repeat(values, self.sizes, axis=0)

    def weigh(self, increments: Array) -> None:
        """Multiply the weights by exp(increments). A replica left with no weight dies out."""
        own = self.buffer("log_weights", self.x.shape[:1])
        if self.log_weights is not None:
            increments = np.add(self.log_weights, increments, out=own)
        weightless = segments.shift_to_peak(increments, self.bounds, own, self.log_units)
        if weightless < 0:
            raise BadWeights
        self._set_log_weights(own)
        if weightless:
            self.stop(np.isneginf(self.log_units) & (self.sizes > 0), Status.DIED_OUT)

    def branch(self, offspring: Array, scales: Array, *, resizes: bool, due: Array | None = None) -> None:
        """Replace particles by their offspring, whose means were weight × scale.

        Replicas that are not `due` must have one offspring a particle and scale 1; they keep their weights.
        """
        kept = None
        if due is not None and self.log_weights is not None:
            kept = np.repeat(np.where(self.spread(due), 0.0, self.log_weights), offspring)
        self.log_units -= np.log(scales)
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

    def buffer(self, name: str, shape: tuple[int, ...], dtype: Any = _FLOAT) -> Array:
        """Memory that is reused from step to step: fresh large arrays cost page faults."""
        view = self._buffers.get(name)
        if view is None or view.shape != shape or view.dtype is not dtype:
            held: Any = None if view is None else view.base
            if held is None or len(held) < shape[0] or held.dtype != dtype or held.shape[1:] != shape[1:]:
                held = np.empty((shape[0] + (0 if held is None else shape[0] // 16), *shape[1:]), dtype)
            view = self._buffers[name] = held[: shape[0]]
        return view

    def _exponentiate(self) -> tuple[Array, Array, Array]:
        """The weights, and each replica's total and effective sample size, kept until the weights change."""
        weights = self.buffer("weights", self.x.shape[:1])
        if self.log_weights is None:
            weights.fill(1.0)
        else:
            exponentiate(self.log_weights, weights)
        self._weighed = weights, np.empty(len(self.sizes)), np.empty(len(self.sizes))
        segments.sum_weights(self.bounds, *self._weighed)
        return self._weighed

    def _mark(self, replicas: Array, status: Status) -> None:
        self.status[replicas] = status
        # A dead replica's likelihood is 0. That of one stopped at the cap is unknown.
        self.log_units[replicas] = -np.inf if status == Status.DIED_OUT else np.nan

    def _reproduce(self, offspring: Array, resizes: bool) -> None:
        if resizes:
            self._set_bounds(segments.bounds_after(offspring, self.bounds))
        x, n = self.x, int(self.bounds[-1])
        out = self.buffer(self._spare, (n + FILLED, *x.shape[1:]), x.dtype)
        self._spare = "odd" if self._spare == "even" else "even"
        if x.ndim == 1 and not self.carried:
            segments.repeat_scalars(x, offspring, out)
        else:
            parents = self.buffer("parents", (n + FILLED,), _INDEX)
            segments.repeat_scalars(np.arange(len(x)), offspring, parents)
            np.take(x, parents[:n], axis=0, out=out[:n], mode="clip")  # "raise" would copy through a buffer
            self.carried = {name: values[parents[:n]] for name, values in self.carried.items()}
        self.x = out[:n]

    def _set_bounds(self, bounds: Array) -> None:
        self.bounds = bounds
        self.sizes = bounds[1:] - bounds[:-1]

    def _set_log_weights(self, log_weights: Array | None) -> None:
        self.log_weights = log_weights
        self._weighed = None

"""A model on finitely many states at each step, and its forward algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.cells import Atoms
from bips_core.exact.discrete.problem import Problem
from bips_core.exact.discrete.readout import Readout
from bips_core.numerics.arrays import Array

NEGLIGIBLE = 1e-100  # smaller factors are dropped from matrix products, where subnormal numbers are slow


def small_exp(logs: Array) -> Array:
    values = np.exp(np.maximum(logs, np.log(NEGLIGIBLE) - 1))
    values[values < NEGLIGIBLE] = 0.0
    return values


def log_sum(logs: Array, axis: int = 0) -> Any:
    """scipy's logsumexp, without its cost of 100 µs a call."""
    peak = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    return np.log(small_exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


@dataclass(frozen=True)
class ForwardPass:
    """The filter at every step: the predictor η, and ḡ = g/η(g), whose product is the filter.

    The smoother is the filter times β, the mean product of the later ḡ. In a problem of filtering β is 1.
    """

    log_predicted: list[Array]
    log_ratios: list[Array]
    log_likelihood: Array
    log_futures: list[Any]  # β

    def log_filter(self, t: int) -> Array:
        return self.log_predicted[t] + self.log_ratios[t]

    def log_weights(self, t: int, predicted: bool = False) -> Array:
        """The law that is asked for, over the predictor."""
        return np.zeros(len(self.log_ratios[t])) if predicted else self.log_ratios[t] + self.log_futures[t]

    def measure(self, t: int, predicted: bool) -> Array:
        return np.exp(self.log_predicted[t] if predicted else self.log_filter(t))


class Lattice(ABC):
    """The states of a finite model, or the nodes of a quadrature rule with their weights in the kernel."""

    problem: Problem
    states: list[Array]
    is_finite = False  # whether the states are the model's own

    @abstractmethod
    def kernel(self, t: int) -> Array:
        """The move from step t - 1 to t: (states before, states after)."""

    @cached_property
    @abstractmethod
    def flow(self) -> ForwardPass:
        """The filter at every step."""

    @abstractmethod
    def readout(self, t: int) -> Readout:
        """The outputs of step t."""

    def cells(self, t: int, at_least: int) -> Atoms:
        return Atoms(self.states[t])

    def readout_cells(self, t: int) -> Atoms:
        return Atoms(self.states[t])


class LogLattice(Lattice):
    """Its forward algorithm works in logs, and so keeps masses that plain products drop."""

    log_initial: Array

    @abstractmethod
    def push(self, t: int, log_masses: Array) -> Array:
        """log(masses · K), without underflow: later data may revive any state."""

    @abstractmethod
    def pull(self, t: int, log_values: Array) -> Array:
        """log(K · values), with the same care."""

    @cached_property
    def log_potentials(self) -> list[Array]:
        return [self.problem.log_potential(t, x) for t, x in enumerate(self.states)]

    @cached_property
    def flow(self) -> ForwardPass:
        return self.flow_from(self.log_initial)

    def flow_from(self, log_initial: Array) -> ForwardPass:
        flow = ForwardPass([], [], np.zeros(len(self.states)), [0.0] * len(self.states))
        for t, log_potential in enumerate(self.log_potentials):
            predicted = self.push(t, flow.log_filter(t - 1)) if t else log_initial
            peak = log_potential[np.argmax(predicted + log_potential)]  # taken out first, as it may be huge
            relative = log_potential - peak
            total = log_sum(predicted + relative)
            if not np.isfinite(total):
                raise NoExactAnswer(
                    f"no state was found that can be reached at step {t} and has a positive likelihood"
                )
            if self.problem.record.is_missing(t):
                total = 0.0
            flow.log_predicted.append(predicted)
            flow.log_ratios.append(relative - total)
            flow.log_likelihood[t] = flow.log_likelihood[t - 1] + peak + total
        for t in reversed(range(1, len(self.states) if self.problem.smoothed else 0)):
            flow.log_futures[t - 1] = self.pull(t, flow.log_weights(t))
        return flow

    def readout(self, t: int, flow: ForwardPass | None = None) -> Readout:
        cells, flow = self.readout_cells(t), flow or self.flow
        masses = np.exp(flow.log_predicted[t] + flow.log_weights(t, self.problem.predicted))
        return Readout(self.problem, t, cells.states, cells.spread(masses), cells.widths)

"""The inputs and the results that all exact filters in discrete time share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bips_core.engine.columns import EstimateColumns
from bips_core.engine.estimates import columns_for, named_values
from bips_core.errors import NoExactAnswer
from bips_core.interface.checked_model import MASKED, CheckedModel, is_masked
from bips_core.interface.model import Model, hook
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.settings import Output


@dataclass(frozen=True)
class Solution:
    """A filter at the output times: `values` is (time, statistic), and `log_likelihood` (time,)."""

    values: Array
    errors: Array
    log_likelihood: Array
    log_likelihood_errors: Array
    method: str


@dataclass(frozen=True)
class Problem:
    model: Model
    record: Record
    output: Output
    source: Model  # whose initial law the filter starts from
    smoothed: bool = False  # whether the law at each output time is that given all the data
    counts_own_weight: ClassVar[bool] = (
        True  # whether the log-likelihood at a step includes that step's weight
    )

    @cached_property
    def times(self) -> Array:
        return np.array(self.output.times).astype(int)

    @cached_property
    def wanted(self) -> frozenset[int]:
        return frozenset(self.times.tolist())

    @cached_property
    def steps(self) -> int:
        return self.record.steps if self.smoothed else int(self.times.max()) + 1

    @property
    def predicted(self) -> bool:
        """Whether the measure is taken before weighing. The weighted and selected ones share a limit."""
        return self.output.measure == "predicted" and not self.smoothed

    @cached_property
    def sample(self) -> Array:
        """A few initial states, which show their shape and type."""
        return CheckedModel(self.source).initial(self.source.initial, np.random.default_rng(0), 8)

    @cached_property
    def columns(self) -> EstimateColumns:
        return columns_for(self.model, self.output, self.sample.copy())

    @property
    def names(self) -> tuple[str, ...]:
        return self.columns.names

    def statistics(self, t: int, x: Array) -> Array:
        """The model's own statistics, one a column."""
        return np.array(list(named_values(CheckedModel(self.model), "statistics", t, x.copy()).values())).T

    def log_potential(self, t: int, x: Array, *, scanning: bool = False) -> Array:
        if self.record.is_missing(t):
            return np.zeros(len(x))
        y = self.record.observation(t)
        return log_values(self.model.log_likelihood, (len(x),), t, x.copy(), y, scanning=scanning)

    def limit_steps(self, most: float, method: str) -> None:
        if self.steps > most:
            raise NoExactAnswer(
                f"{self.steps:,} steps would take {method} too long; the limit is {most:,.0f}"
            )


def required_hook(model: Model, name: str) -> Callable[..., Any]:
    method = hook(model, name)
    if method is None:
        raise NoExactAnswer(f"{type(model).__name__} has no {name}")
    return method


def called(method: Callable[..., Any], *arguments: Any) -> Any:
    """A model's method, on states that no particle need ever reach: if it fails, only theory is lost."""
    try:
        return method(*arguments)
    except (NoExactAnswer, MemoryError):
        raise
    except Exception as error:
        raise NoExactAnswer(f"{_name(method)} raised {type(error).__name__}: {error}") from error


def log_values(
    method: Callable[..., Any], shape: tuple[int, ...], *arguments: Any, scanning: bool = False
) -> Array:
    """A model's log-density. NaN, as the log of a negative state gives, is read as outside the support.

    So is +inf when `scanning`: a search for a singular point may land on it.
    """
    if is_masked(values := called(method, *arguments)):
        raise NoExactAnswer(f"{_name(method)} {MASKED}")
    values = np.asarray(values)
    try:
        values = np.broadcast_to(values.astype(float, casting="same_kind", copy=False), shape)
    except (TypeError, ValueError):
        found = f"{values.dtype} of shape {values.shape}"
        raise NoExactAnswer(
            f"{_name(method)} returned {found} where numbers of shape {shape} were due"
        ) from None
    values = np.fmax(values, -np.inf)
    if values.max() == np.inf:
        if not scanning:
            raise NoExactAnswer(f"{_name(method)} is infinite at some state")
        values[values == np.inf] = -np.inf
    return values


def _name(method: Callable[..., Any]) -> str:
    return getattr(method, "__qualname__", repr(method))

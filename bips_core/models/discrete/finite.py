"""Hidden Markov models on the states 0, 1, ..."""

from typing import Any

import numpy as np
from numpy.random import Generator

from bips_core.errors import ModelError
from bips_core.interface.model import Model
from bips_core.interface.parameters import positive, probabilities
from bips_core.models.discrete.validation import check_columns, check_entries
from bips_core.numerics.arrays import Array
from bips_core.stats import poisson


class HiddenChain(Model):
    """A finite signal. Its parameters share their names with two methods, so it is no dataclass."""

    def __init__(self, initial: Any, transition: Any, **others: Any) -> None:
        self.parameters = {"initial": initial, "transition": transition, **others}
        self.matrix = probabilities("transition", transition, None, None)
        self.size = len(self.matrix)
        if self.matrix.shape[1] != self.size:
            raise ModelError(f"transition must be a square matrix, not of shape {self.matrix.shape}")
        self.law = (
            _stationary(self.matrix) if initial is None else probabilities("initial", initial, self.size)
        )
        self._first, self._next = Categorical(self.law[None]), Categorical(self.matrix)

    def __repr__(self) -> str:
        listed = (f"{name}={np.asarray(value).tolist()!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({', '.join(listed)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def initial(self, rng: Generator, n: int) -> Array:
        return self._first.draw(rng, np.zeros(n, np.int64))

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        return self._next.draw(rng, x)

    def finite_form(self) -> tuple[Array, Array, Array]:
        return np.arange(self.size), self.law, self.matrix


class FiniteState(HiddenChain):
    """A finite chain that emits symbols; rows are states, and an observation is a column of `emission`."""

    def __init__(
        self,
        initial: Any = None,
        transition: Any = ((0.9, 0.1), (0.2, 0.8)),
        emission: Any = ((0.7, 0.3), (0.25, 0.75)),
    ) -> None:
        super().__init__(initial, transition, emission=emission)
        self.emission = probabilities("emission", emission, self.size, None)
        self._emit = Categorical(self.emission)
        with np.errstate(divide="ignore"):
            self._log_emission = np.log(self.emission.T.copy())

    def log_likelihood(self, t: int, x: Array, y: float) -> Array:
        return self._log_emission[int(y)].take(x)

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return self._emit.draw(rng, x)

    def check_observations(self, values: Array) -> None:
        check_columns(values, 1)
        symbols = self.emission.shape[1]
        wanted = f"the symbols 0 to {symbols - 1}, which number the columns of emission"
        check_entries(values, np.isin(values, np.arange(symbols)), wanted)


class PoissonHMM(HiddenChain):
    """Poisson counts whose rate is set by a finite chain."""

    def __init__(
        self, initial: Any = None, transition: Any = ((0.9, 0.1), (0.2, 0.8)), rates: Any = (15.0, 25.0)
    ) -> None:
        super().__init__(initial, transition, rates=rates)
        self.rates = positive("rates", rates, self.size, or_zero=True)

    def log_likelihood(self, t: int, x: Array, y: float) -> Array:
        return poisson.logpmf(y, self.rates).take(x)

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        return rng.poisson(self.rates.take(x))

    def check_observations(self, values: Array) -> None:
        check_columns(values, 1)
        check_entries(values, (values >= 0) & (values == np.floor(values)), "counts: whole numbers from 0 up")


def _stationary(matrix: Array) -> Array:
    size = len(matrix)
    equations = np.vstack([matrix.T - np.eye(size), np.ones(size)])
    law, _, rank, _ = np.linalg.lstsq(equations, np.eye(size + 1)[-1], rcond=1e-13)
    if rank < size:
        raise ModelError("transition has more than one stationary law, so initial must be given")
    law[law < 1e-15] = 0.0
    return law / law.sum()


class Categorical:
    """Draws from the rows of a table of probabilities, by a bisection that all particles take together."""

    def __init__(self, table: Array) -> None:
        rows, columns = table.shape
        self.depth = max(1, (columns - 1).bit_length())
        # Where no probability is left the threshold is infinite: rounding never picks an impossible column.
        remaining = table[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:]
        thresholds = np.full((rows, 1 << self.depth), np.inf)
        thresholds[:, : columns - 1] = np.where(remaining > 0, table.cumsum(axis=1)[:, :-1], np.inf)
        # Level k holds the midpoint of each of a row's 2^k intervals.
        self.levels = [
            thresholds[:, half - 1 :: 2 * half].ravel() for half in 1 << np.arange(self.depth)[::-1]
        ]

    def draw(self, rng: Generator, rows: Array) -> Array:
        """One column for each entry of `rows`."""
        uniforms, places = rng.random(len(rows)), rows.astype(np.int64, casting="same_kind")
        for midpoints in self.levels:
            above = uniforms >= midpoints.take(places)
            places += places
            places += above
        places &= (1 << self.depth) - 1
        return places

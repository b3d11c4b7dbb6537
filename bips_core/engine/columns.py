"""The columns of an estimate: the means of the statistics, then distribution functions, then quantiles."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bips_core.errors import SettingsError
from bips_core.numerics.arrays import Array
from bips_core.settings import Output
from bips_core.settings.values import set_of

Numbers = tuple[float, ...]


class ByStatistic(dict[str, Numbers]):
    """Points or levels for each named statistic. It is never changed, so an `Output` can hash it."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def numbers_by_statistic(each: Callable[[Any], float]) -> Callable[[Any], Numbers | ByStatistic]:
    """Check a table of numbers for each statistic, or a list of numbers, which is for the first statistic."""

    def check(given: Any) -> Numbers | ByStatistic:
        if not isinstance(given, Mapping):
            return set_of(each)(given)
        table = ByStatistic()
        for name, numbers in given.items():
            try:
                table[str(name)] = set_of(each)(numbers)
            except ValueError as error:
                raise ValueError(f'for "{name}": {error}') from None
        return table or ()

    return check


class Request(NamedTuple):
    """One statistic's distribution function at some points, or its quantiles at some levels."""

    statistic: int  # the column of its mean
    at: Array  # the points or levels, increasing
    columns: slice  # where the results go


class EstimateColumns:
    """What `output` asks of a model with these statistics. Requests follow the order of the statistics."""

    def __init__(self, statistics: Iterable[str], output: Output) -> None:
        self.statistics = self.names = tuple(statistics)
        self.means = len(self.statistics)
        self.cdf = self._append("cdf", "cdf", output.cdf)
        self.averages = len(self.names)  # all columns but the quantiles are means of a function of the state
        self.quantiles = self._append("quantiles", "quantile", output.quantiles)

    @property
    def only_means(self) -> bool:
        return len(self.names) == self.means

    @property
    def distributed(self) -> set[int]:
        """The statistics of which more than the mean is asked."""
        return {asked.statistic for asked in (*self.cdf, *self.quantiles)}

    def averaged(self, values: Sequence[Array] | Array) -> list[Array]:
        """The functions whose means are the first `averages` columns, given the values of each statistic."""
        return [*values, *(values[asked.statistic] <= point for asked in self.cdf for point in asked.at)]

    def blank_undefined(self, estimates: Array) -> Array:
        """A statistic whose mean is NaN has no distribution either. Changes `estimates`, (..., column)."""
        for s, _, place in (*self.cdf, *self.quantiles):
            np.copyto(estimates[..., place], np.nan, where=np.isnan(estimates[..., s : s + 1]))
        return estimates

    def _append(self, key: str, kind: str, asked: Numbers | ByStatistic) -> tuple[Request, ...]:
        if not asked:
            return ()
        is_named = isinstance(asked, Mapping)
        table = asked if isinstance(asked, Mapping) else {self.statistics[0]: asked}
        for name in table:
            if name not in self.statistics:
                choices = ", ".join(f'"{known}"' for known in self.statistics)
                raise SettingsError(key, f'the model has no statistic "{name}"; choose from {choices}')
        requests = []
        for s, name in enumerate(self.statistics):
            if numbers := table.get(name):
                start, of = len(self.names), f"{name}, " if is_named else ""
                self.names += tuple(f"{kind}({of}{number:.12g})" for number in numbers)
                requests.append(Request(s, np.array(numbers, float), slice(start, len(self.names))))
        return tuple(requests)

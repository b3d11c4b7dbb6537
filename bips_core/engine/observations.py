"""What is estimated of forecast observations: each column's mean, mean square and quantiles."""

from collections.abc import Mapping

import numpy as np

from bips_core.engine.columns import ByStatistic, EstimateColumns
from bips_core.interface.model import Signal
from bips_core.numerics.arrays import Array
from bips_core.settings import Output

_LEVELS = (0.05, 0.5, 0.95)  # of the observations' quantiles, if none of the state's are asked for


class Observations(Signal):
    def statistics(self, x: Array) -> Mapping[str, Array]:
        return super().statistics({"y": x})  # type: ignore[arg-type]


def _observation_names(columns: int) -> list[str]:
    return list(Observations().statistics(np.empty((0, columns) if columns > 1 else 0)))


def observation_output(output: Output, columns: int) -> Output:
    """Each column's quantiles, at all the levels that are asked of the state."""
    asked = output.quantiles.values() if isinstance(output.quantiles, Mapping) else [output.quantiles]
    levels = tuple(sorted({level for some in asked for level in some})) or _LEVELS
    return Output((0,), quantiles=ByStatistic.fromkeys(_observation_names(columns)[:columns], levels))


def observation_columns(output: Output, columns: int) -> EstimateColumns:
    return EstimateColumns(_observation_names(columns), observation_output(output, columns))

"""How `data.at` is recorded. A time at which an input is unknown is left to numpy to report."""

from typing import Any

import numpy as np

from bips_core.interface.data import Data
from bips_core.interface.input_table import InputTable
from bips_core.tracing.functions import require
from bips_core.tracing.program import WHOLE
from bips_core.tracing.proxies import proxy_of, traced_in_place_of
from bips_core.tracing.stand_ins import FUNCTIONS, StandIn
from bips_core.tracing.step_values import PerStep, each


@traced_in_place_of(Data.at)
def _at(proxy: Any, name: str, when: Any) -> Any:
    data = proxy._real
    if type(when) is StandIn:
        return _for_each_particle(data.table_of(name), name, when)
    if type(when) is PerStep and type(name) is str and {*map(type, when.values)} <= {float, np.float64}:
        found = data.table_of(name).interpolated(name, np.array(when.values))  # all the steps at once
        if not np.isnan(found).any():
            return PerStep(list(found), when.tape)
    return proxy_of(each(data.at, name, when))


def _for_each_particle(table: InputTable, name: str, when: Any) -> Any:
    """Each finds its interval by bisection."""
    time, values, look_up = table.time, table.columns[name], FUNCTIONS["look_up"]
    require(when, *table.limits)
    when = np.clip(when, time[0], time[-1])
    row = (when < time[0]).astype(WHOLE)
    for bit in reversed(range((len(time) - 1).bit_length())):
        later = np.minimum(row + 2**bit, len(time) - 1)
        row = np.where(look_up(time, later) <= when, later, row)
    slopes, since = np.append(np.diff(values) / np.diff(time), 0.0), when - look_up(time, row)
    found = look_up(values, row) + np.where(since > 0, look_up(slopes, row) * since, 0.0)
    require(found, -np.inf, np.inf)
    return found

"""How the checks of a model's results are recorded. Whatever they would refuse is left to numpy to report."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bips_core.interface.checked_model import CheckedModel, read_only
from bips_core.interface.parts import PartLayout
from bips_core.tracing.functions import require
from bips_core.tracing.program import FLOAT
from bips_core.tracing.proxies import traced_in_place_of
from bips_core.tracing.stand_ins import StandIn, lifted


@traced_in_place_of(CheckedModel.run)
def _run(calls: CheckedModel, method: str, t: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@traced_in_place_of(CheckedModel.checked)
def _checked(
    calls: CheckedModel, method: str, t: Any, result: Any, shape: tuple[int, ...], dtype: Any = None
) -> StandIn:
    array = lifted(result)
    if array.cells.shape != shape:
        raise ValueError(f"{method} returned another shape than was due")
    array = array.astype(dtype or (FLOAT if array.dtype.kind == "f" else array.dtype), copy=False)
    return array if array.flags.carray else array.copy()


@traced_in_place_of(CheckedModel.move)
def _move(
    calls: CheckedModel, method: str, t: Any, function: Callable[..., Any], x: StandIn, *more: Any
) -> StandIn:
    return _checked(calls, method, t, function(x, *more), x.cells.shape)


@traced_in_place_of(CheckedModel.values)
def _values(
    calls: CheckedModel, method: str, t: Any, function: Callable[..., Any], x: Any, out: Any = None
) -> StandIn:
    return _checked(calls, method, t, function(_read_only(x)), x.cells.shape[:1], FLOAT)


@traced_in_place_of(read_only)
def _read_only(x: StandIn) -> StandIn:
    return x.view().read_only()


@traced_in_place_of(PartLayout.unpack)
def _unpack(proxy: Any, x: StandIn) -> Any:
    return proxy._real.unpack(x)


@traced_in_place_of(PartLayout.pack)
def _pack(proxy: Any, state: Any, n: Any) -> Any:
    layout, columns = proxy._real, []
    layout._check_names(state)
    for part in layout.parts:
        given = lifted(state[part.name])
        if given.cells.shape != (n, *part.shape):
            raise ValueError(f"the part {part.name} has another shape than was due")
        converted = given.astype(part.dtype, copy=False)
        if converted is not given and part.dtype.kind != "f":
            require(converted == given, 1, 1)
        columns.append(converted.astype(layout.dtype, copy=False))
    return columns[0].copy() if layout.is_scalar else np.column_stack(columns)

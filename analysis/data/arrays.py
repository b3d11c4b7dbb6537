"""Arrays whose dimensions have names.

They are xarray's `Variable`s, made quicker in labelled.py, which broadcast and reduce by name as a
`DataArray` does. All arrays of one sweep share its labels, so none needs aligning, which is slow.
Xarray's reductions pass over NaN; where one must not, the code says `skipna=False`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
import xarray as xr

from analysis.data.labelled import Labelled, adopted, either

Array: TypeAlias = Any  # an xr.Variable, which numpy's type hints would turn into an ndarray at each ufunc
Index: TypeAlias = Mapping[str, Any]  # positions along named dimensions


@dataclass(frozen=True)
class Arrays:
    """Arrays that belong together. A field that is the same everywhere may be a plain value."""

    def values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def map(self, function: Callable[[Array], Array]) -> Self:
        arrays = {name: value for name, value in self.values().items() if isinstance(value, xr.Variable)}
        return replace(self, **{name: function(array) for name, array in arrays.items()})

    def at(self, index: Index) -> Self:
        return self.map(lambda array: at(array, index))

    def unless(self, condition: Array, **others: Any) -> Self:
        """With other values for some fields, where the condition holds."""
        if not np.any(np.asarray(condition)):
            return self
        changed = {name: either(condition, other, getattr(self, name)) for name, other in others.items()}
        return replace(self, **changed)


def at(array: Array, index: Index) -> Array:
    """An array that lacks one of these dimensions is the same all along it."""
    return array.isel(index, missing_dims="ignore")


def load(array: Array) -> Array:
    """Read here, one chunk at a time, even if a distributed client is the default."""
    return Labelled(array.dims, (array.compute(scheduler="synchronous") if array.chunks else array).values)


def broadcast(array: Array, sizes: Mapping[str, int]) -> Array:
    """With these dimensions too."""
    return array if set(sizes) <= set(array.dims) else array.set_dims({**array.sizes, **sizes})


def any_beyond(condition: Array, dims: Collection[str]) -> Array:
    """Whether it holds anywhere along the other dimensions than these."""
    others = [dim for dim in condition.dims if dim not in dims]
    return condition.any(others) if others else condition


def concat(arrays: Sequence[Array], dim: str) -> Array:
    """One after another along `dim`. An array that lacks it is one entry."""
    sizes = {other: size for array in arrays for other, size in array.sizes.items() if other != dim}
    alike = [array.set_dims({dim: array.sizes.get(dim, 1)} | sizes) for array in arrays]
    return alike[0] if len(alike) == 1 else adopted(xr.Variable.concat(alike, dim))


def total(array: Array, dim: str, where: Array) -> Array:
    """The sum of the chosen entries, whatever the others hold."""
    terms = broadcast(array, where.sizes)
    sums = np.sum(terms.values, terms.get_axis_num(dim), where=where.set_dims(terms.sizes).values)
    return Labelled([other for other in terms.dims if other != dim], sums)


def largest_beyond(array: Array, N: Array) -> Array:
    """For each N, the largest entry at any larger N; NaN if there is none."""
    array = broadcast(array, N.sizes)
    others = Labelled(["larger" if dim == "N" else dim for dim in array.dims], array.values)
    return others.where(Labelled("larger", N.values) > N).max("larger")


def text(template: str, *arrays: Array) -> Array:
    """The template, filled in at each entry of the arrays."""
    return xr.apply_ufunc(np.vectorize(template.format, otypes=[object]), *arrays)


def sizes_of(*items: Any) -> dict[str, int]:
    """The dimensions of all the arrays among these items, or inside them."""
    sizes: dict[Any, int] = {}
    for item in items:
        if isinstance(item, Arrays):
            sizes |= sizes_of(*item.values().values())
        elif isinstance(item, xr.Variable):
            sizes |= item.sizes
    return sizes


def entries(item: Any, where: Array) -> list[Any]:
    """The item at each entry where a condition holds, with plain values in place of its arrays."""
    if isinstance(item, xr.Variable):
        return item.set_dims(where.sizes).values[where.values].tolist()
    if isinstance(item, Arrays):
        return [type(item)(*row) for row in entries(list(item.values().values()), where)]
    if isinstance(item, dict):
        return [dict(zip(item, row, strict=True)) for row in entries(list(item.values()), where)]
    if isinstance(item, list | tuple) and item:
        return list(zip(*(entries(part, where) for part in item), strict=True))
    return [item] * np.count_nonzero(where.values)

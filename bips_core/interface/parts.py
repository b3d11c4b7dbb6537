"""States with named parts. The model sees a dict of arrays; all else sees one array, with their columns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel

_EXACT = 2.0**53  # up to which float64 holds every whole number


class PartError(Exception):
    """A model's method returned the wrong parts. The text follows the method's name in a sentence."""


class StatePart(NamedTuple):
    name: str
    dtype: np.dtype
    columns: int | slice  # one column for a part of shape (n,), and a slice for (n, k)
    shape: tuple[int, ...]  # of one particle's value


class PartLayout:
    """Where each part lies in the flat array, which is int64 if no part is real and otherwise float64.

    A state whose only part is (n,) is flat as (n,), so it has all that a model in one dimension has.
    """

    def __init__(self, state: Mapping[Any, Any], n: int, *, real: bool = False) -> None:
        """From n states. With `real`, every part is float64 whatever it is in `state`."""
        self.parts: list[StatePart] = []
        self.width = 0
        for name, value in state.items():
            array = np.asarray(value)
            if not isinstance(name, str) or not name:
                raise PartError(f"returned a part called {name!r}; a part's name must be text")
            if array.dtype.kind not in "biuf" or array.ndim > 2 or array.shape[:1] != (n,) or not array.size:
                found = f'"{name}" as {array.dtype} of shape {array.shape}'
                raise PartError(f"returned the part {found}, where numbers of shape (n,) or (n, k) were due")
            columns = slice(self.width, self.width + array.shape[1]) if array.ndim == 2 else self.width
            self.parts.append(
                StatePart(name, np.dtype(float) if real else array.dtype, columns, array.shape[1:])
            )
            self.width += array[0].size
        if not self.parts:
            raise PartError("returned a dict with no parts")
        self.names = {part.name: None for part in self.parts}.keys()
        self.is_scalar = len(self.parts) == 1 and not self.parts[0].shape
        are_real = [p.dtype.kind == "f" for p in self.parts for _ in range(*p.shape or (1,))]
        self.is_real, self.dtype = np.array(are_real), np.dtype(float if any(are_real) else np.int64)
        self._wide = [  # parts whose own type holds whole numbers that the flat array's does not
            p for p in self.parts if p.dtype != self.dtype and p.dtype.kind in "iu" and p.dtype.itemsize == 8
        ]
        # What `pack` and `unpack` go through at every step, as plain tuples since those are the quickest.
        self._fields: list[tuple[Any, ...]] = [tuple(part) for part in self.parts]
        self._views = [(p.name, (..., p.columns)) for p in self.parts]
        self._conversions = self._other_than(self.dtype)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in column_names(part.name, part.shape))

    def unpack(self, x: Array) -> dict[str, Array]:
        """Any axes before the columns are kept. A part of the flat array's own type is a view of it."""
        x, state = x[..., None] if self.is_scalar else x, {}
        for name, index in self._views:
            state[name] = x[index]
        for name, dtype in self._conversions if x.dtype is self.dtype else self._other_than(x.dtype):
            state[name] = state[name].astype(dtype)
        return state

    def pack(self, state: Any, n: int) -> Array:
        """n states, in which each part must have its shape and fit its type."""
        if type(state) is not dict or state.keys() != self.names:
            self._check_names(state)
        out = np.empty((n, self.width), self.dtype)
        by_column, rows = out.T, (n,)
        for name, dtype, columns, shape in self._fields:
            value = state[name]
            if type(value) is not np.ndarray or value.dtype is not dtype:
                value = _converted(name, dtype, value)
            if value.shape != rows + shape:
                found = f'"{name}" with shape {value.shape}'
                raise PartError(f"returned the part {found} where {rows + shape} was due")
            by_column[columns] = value.T if shape else value
        if self._wide and (self.dtype.kind != "f" or _reaches(out, _EXACT)):
            self._check_sizes(state)
        return out[:, 0] if self.is_scalar else out

    def pack_reals(self, values: Any, n: int | None = None) -> Any:
        """Such as a drift or variances: a real number for each part, or for each of n particles too.

        Without n, they have a row for each particle only if some part has. What is no dict stays as it is.
        """
        if not isinstance(values, Mapping):
            return values
        self._check_names(values)
        rows = [len(values[p.name]) for p in self.parts if np.ndim(values[p.name]) > len(p.shape)]
        out = np.empty((*(rows[:1] if n is None else [n]), self.width))
        for part in self.parts:
            try:
                out[..., part.columns] = values[part.name]
            except ValueError as error:
                raise PartError(
                    f'returned the part "{part.name}" in a shape that does not fit: {error}'
                ) from None
        return out[..., 0] if self.is_scalar else out

    def _other_than(self, dtype: np.dtype) -> list[tuple[str, np.dtype]]:
        return [(part.name, part.dtype) for part in self.parts if part.dtype != dtype]

    def _check_sizes(self, state: Any) -> None:
        limit = _EXACT if self.dtype.kind == "f" else 2**63 - 1
        for name, dtype, _, _ in self._wide:
            value = _converted(name, dtype, state[name])
            if max(int(value.max(initial=0)), -int(value.min(initial=0))) > limit:
                raise PartError(f'returned the part "{name}" beyond ±{limit:.3g}, the most it may hold')

    def _check_names(self, state: Any) -> None:
        if isinstance(state, Mapping) and state.keys() == self.names:
            return
        due = f"the parts are {', '.join(self.names)}"
        if not isinstance(state, Mapping):
            raise PartError(f"returned {type(state).__name__} where a dict was due: {due}")
        faults = [f'no part "{name}"' for name in self.names if name not in state]
        faults += [f'an extra part "{name}"' for name in state if name not in self.names]
        raise PartError(f"returned {' and '.join(faults)}; as initial gives them, {due}")


@kernel
def _reaches(values: Array, size: float) -> bool:
    """numpy's two reductions would take longer than the rest of a small step's packing."""
    count, flat = 0, values.ravel()
    for i in range(flat.size):
        count += abs(flat[i]) >= size
    return count > 0


def _converted(name: str, dtype: np.dtype, value: Any) -> Array:
    if np.any(getattr(value, "_mask", False)):
        raise PartError(f'returned the part "{name}" as a masked array; fill it first')
    given = np.asarray(value)
    if given.dtype.kind not in "biuf":
        raise PartError(f'returned the part "{name}" as {given.dtype}, not real numbers')
    converted = given.astype(dtype, copy=False)
    if dtype.kind != "f" and (changed := converted != given).any():
        raise PartError(
            f'returned {given[changed][0]} in the part "{name}", which initial made {dtype};'
            " round it, or let initial give that part a type that holds it, as 10.0 for 10"
        )
    return converted


def column_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{i}]" for i in range(shape[0])] if shape else [name]


def layout_of(model: Any) -> PartLayout | None:
    """Of a bound model whose state has named parts."""
    return vars(model).get("_layout")


def as_given(model: Any, x: Array) -> Any:
    """Flat states as the model's own code has them."""
    return layout.unpack(x) if (layout := layout_of(model)) else x


def coordinate_names(model: Any, x: Array) -> tuple[str, ...]:
    return layout.coordinates if (layout := layout_of(model)) else tuple(column_names("x", x.shape[1:]))


def real_coordinates(model: Any) -> Any:
    """For each coordinate, whether it is not part of a named whole number; or just True, if none is."""
    layout = layout_of(model)
    return True if layout is None or layout.is_real.all() else layout.is_real


def shown_state(model: Any, x: Array, row: int) -> str:
    if (layout := layout_of(model)) is None:
        return str(x[row])
    return ", ".join(f"{name} = {values[0]}" for name, values in layout.unpack(x[row : row + 1]).items())

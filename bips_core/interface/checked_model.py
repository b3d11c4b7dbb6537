"""Calling a model's methods: in tiles that stay in cache, with every result checked."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.model import Signal
from bips_core.interface.parts import PartError, shown_state
from bips_core.numerics.arrays import Array

# Numbers in a tile. Tiles bound a model's temporaries, and from half this size numpy reuses them.
TILE = 65_536
_LEAST_ROWS = 256
_FLOAT, _WHOLE = np.dtype(float), np.dtype(np.int64)
_FLOATS = (None, float)
MASKED = (
    "returned a masked array, and a filter cannot tell what its mask means; fill it, as in"
    " `.filled(-np.inf)` for impossible states, or use np.log, which gives -inf for 0"
)


def read_only(x: Array) -> Array:
    """The particles, for a method that must not move them: `x -= y` there would go unnoticed."""
    view = x.view()
    view.setflags(False)  # type: ignore[call-arg]  # `write`, which is slow to pass by name
    return view


def is_masked(result: Any) -> bool:
    """Whether it is one of numpy's masked arrays with some entry masked, which a plain array would expose."""
    return isinstance(result, np.ndarray) and bool(np.any(getattr(result, "_mask", False)))


def is_one_tile(x: Array) -> bool:
    return x.size <= 2 * TILE or len(x) <= _LEAST_ROWS


def _tiles(x: Array) -> list[slice]:
    rows = max(TILE // x[0].size, _LEAST_ROWS)
    return [slice(start, start + rows) for start in range(0, len(x), rows)]


class CheckedModel:
    """Whatever goes wrong in a model becomes a ModelError that names the method and the step."""

    def __init__(self, model: Signal) -> None:
        self.model = model

    def error(self, method: str, t: int | None, problem: str) -> ModelError:
        step = "" if t is None else f" at step {t}"
        return ModelError(f"{type(self.model).__name__}.{method}{step} {problem}")

    def run(self, method: str, t: int | None, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            self.blame(method, t, error)

    def blame(self, method: str, t: int | None, error: Exception) -> NoReturn:
        """Raise anew what a call of the method has raised."""
        if isinstance(error, ModelError | MemoryError):
            raise error
        if isinstance(error, PartError):
            raise self.error(method, t, str(error)) from None
        kind = next(cls.__name__ for cls in type(error).__mro__ if not cls.__name__.startswith("_"))
        raise self.error(method, t, f"raised {kind}: {error}{self._place(error)}") from error

    def checked(
        self, method: str, t: int | None, result: Any, shape: tuple[int, ...], dtype: Any = None
    ) -> Array:
        """`result` as a contiguous array of the shape due; floats are always float64."""
        if type(result) is np.ndarray and result.shape == shape and result.flags.carray:
            found = result.dtype
            if (found is _FLOAT and dtype in _FLOATS) or (found is _WHOLE and dtype is None):
                return result
        if is_masked(result):
            raise self.error(method, t, MASKED)
        array: Array = self.run(method, t, np.asarray, result)  # which refuses rows of unequal lengths
        if array.dtype.kind not in "biuf":
            raise self.error(
                method, t, f"returned {type(result).__name__} of {array.dtype}, not real numbers"
            )
        if array.shape != shape:
            raise self.error(method, t, f"returned shape {array.shape} where {shape} was due")
        array = np.ascontiguousarray(array, dtype or (float if array.dtype.kind == "f" else None))
        return array if array.flags.writeable else array.copy()

    def rows(self, method: str, t: int | None, result: Any, n: int, dtype: Any = None) -> Array:
        """As `checked`, for a result that may be (n,) or (n, k) with any k."""
        shape = self.run(method, t, np.shape, result)
        return self.checked(method, t, result, (n, *shape[1:2]), dtype)

    def initial(self, draw: Callable[..., Any], rng: np.random.Generator, n: int) -> Array:
        x = self.run("initial", 0, draw, rng, n)
        return self.rows("initial", 0, x, n).copy()  # steps may write into it

    def move(self, method: str, t: int, function: Callable[..., Any], x: Array, *more: Array) -> Array:
        """New states from `function(x, *more)`. The old ones may be overwritten."""
        if is_one_tile(x):
            shape = x.shape  # which the model could change, and kernels rely on
            return self.checked(method, t, self.run(method, t, function, x, *more), shape)
        out = x
        for tile in _tiles(x):
            moved = self.move(method, t, function, x[tile], *(array[tile] for array in more))
            if moved.dtype != out.dtype:
                out = out.astype(moved.dtype if tile.start == 0 else np.result_type(out, moved))
            out[tile] = moved
        return out

    def values(
        self, method: str, t: int, function: Callable[..., Any], x: Array, out: Array | None = None
    ) -> Array:
        """One float a particle from `function(x)`; `out` is room for them, should they need any."""
        if is_one_tile(x):
            return self.checked(method, t, self.run(method, t, function, read_only(x)), (len(x),), float)
        out = np.empty(len(x)) if out is None else out
        for tile in _tiles(x):
            out[tile] = self.values(method, t, function, x[tile])
        return out

    def bad_weights(self, method: str, t: int, increments: Array, x: Array, y: Any = None) -> ModelError:
        """`y` is the observation that the weights are for, if there is one."""
        first = int(np.argmax(~(increments < np.inf)))
        found = "NaN" if np.isnan(increments[first]) else "+inf"
        problem = f"gave a log-weight of {found} for the state {shown_state(self.model, x, first)}"
        if found == "NaN" and y is not None and np.isnan(y).any():
            problem += f". The observation {y} is partly missing: leave its NaNs out, as np.nansum does"
        return self.error(method, t, problem)

    def _place(self, error: Exception) -> str:
        """The last line of the model's own file that the error passed through."""
        files = {
            member.__code__.co_filename
            for cls in type(self.model).__mro__
            for member in vars(cls).values()
            if hasattr(member, "__code__") and not cls.__module__.startswith("bips_core")
        }
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
        return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""

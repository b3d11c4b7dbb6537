"""Run a user's branching law on each replica, and validate its offspring counts before a kernel uses them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, Literal

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.checked_model import read_only
from bips_core.interface.model import Signal
from bips_core.interface.parts import as_given
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng

_LARGEST_COUNT = 2**31 - 1


@dataclass(frozen=True)
class OwnLaw:
    """It stands in `Settings.law` in place of a name, and keys random streams as its name would."""

    name: str
    load: Callable[[], Callable[..., Any]] = field(compare=False)  # a worker loads it when it is first used
    population: Literal["chosen", "kept", "random"] = field(default="random", compare=False)
    whole_block: bool = False  # it has the signature of the built-in laws

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return repr(self.name)

    def error(self, problem: str) -> SettingsError:
        return SettingsError("law", f"{self.name} {problem}")


class CheckedOffspring:
    def __init__(self, law: OwnLaw, rng: Rng, model: Signal) -> None:
        self.law, self.function, self.model = law, law.load(), model
        compiled = hasattr(self.function, "py_func")
        self.rng = rng.plain if compiled and not law.whole_block else rng
        self.sees_positions = "x" in list(inspect.signature(self.function).parameters)[2:]

    def __call__(self, weights: Array, bounds: Array, scales: Array, sizes: Array, x: Array) -> Array:
        if self.law.whole_block:
            arguments = (array.copy() for array in (weights, bounds, scales, sizes))
            counts = self._counts(len(weights), *arguments).astype(float)
        else:
            means, counts, x = weights * np.repeat(scales, np.diff(bounds)), np.empty(len(x)), read_only(x)
            for start, stop in pairwise(bounds.tolist()):
                if stop > start:
                    seen = {"x": as_given(self.model, x[start:stop])} if self.sees_positions else {}
                    counts[start:stop] = self._counts(stop - start, means[start:stop], **seen)
        impossible = ~((counts >= 0) & (counts <= _LARGEST_COUNT) & (counts == np.floor(counts)))
        if impossible.any():
            found = counts[impossible.argmax()]
            raise self.law.error(f"gave a particle {found:g} offspring; counts are whole numbers, 0 or more")
        if counts[weights == 0].any():
            raise self.law.error("gave offspring to a particle of weight zero")
        return counts.astype(np.int32)

    def _counts(self, n: int, *arguments: Array, **seen: Any) -> Array:
        try:
            counts = np.asarray(self.function(self.rng, *arguments, **seen))
        except MemoryError:
            raise
        except Exception as error:
            raise self.law.error(f"raised {type(error).__name__}: {error}") from error
        if counts.shape != (n,) or counts.dtype.kind not in "biuf":
            raise self.law.error(
                f"returned {counts.dtype} of shape {counts.shape} for {n} weights; it must return the number"
                " of offspring of each particle"
            )
        return counts


def law_name(law: Any) -> str:
    """The same in every process. The numbers in a partial, closure or dataclass tell a family apart."""
    if hasattr(law, "__name__"):
        name, given, named = law.__name__, (), _enclosed(getattr(law, "py_func", law))
    elif isinstance(law, partial):
        name, given, named = law_name(law.func), law.args, law.keywords
    else:
        held = {field.name: getattr(law, field.name) for field in fields(law)} if is_dataclass(law) else {}
        name, given, named = type(law).__name__, (), held
    arguments = [*map(_shown, given), *(f"{key}={_shown(value)}" for key, value in named.items())]
    return f"{name}({', '.join(arguments)})" if arguments else name


def _enclosed(function: Any) -> dict[str, Any]:
    if not getattr(function, "__closure__", None):
        return {}
    cells = zip(function.__code__.co_freevars, function.__closure__, strict=True)
    return {name: cell.cell_contents for name, cell in cells if isinstance(cell.cell_contents, Real | str)}


def _shown(value: Any) -> str:
    """Never by `repr`, which may hold an address."""
    if value is None or isinstance(value, Real | str):
        return str(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return getattr(value, "__name__", type(value).__name__)

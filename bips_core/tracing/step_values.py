"""Stand-ins for what is the same for all particles: `t`, `y`, and the number of particles.

A `PerStep` holds the real value at each of many steps, and does to each whatever is done to it. So it means
just what the real value means. Where Python needs one answer and the steps differ, they are recorded apart.
"""

import operator
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from bips_core.tracing.program import NeedsValues, StepsDiffer, active, end, refuse

ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul")
ARITHMETIC += ("and", "or", "xor", "lshift", "rshift")  # type: ignore[assignment]
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")


class OfParticles:
    """The base of stand-ins for arrays of particles, to which a `PerStep` leaves their common operations."""

    __slots__ = ()


class Count:
    """The number of particles. It may be a size, but no part of a result, since it varies between calls."""

    __slots__ = ("number",)
    __class__ = int  # type: ignore[assignment]

    def __init__(self, number: int) -> None:
        self.number = number

    def __index__(self) -> int:
        return self.number

    def __eq__(self, other: Any) -> bool:
        return bool(self.number == (other.number if type(other) is Count else other))

    def __hash__(self) -> int:
        return self.number

    def __repr__(self) -> str:
        refuse("prints the number of particles")

    def refuse(self, *_: Any, **__: Any) -> Any:
        refuse("computes with the number of particles; use len(x) only as a size")

    __int__ = __float__ = __neg__ = __array__ = __array_ufunc__ = __lt__ = __le__ = __gt__ = __ge__ = refuse


class PerStep:
    __slots__ = ("tape", "values")

    def __init__(self, values: list[Any], tape: Any) -> None:
        self.values, self.tape = values, tape

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return agreed(list(map(type, self.values)))

    def settled(self) -> Any:
        """The one value that all the steps have."""
        if len(self.values) > 1:
            arrays = map(np.asarray, self.values)
            agreed([(array.dtype, array.shape, array.tobytes()) for array in arrays])
        return self.values[0]

    def __bool__(self) -> bool:
        found = each(bool, self)
        return found if type(found) is bool else agreed(found.values)

    def __len__(self) -> int:
        return agreed(each(len, self).values)

    def __int__(self) -> int:
        return agreed(each(int, self).values)

    def __index__(self) -> int:
        return agreed(each(operator.index, self).values)

    def __float__(self) -> float:
        return float(self.settled())

    def __hash__(self) -> int:
        """A cache would keep the stand-in as a key, and fail when the real value next came."""
        end(NeedsValues())

    def __format__(self, style: str) -> str:
        return format(self.settled(), style)

    def __repr__(self) -> str:
        return repr(self.settled())

    def __str__(self) -> str:
        return str(self.settled())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.settled(), dtype, copy=copy)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if (found := first_of(OfParticles, key)) is not None:
            return found.looked_up(self, key)
        return each(operator.getitem, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._written(lambda array, *given: [operator.setitem(array, *given)], key, value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        found = each(getattr, self, name)
        if name in ("shape", "ndim", "size", "dtype"):
            return agreed(found.values)
        if not callable(found.values[0]):
            return found

        def method(*given: Any, **named: Any) -> Any:
            if (other := first_of(OfParticles, given)) is not None:
                return other.__array_function__(getattr(np, name), (), (self, *given), named)
            return each(lambda bound, *given, **named: bound(*given, **named), found, *given, **named)

        return method

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **named: Any) -> Any:
        return self.__array_function__(getattr(ufunc, method), (), given, named)

    def __array_function__(self, function: Any, types: Any, given: Any, named: Any) -> Any:
        if first_of(OfParticles, (given, named)) is not None:
            return NotImplemented
        return each(function, *given, **named)

    def _written(self, write: Callable[..., Any], *given: Any) -> Any:
        """Steps that share an array would write to it many times over."""
        arrays = [value for value in self.values if isinstance(value, np.ndarray | list | dict)]
        if len({id(array) for array in arrays if getattr(array, "base", None) is None}) < len(arrays):
            _one_step()
        if first_of(OfParticles, given) is not None:
            return (
                refuse("writes the particles into an array that has no row for each")
                if arrays
                else NotImplemented
            )
        return each(write, self, *given)


def agreed(keys: list[Any]) -> Any:
    """The key that all steps have."""
    if keys.count(keys[0]) < len(keys):
        end(StepsDiffer(keys))
    return keys[0]


def settled(key: Any) -> Any:
    return key.settled() if type(key) is PerStep else key


def _one_step() -> None:
    agreed(list(range(active.tape.steps)))


def first_of(kind: type, given: Any) -> Any:
    """The first stand-in of a kind in nested arguments, or None."""
    cls = type(given)
    if cls is tuple or cls is list or cls is dict:
        for entry in given.values() if cls is dict else given:
            if (found := first_of(kind, entry)) is not None:
                return found
    elif cls is slice:
        return first_of(kind, (given.start, given.stop, given.step))
    return given if issubclass(cls, kind) else None


def _by_step(given: Any, steps: int) -> Any:
    cls = type(given)
    if cls is PerStep:
        return given.values
    if first_of(PerStep, given) is None:
        return repeat(given, steps)
    if cls is slice:
        return map(slice, *(_by_step(part, steps) for part in (given.start, given.stop, given.step)))
    rows = zip(*(_by_step(entry, steps) for entry in (given.values() if cls is dict else given)), strict=True)
    return (dict(zip(given, row, strict=True)) for row in rows) if cls is dict else map(cls, rows)


def each(function: Callable[..., Any], /, *given: Any, **named: Any) -> Any:
    """`function` at each step. Without a `PerStep` among its arguments it is simply called."""
    if first_of(PerStep, given) is None and first_of(PerStep, named) is None:
        return function(*given, **named)
    tape = active.tape or refuse("")
    if named:
        if named.get("out") is not None:
            _one_step()
        function, given = (lambda call, given, named: call(*given, **named)), (function, given, named)
    values: list[Any] = []
    try:
        values.extend(map(function, *(_by_step(argument, tape.steps) for argument in given)))
    except Exception:  # the model may catch it, so the step that raises is recorded alone
        agreed([(step > len(values)) - (step < len(values)) for step in range(tape.steps)])
        raise
    if values[0] is None:  # it has written to an argument
        _one_step()
        return None
    if tape.needs_real_booleans and type(values[0]) is bool:
        return agreed(values)
    return PerStep(values, tape)


def _define(name: str) -> None:
    plain = getattr(operator, f"__{name}__")

    def forward(self: PerStep, other: Any) -> Any:
        return NotImplemented if issubclass(type(other), OfParticles | Count) else each(plain, self, other)

    setattr(PerStep, f"__{name}__", forward)
    if name in ARITHMETIC:
        in_place = getattr(operator, f"__i{name}__")
        setattr(PerStep, f"__r{name}__", lambda self, other: each(plain, other, self))
        setattr(PerStep, f"__i{name}__", lambda self, other: self._written(in_place, other))
        setattr(Count, f"__{name}__", Count.refuse)
        setattr(Count, f"__r{name}__", Count.refuse)


for _name in (*ARITHMETIC, *COMPARISONS):
    _define(_name)
for _function in (operator.neg, operator.pos, operator.invert, abs, round, divmod):
    setattr(PerStep, f"__{_function.__name__}__", lambda *given, _f=_function: each(_f, *given))

"""The model and its module as they look during a recording. Nothing of the user's is changed.

numpy tells a stand-in of most calls that it is part of, but not of `table[k]`, `np.zeros(len(x))` or
`np.array([a, b])`, and `math` tells it of none. So a copy of each function is run whose `self` and global
names give proxies, which do the same as the real things and also take stand-ins.
"""

import builtins
import dis
import random
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from enum import Enum
from functools import cache, lru_cache, partial
from itertools import pairwise
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from bips_core import stats
from bips_core.numerics.elementary import exponentiate
from bips_core.stats.univariate import Univariate
from bips_core.tracing import sums  # noqa: F401  (which adds to FUNCTIONS)
from bips_core.tracing.library_calls import Columns, Table, called
from bips_core.tracing.program import FLOAT, active, is_only_read, refuse
from bips_core.tracing.stand_ins import RowNumbers, StandIn, apply
from bips_core.tracing.step_values import PerStep, each, first_of, settled

_PLAIN = {float, int, bool, str, type(None), np.float64, np.int64, np.ufunc, np.dtype, type, StandIn, PerStep}
_MATHEMATICS = ("numpy", "numpy.linalg", "math", "scipy", "scipy.special", "scipy.linalg")
_FOREIGN = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "pandas", "xarray"} - {"__main__"}
_ARITHMETIC = ("__add__", "__mul__", "__matmul__", "__array__", "__float__", "__enter__")
_CONTAINERS = {SimpleNamespace, set, deque, Counter, OrderedDict, defaultdict}
_WRITERS = """add append appendleft clear discard extend extendleft insert pop popitem popleft remove reverse
rotate setdefault sort subtract update""".split()  # noqa: SIM905
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_NOT_FROM_RNG = "uses random numbers that rng did not draw; draw with rng's own methods"


def proxy_of(value: Any) -> Any:
    """A thing has one proxy throughout a recording, so that `is` and `==` keep their answers."""
    if type(value) in _PLAIN:
        return value
    if (known := active.tape.proxies.get(id(value))) is None:
        known = active.tape.proxies[id(value)] = value, _new_proxy(value)
    return known[1]


def _new_proxy(value: Any) -> Any:
    cls = type(value)
    if cls is np.ndarray:
        table = value.view(Table)
        table.setflags(write=False)
        return table
    if cls is MethodType:
        return _bound(value, None)
    if cls is FunctionType:
        return _REPLACED.get(value) or (
            _copied(value) if _is_own(value.__globals__.get("__name__")) else _of_library(value)
        )
    if cls is ModuleType:
        return (
            _library(value)
            if value.__name__ in (*_MATHEMATICS, "random", "numpy.random")
            or (value.__name__ == "scipy.stats" and is_only_read())
            else _Proxy(value)
            if _is_own(value.__name__)
            else value
        )
    if cls is tuple or cls is list:
        return (tuple if cls is tuple else _List)(map(proxy_of, value))
    if cls is dict:
        return _Dict((key, proxy_of(entry)) for key, entry in value.items())
    if cls is partial:
        return partial(proxy_of(value.func), *proxy_of(value.args), **proxy_of(value.keywords))
    if _has_proxy(cls):  # type: ignore[arg-type]
        return _Proxy(value)
    if hasattr(cls, "__next__"):
        refuse("uses an iterator or a file, which each call would advance; a model must keep no state")
    if issubclass(cls, np.ndarray) and hasattr(value, "_mask"):
        refuse("has a masked array; fill it first")
    if issubclass(cls, np.ndarray) and cls not in (Table, RowNumbers):  # such as the columns of `data`
        return PerStep([value] * active.tape.steps, None)
    if issubclass(cls, tuple) and hasattr(cls, "_make"):
        return cls._make(map(proxy_of, value))
    return _REPLACED[value] if value is exponentiate else _of_library(value)


def _bound(method: MethodType, owner: Any) -> Any:
    _check_not_random(method)
    function = proxy_of(method.__func__)
    if function is method.__func__:
        return method
    return MethodType(function, proxy_of(method.__self__) if owner is None else owner)


@lru_cache(maxsize=256)
def _is_own(module: Any) -> bool:
    """Whether a module's Python is to be run with proxies."""
    name = str(module)
    return name.partition(".")[0] not in _FOREIGN and not name.startswith(
        ("bips_core.tracing", "bips_core.numerics")
    )


@lru_cache(maxsize=256)
def _has_proxy(cls: type) -> bool:
    is_special = issubclass(cls, Enum | type | tuple | np.ndarray) or any(
        hasattr(cls, name) for name in _ARITHMETIC
    )
    return cls in _CONTAINERS or (_is_own(cls.__module__) and not is_special)


def _check_not_random(value: Any) -> None:
    """Draws that are rarely other than 0 would pass for constants, in the comparison with numpy too."""
    if isinstance(getattr(value, "__self__", value), _GENERATORS) or (
        str(getattr(value, "__module__", "")).startswith("numpy.random") and value is not np.random.Generator
    ):
        refuse(_NOT_FROM_RNG)


def _refuse_writing(*_: Any, may_be_cache: bool = False, **__: Any) -> Any:
    """A cache is filled by a real call ahead of the filter. So it may only add, and never alter."""
    refuse("keeps something between its calls; a model must keep no state", may_be_cache)


def _refuse_entry(container: Any, key: Any, _: Any) -> None:
    _refuse_writing(may_be_cache=key not in container)


class _List(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = _refuse_writing

    def __getitem__(self, key: Any) -> Any:
        """A list with an entry for each step is an input, as an array is: else each step would copy it."""
        if type(key) is PerStep and set(map(type, self)) <= {float, int, np.float64, np.int64, Table}:
            return each(super().__getitem__, key)
        return super().__getitem__(key)


class _Dict(dict[Any, Any]):
    __setitem__, __delitem__, __ior__ = _refuse_entry, _refuse_writing, _refuse_writing

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(settled(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(settled(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(settled(key), default)

    def setdefault(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else _refuse_entry(self, key, default)


for _name in set(_WRITERS) - {"setdefault"}:
    for _container in (_List, _Dict):
        if hasattr(_container, _name):
            setattr(_container, _name, _refuse_writing)


class _Proxy:
    """An object, a module or one of the `_CONTAINERS`."""

    def __init__(self, real: Any) -> None:
        vars(self)["_real"] = real

    __class__ = property(lambda self: type(self._real))  # type: ignore[assignment]
    __delattr__ = __delitem__ = _refuse_writing
    __setitem__ = _refuse_entry

    def __setattr__(self, name: str, value: Any) -> None:
        """What is first set at a later step, or from `t` or `y`, marks an event and is no cache."""
        is_new = getattr(self._real, name, None) is None
        _refuse_writing(may_be_cache=is_new and active.tape.has_first and first_of(PerStep, value) is None)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._real, name)
        if name in _WRITERS and type(self._real) in _CONTAINERS and type(self._real) is not SimpleNamespace:
            return _refuse_writing
        if type(found) is MethodType:  # which is not kept, since it would keep this proxy
            return _bound(found, self if found.__self__ is self._real else None)
        vars(self)[name] = found = found if type(found) in _PLAIN else proxy_of(found)
        return found

    def __call__(self, *given: Any, **named: Any) -> Any:
        return proxy_of(self._real.__call__)(*given, **named)

    def __getitem__(self, key: Any) -> Any:
        return proxy_of(self._real[key])

    def __contains__(self, key: Any) -> bool:
        return key in self._real

    def __eq__(self, other: Any) -> Any:
        return self._real == (other._real if type(other) is _Proxy else other)

    def __iter__(self) -> Any:
        return map(proxy_of, self._real)


for _function in (bool, len, hash, repr, str):
    setattr(_Proxy, f"__{_function.__name__}__", lambda self, _f=_function: _f(self._real))


# The user's functions.


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any]) -> None:
        self.real = real
        self["__builtins__"], self["__name__"] = _BUILTINS, real.get("__name__")
        self["__package__"] = real.get("__package__")

    def __missing__(self, name: str) -> Any:
        self[name] = found = proxy_of(self.real[name])
        return found


@lru_cache(maxsize=1024)
def _assigns_outside(code: CodeType, enclosing: tuple[str, ...]) -> bool:
    """Whether it assigns to a global or an enclosing name, which in a copy would pass unseen."""
    steps = dis.get_instructions(code)
    if any(
        s.opname == "STORE_GLOBAL" or (s.opname == "STORE_DEREF" and s.argval in enclosing) for s in steps
    ):
        return True
    return any(_assigns_outside(inner, ()) for inner in code.co_consts if type(inner) is CodeType)


@lru_cache(maxsize=1024)
def _asks_is_true(code: CodeType) -> bool:
    pairs = pairwise(dis.get_instructions(code))
    return any(type(a.argval) is bool and b.opname == "IS_OP" for a, b in pairs) or any(
        _asks_is_true(inner) for inner in code.co_consts if type(inner) is CodeType
    )


def _copied(function: FunctionType) -> FunctionType:
    if "rvs" in function.__code__.co_names:
        refuse(_NOT_FROM_RNG)
    active.tape.needs_real_booleans |= _asks_is_true(function.__code__)
    if _assigns_outside(function.__code__, function.__code__.co_freevars):
        refuse(f"assigns to a name outside `{function.__name__}`; a model must keep no state")
    closure = function.__closure__ and tuple(map(_cell, function.__closure__))
    defaults = function.__defaults__ and proxy_of(function.__defaults__)
    copy = FunctionType(function.__code__, _Globals(function.__globals__), None, defaults, closure)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _cell(cell: CellType) -> CellType:
    try:
        value = cell.cell_contents
    except ValueError:  # it is empty
        return cell
    if type(value) is FunctionType and value.__closure__:  # copied when called, since it may enclose itself
        return CellType(lambda *given, **named: proxy_of(value)(*given, **named))
    return CellType(proxy_of(value))


def _super(*given: Any) -> Any:
    frame = sys._getframe(1)
    cls, instance = given or (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
    return _Proxy(super(cls, instance._real)) if type(instance) is _Proxy else super(cls, instance)


def _type(value: Any) -> Any:
    cls = type(value)
    if cls is _Proxy:
        refuse("asks for the type of one of its objects; use isinstance")
    return value.__class__ if cls is PerStep else cls.__base__ if cls in (_List, _Dict, Table) else cls


_BUILTINS = vars(builtins) | {
    "type": _type,
    "len": lambda sized: sized.shape[0] if type(sized) is StandIn else len(sized),
    "super": _super,
    "__import__": lambda *given, **named: proxy_of(__import__(*given, **named)),
}


# numpy's, scipy's and math's functions.


@lru_cache(maxsize=16)
def _library(module: ModuleType) -> Any:
    class Library:
        def __getattr__(self, name: str) -> Any:
            value = getattr(module, name)
            value = Columns() if value is np.c_ else value
            vars(self)[name] = found = _library(value) if type(value) is ModuleType else _of_library(value)
            return found

    return Library()


class _ScipyNormal:
    """One of scipy's two normal laws. For a derivation, its log density is that of `bips_core.stats`."""

    def __init__(self, real: Any) -> None:
        self._real, self._ours = real, getattr(stats, type(real).__name__.removesuffix("_gen"))

    def __getattr__(self, name: str) -> Any:
        return getattr(proxy_of(self._ours) if name == "logpdf" and is_only_read() else self._real, name)

    def __call__(self, *given: Any, **named: Any) -> Any:
        return (proxy_of(self._ours) if is_only_read() else self._real)(*given, **named)


def _of_library(value: Any) -> Any:
    _check_not_random(value)
    if type(value).__name__ in ("norm_gen", "multivariate_normal_gen"):
        return _ScipyNormal(value)
    is_function = type(value) in (FunctionType, BuiltinFunctionType, type(np.sum))
    if is_function and str(value.__module__).partition(".")[0] in _MATHEMATICS:
        return _taking_stand_ins(value)
    return value


@cache
def _taking_stand_ins(function: Any) -> Any:
    return partial(called, function)


def _log_density(distribution: Any, *given: Any) -> Any:
    if first_of(StandIn, given) is None:
        return proxy_of(each(distribution._real._evaluate, *given))
    return apply(f"density {distribution._real.name}", FLOAT, *given)


_REPLACED: dict[Any, Any] = {
    Univariate._evaluate: _log_density,
    exponentiate: lambda values: np.exp(values, out=values),
}


def traced_in_place_of(function: Any) -> Callable[[Any], Any]:
    """Declare the plain numpy that a recording calls for a function of ours that it cannot see into."""
    return lambda twin: _REPLACED.setdefault(function, twin)

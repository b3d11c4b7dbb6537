"""The hash by which a store of format 1 knows a class that was handed over as an object. It cannot change."""

import hashlib
import types
from functools import cached_property
from typing import Any

import numpy as np

from sweeps.spec.code.live import names_in, pickled_state
from sweeps.spec.code.ownership import is_users

_MOVED = {f"bips_core.interface.{name}": f"bips_core.{name}" for name in ("model", "parameters")}


def literal_fingerprint(root: Any) -> str:
    parts: list[str] = []
    seen: dict[int, Any] = {}

    def visit(thing: Any, names: tuple[str, ...] = ()) -> None:
        if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic):
            parts.append(repr(thing))
        elif isinstance(thing, np.ndarray) and thing.dtype != object:
            parts.append(f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}")
        elif isinstance(thing, types.ModuleType):
            parts.append(thing.__name__)
            if is_users(thing):
                visit([vars(thing)[name] for name in names if name in vars(thing)])
        elif id(thing) not in seen:
            seen[id(thing)] = thing
            for part in _parts_of(thing):
                visit(part, names_in(thing.__code__) if isinstance(thing, types.FunctionType) else names)

    visit(root)
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _parts_of(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple | np.ndarray):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if not isinstance(thing, type | types.FunctionType):
        return [type(thing), getattr(thing, "__name__", None), _state_of(thing)]
    if not is_users(thing):
        module = _MOVED.get(thing.__module__, thing.__module__)
        return [module, thing.__qualname__, getattr(thing, "__wrapped__", None)]
    if isinstance(thing, type):
        return [
            thing.__bases__,
            [(name, value) for name, value in vars(thing).items() if _counts(name, value)],
        ]
    referred = [thing.__globals__[name] for name in names_in(thing.__code__) if name in thing.__globals__]
    cells = [cell.cell_contents for cell in thing.__closure__ or ()]
    return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *referred, *cells]


def _state_of(thing: Any) -> Any:
    for wrapped in ("fget", "py_func", "pyfunc", "__wrapped__"):
        if wrapped in dir(thing):
            return getattr(thing, wrapped)
    if isinstance(thing, cached_property):
        return thing.func
    if hasattr(thing, "to_numpy"):
        return [np.asarray(part) for part in (thing, *getattr(thing, "axes", ()))]
    return pickled_state(thing)


def _counts(name: str, value: Any) -> bool:
    if name.startswith("__"):
        written = isinstance(value, types.FunctionType) and value.__code__.co_filename != "<string>"
        return written and name in ("__init__", "__post_init__", "__call__")
    return name != "_abc_impl"

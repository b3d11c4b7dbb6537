"""A class or function that was handed over as an object, as from a notebook, and may have no file."""

import dis
import hashlib
import sys
import sysconfig
import types
from bisect import bisect_left
from functools import cached_property, partial
from typing import Any

import cloudpickle
import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
# So that no hash changes when a class of ours moves.
_FORMAT_1_MODULES = {f"bips_core.interface.{name}": f"bips_core.{name}" for name in ("model", "parameters")}


def _is_users(thing: Any) -> bool:
    """Whether a module, class or function is the user's own, which workers may not be able to import."""
    name = thing.__name__ if isinstance(thing, types.ModuleType) else getattr(thing, "__module__", None) or ""
    if name.partition(".")[0] in ("bips_core", *sys.stdlib_module_names):
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not (file.startswith(_INSTALLED) or "site-packages" in file)


def fingerprint(thing: Any, literal: bool = False) -> str:
    """A hash of a value or of its code, with the user's functions and the values that it refers to.

    The `literal` hash, which stores of format 1 hold, also changes with docstrings and layout.
    """
    return hashlib.sha256("\0".join(_Walk(thing, literal).parts).encode()).hexdigest()


def pickled_by_value(thing: Any) -> bytes:
    own = {name for name in _Walk(thing).modules if name in sys.modules and name != "__main__"}
    modules = [sys.modules[name] for name in own - cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(thing)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Walk:
    """Everything that decides what a class does, as texts that are the same from one process to the next."""

    def __init__(self, thing: Any, literal: bool = False) -> None:
        self.literal = literal
        self.parts: list[str] = []
        self.modules: set[str] = set()
        self._seen: dict[int, Any] = {}
        self._visit(thing)

    def _visit(self, thing: Any, names: tuple[str, ...] = ()) -> None:
        """`names` are those that the referring code uses: of a module, only they matter."""
        if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic):
            self.parts.append(repr(thing))
        elif isinstance(thing, np.ndarray) and thing.dtype != object:
            self.parts.append(f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}")
        elif isinstance(thing, types.ModuleType):
            self.parts.append(thing.__name__)
            if _is_users(thing):
                self.modules.add(thing.__name__)
                self._visit([vars(thing)[name] for name in names if name in vars(thing)])
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for part in self._parts_of(thing):
                self._visit(part, _names(thing.__code__) if isinstance(thing, types.FunctionType) else names)

    def _parts_of(self, thing: Any) -> list[Any]:
        if isinstance(thing, list | tuple | np.ndarray):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, dict):
            return list(thing.items())
        if isinstance(thing, types.CodeType):
            return [thing.co_code, thing.co_names, thing.co_consts] if self.literal else _instructions(thing)
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if not isinstance(thing, type | types.FunctionType):
            return [type(thing), getattr(thing, "__name__", None), _state_of(thing)]
        if not _is_users(thing):
            # A library's function may be a wrapper round one of the user's.
            module = _FORMAT_1_MODULES.get(thing.__module__, thing.__module__)
            return [module, thing.__qualname__, getattr(thing, "__wrapped__", None)]
        self.modules.add(thing.__module__)
        if isinstance(thing, type):
            members = [(name, value) for name, value in vars(thing).items() if _matters(name, value)]
            return [thing.__bases__, members]
        referred = [thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *referred, *cells]


def _instructions(code: types.CodeType) -> list[Any]:
    """With values in place of indices and offsets, which a docstring or a line break shifts."""
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in ("NOP", "EXTENDED_ARG")]
    place = partial(bisect_left, [step.offset for step in steps])
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    handlers = [[place(at) for at in entry[:3]] for entry in getattr(bytecode, "exception_entries", ())]
    parts: list[Any] = [repr((arguments, handlers))]
    for step in steps:
        if step.opcode in dis.hasconst:
            value = code.co_consts[step.arg or 0]
            parts += [step.opname, value if isinstance(value, types.CodeType | frozenset) else repr(value)]
        else:
            parts += [step.opname, repr(place(step.argval) if step.opcode in dis.hasjrel else step.argval)]
    return parts


def _state_of(thing: Any) -> Any:
    """What pickling would keep of an object, less the caches and generators that change as it is used."""
    for wrapped in ("fget", "py_func", "pyfunc", "__wrapped__"):  # properties, numba, vectorize, caches
        if wrapped in dir(thing):
            return getattr(thing, wrapped)
    if isinstance(thing, cached_property):
        return thing.func
    if hasattr(thing, "to_numpy"):
        return [np.asarray(part) for part in (thing, *getattr(thing, "axes", ()))]
    if isinstance(thing, np.random.RandomState | np.random.Generator):
        return None
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        return None
    return (
        reduced
        if isinstance(reduced, str)
        else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
    )


def _matters(name: str, value: Any) -> bool:
    if name.startswith("__"):  # of these, only constructors that the user wrote
        written = isinstance(value, types.FunctionType) and value.__code__.co_filename != "<string>"
        return written and name in ("__init__", "__post_init__", "__call__")
    return name != "_abc_impl"


def _names(code: types.CodeType) -> tuple[str, ...]:
    inner = (name for const in code.co_consts if isinstance(const, types.CodeType) for name in _names(const))
    return (*code.co_names, *inner)

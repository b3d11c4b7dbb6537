"""Hash and ship a class or function that was given as an object, as from a notebook, and may have no file."""

import dis
import hashlib
import importlib.util
import re
import sys
import types
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from sweeps.spec.code.ownership import can_be_sent, is_installed, is_users

_DESCRIPTIONS = ("__repr__", "__str__", "__annotate__", "__annotate_func__")
_SCOPING = re.compile("NOP|EXTENDED_ARG|PUSH_NULL|FREE_VARS|MAKE_|CLOSURE|BUILD_TUPLE|FUNCTION_ATTRIBUTE")
# What a wrapper does is decided by these attributes. The others are caches, or copy its function's docstring.
_WRAPPERS = {
    "fget": ("fset",),
    "py_func": (),
    "pyfunc": ("otypes", "excluded", "signature"),
    "__wrapped__": (),
}


def fingerprint(thing: Any) -> str:
    """A hash of a value or of its code, with the user's functions and the values that it refers to."""
    return ObjectHash(thing).digest


def pickled_by_value(thing: Any, walk: "ObjectHash") -> bytes:
    """A pair: the object, and by name the user's modules that it imports only when it is called."""
    late = {name: module for name, (module, _) in walk.late.items()}
    own = {name for name in walk.modules if name in sys.modules and name != "__main__"}
    modules = [sys.modules[name] for name in own - cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):  # a module may hold what cannot be pickled; workers then import it
            return cloudpickle.dumps((thing, late))
        return cloudpickle.dumps((thing, {}))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class ObjectHash:
    """A hash of everything that decides what an object does, the same from one process to the next.

    Each object's hash is made from those of its parts, so it shows how they nest and which of them repeat.
    """

    def __init__(self, thing: Any) -> None:
        self.modules: set[str] = set()
        self.wrappers: list[Any] = []  # such as compiled functions; each after those that it refers to
        self.late: dict[str, tuple[types.ModuleType, tuple[str, ...]]] = {}  # with the names that may be used
        self._seen: dict[Any, tuple[str, Any]] = {}  # with the object, so that no other gets its id
        self.digest = self._digest(thing, (), 0)

    def late_imports(self) -> dict[str, str]:
        """A hash for each of the user's modules that the code imports only when it is called."""
        found: dict[str, str] = {}
        while unseen := [name for name in self.late if name not in found]:
            found |= {name: self._digest(*self.late[name], 0) for name in unseen}
        return found

    def _digest(self, thing: Any, names: tuple[str, ...], depth: int) -> str:
        """`names` are those that the referring code uses: of a module, only they matter."""
        if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic):
            return _hash(repr(thing).encode())
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return _hash(f"{thing.dtype}{thing.shape}{_hash(thing.tobytes())}".encode())
        key = (id(thing), names) if isinstance(thing, types.ModuleType) else id(thing)
        if key not in self._seen:
            self._seen[key] = f"the enclosing object {depth}", thing
            names = names_in(thing.__code__) if isinstance(thing, types.FunctionType) else names
            digests = [type(thing).__name__]
            for part in self._parts_of(thing, names):
                digests.append(self._digest(part, names, depth + 1))
            self._seen[key] = _hash(" ".join(digests).encode()), thing
            if callable(thing) and not isinstance(thing, type | types.FunctionType):
                self.wrappers.append(thing)
        return self._seen[key][0]

    def _parts_of(self, thing: Any, names: tuple[str, ...]) -> list[Any]:
        if type(thing) in (list, tuple) or isinstance(thing, np.ndarray):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if type(thing) in (dict, types.MappingProxyType):
            return list(thing.items())
        if isinstance(thing, types.CodeType):
            return _instructions(thing)
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if not isinstance(thing, type | types.FunctionType | types.ModuleType):
            return [type(thing), getattr(thing, "__name__", None), _state_of(thing)]
        module = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__
        if not is_users(thing):  # a library's function may be a wrapper round one of the user's
            name = None if isinstance(thing, types.ModuleType) else thing.__qualname__
            home = "bips_core" if name and module.startswith("bips_core.") else module  # ours may move
            return [home, name, vars(thing).get("__wrapped__")]
        self.modules.add(module)
        if isinstance(thing, types.ModuleType):
            return [module, *(vars(thing)[name] for name in names if name in vars(thing))]
        if isinstance(thing, type):
            return [type(thing), thing.__bases__, *(item for item in vars(thing).items() if _matters(*item))]
        return self._parts_of_function(thing, names)

    def _parts_of_function(self, thing: types.FunctionType, names: tuple[str, ...]) -> list[Any]:
        imported = list(_imported_by(thing.__code__))
        for late in late_modules(thing.__code__):
            self.late[late.__name__] = late, (*self.late.get(late.__name__, (late, ()))[1], *names)
        return [
            *(thing.__code__, thing.__defaults__, thing.__kwdefaults__),
            [thing.__globals__[name] for name in names if name in thing.__globals__],
            [cell.cell_contents for cell in thing.__closure__ or ()],
            [item for item in vars(thing).items() if not item[0].startswith("_")],
            *imported,
        ]


class LooseObjectHash(ObjectHash):
    """For comparing an object with a copy that was defined again from its text, in this process.

    It ignores which module a definition is in, and whether a name is a global or in an enclosing function.
    """

    def _parts_of(self, thing: Any, names: tuple[str, ...]) -> list[Any]:
        if isinstance(thing, types.CodeType):
            steps = (step for step in dis.get_instructions(thing) if not _SCOPING.search(step.opname))
            # Newer Pythons hand an inner function its variables by LOAD_FAST.
            steps = (
                s
                for s in steps
                if not ("LOAD_FAST" in s.opname and s.argval in thing.co_freevars + thing.co_cellvars)
            )
            shown = (dis.hasconst, dis.hasname, dis.haslocal, dis.hasfree, dis.hascompare)
            return [
                step.argval
                if any(step.opcode in kind for kind in shown)
                else step.argrepr * (step.opname == "BINARY_OP") or step.opname
                for step in steps
            ]
        parts = super()._parts_of(thing, names)
        return parts[1:] if isinstance(thing, types.ModuleType) and is_users(thing) else parts

    def _parts_of_function(self, thing: types.FunctionType, names: tuple[str, ...]) -> list[Any]:
        read = {
            name: thing.__globals__[name] for name in global_names(thing.__code__) & thing.__globals__.keys()
        }
        cells = (cell.cell_contents for cell in thing.__closure__ or ())
        read |= dict(zip(thing.__code__.co_freevars, cells, strict=True))
        # The methods that `dataclass` writes read their annotations, which may be types or text.
        values = [read[name] for name in sorted(read) if not name.startswith(("_type_", "__dataclass_type_"))]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, values]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _imported_by(code: types.CodeType) -> Iterator[types.ModuleType]:
    """The user's modules in a function's own import statements. Stores hold a hash that covers these."""
    for name in (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"):
        with suppress(Exception):  # the call itself reports an import that fails
            found = importlib.util.find_spec(name.partition(".")[0])
            if found and not is_installed(name, found.origin or ""):
                yield importlib.import_module(name)


def late_modules(code: types.CodeType) -> Iterator[types.ModuleType]:
    """All the user's modules and packages that code imports by name when it runs, also by `import_module`."""
    texts = [const for const in code.co_consts if isinstance(const, str)]
    names = texts if {"import_module", "__import__"} & set(code.co_names) else []
    base = ""
    for step in dis.get_instructions(code):
        if step.opname in ("IMPORT_NAME", "IMPORT_FROM"):
            base = step.argval if step.opname == "IMPORT_NAME" else base
            names.append(base if step.opname == "IMPORT_NAME" else f"{base}.{step.argval}")
        elif isinstance(step.argval, types.CodeType):
            yield from late_modules(step.argval)
    for name in names:
        with suppress(Exception):  # the call itself reports an import that fails
            found = importlib.util.find_spec(name.partition(".")[0])
            file = found and (found.origin or "bare/__init__.py")  # a package may be a bare folder
            if file and not is_installed(name, file) and can_be_sent(Path(file)):
                yield from map(importlib.import_module, accumulate(name.split("."), "{}.{}".format))


def global_names(code: types.CodeType) -> set[str]:
    """The names that code reads and does not itself define, inner functions and classes included."""
    found, stored = set(), set()
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME":
            stored.add(step.argval)
        elif step.opname.endswith(("LOAD_GLOBAL", "LOAD_NAME", "OR_GLOBALS")) and step.argval not in stored:
            found.add(step.argval)
        elif isinstance(step.argval, types.CodeType):
            found |= global_names(step.argval)
    return found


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
    for wrapped, settings in _WRAPPERS.items():
        if wrapped in dir(thing) and not is_users(type(thing)):
            return [getattr(thing, name, None) for name in (wrapped, *settings)]
    if isinstance(thing, cached_property):
        return thing.func
    if hasattr(thing, "to_numpy"):
        labels = thing.coords.values() if hasattr(type(thing), "coords") else getattr(thing, "axes", ())
        return [
            (getattr(type(part), "dims", None) and part.dims, np.asarray(part)) for part in (thing, *labels)
        ]
    return pickled_state(thing)


def pickled_state(thing: Any) -> Any:
    """What pickling would keep of an object, unless it is a generator, which changes as it is used."""
    if isinstance(thing, np.random.RandomState | np.random.Generator):
        return None
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(reduced, str):
        return reduced
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def _matters(name: str, value: Any) -> bool:
    """Of the special names only methods do, among them the constructor that holds a dataclass's factories."""
    if name.startswith("__"):
        return (
            isinstance(value, types.FunctionType | staticmethod | classmethod) and name not in _DESCRIPTIONS
        )
    return name != "_abc_impl"


def names_in(code: types.CodeType) -> tuple[str, ...]:
    inner = (names_in(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return sum(inner, code.co_names)

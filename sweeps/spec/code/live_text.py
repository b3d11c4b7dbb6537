"""Write Python files that define a live class or function again, for a store to keep.

Each definition is copied from its script or notebook cell, and each value that it reads is written out as it
is now. The files are then run, and compared with the object, so that a store knows whether they are true.
"""

import ast
import dataclasses
import functools
import keyword
import linecache
import math
import re
import sys
import types
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweeps.spec.code.importing import UserProgram
from sweeps.spec.code.live import LooseObjectHash, global_names, late_modules, names_in
from sweeps.spec.code.modules import ModuleText
from sweeps.spec.code.ownership import is_users

_MOST_ENTRIES = 50_000  # of one array or list
_HEADER = "# Written by bips from objects that were given in Python, with the values that they then read.\n"
# A constructor may read or write files, and its arguments are not known.
_RESTORED = """
def _restored(cls, attributes):
    instance = object.__new__(cls)
    vars(instance).update(attributes)
    return instance

"""


@dataclass(frozen=True)
class Text:
    name: str  # of the definition, in the first file
    files: dict[str, str]  # by relative path
    gaps: tuple[str, ...] = ()  # what the files lack, in words for the user


def text_of(thing: Any) -> Text:
    name = getattr(thing, "__name__", "")
    name = name if name.isidentifier() and not keyword.iskeyword(name) else "function"
    writer = _Writer(getattr(thing, "__module__", None) if is_users(thing) else None, f"my_{name.lower()}")
    writer.bind(writer.main, name, thing)
    program = UserProgram("", writer.modules(), is_open=False)
    gaps = writer.gaps
    if not gaps and not _defines(program, name, thing):
        gaps = [f"{name} differs from its source text, as after a later edit or assignment"]
    return Text(name, program.texts(), tuple(gaps))


def _defines(program: UserProgram, name: str, thing: Any) -> bool:
    try:
        return (
            LooseObjectHash(getattr(program.module(program.main), name)).digest
            == LooseObjectHash(thing).digest
        )
    except Exception:
        return False


class _NoText(Exception):
    """Its message describes a value that cannot be written as Python."""


@dataclass
class _File:
    name: str
    statements: list[str] = field(default_factory=list)
    bound: dict[str, Any] = field(default_factory=dict)


class _Writer:
    """There is a file for each of the user's modules, with only what is needed of it."""

    def __init__(self, home: str | None, stem: str) -> None:
        self.main = _File(stem)
        self.files = {home or "__main__": self.main}
        self.gaps: list[str] = []

    def modules(self) -> dict[str, ModuleText]:
        found = {}
        for file in self.files.values():
            is_package = any(other.name.startswith(f"{file.name}.") for other in self.files.values())
            path = file.name.replace(".", "/") + ("/__init__.py" if is_package else ".py")
            text = (
                _HEADER + "from __future__ import annotations\n\n" + "".join(file.statements).strip() + "\n"
            )
            found[file.name] = ModuleText(f"<kept>/{path}", text)
        return found

    def file(self, module: str) -> _File:
        if module not in self.files:
            if "." in module:
                self.file(module.rpartition(".")[0])
            self.files[module] = _File("my_script" if module == "__main__" else module)
        return self.files[module]

    def bind(self, file: _File, name: str, value: Any, attributes: tuple[str, ...] = ()) -> None:
        """Give `name` this value in the file. Of a module, the code may use any of the `attributes`."""
        if name not in file.bound:
            file.bound[name] = value
            try:
                file.statements.append(self._statement(file, name, value) + "\n")
            except Exception as error:  # a user's object may do anything when it is looked at
                what = error if isinstance(error, _NoText) else f"of type {type(value).__name__}"
                self.gaps.append(f"{name} ({what}) is not defined")
                file.statements.append(f"# Define {name} here ({what}).\n")
        if isinstance(value, types.ModuleType):
            self._bind_attributes(file, value, attributes)

    def _bind_attributes(self, file: _File, module: types.ModuleType, attributes: tuple[str, ...]) -> None:
        for name in (name for name in attributes if name in vars(module) and not name.startswith("__")):
            value = vars(module)[name]
            if isinstance(value, types.ModuleType) and value.__name__ == f"{module.__name__}.{name}":
                line = f"import {value.__name__}\n"
                if line not in file.statements and not value.__name__.startswith(("numpy.", "scipy.")):
                    file.statements.append(line)  # those two import their own parts
                if is_users(value):
                    self.file(value.__name__)
                self._bind_attributes(file, value, attributes)
            elif is_users(module):
                self.bind(self.file(module.__name__), name, value, attributes)

    def _statement(self, file: _File, name: str, value: Any) -> str:
        if isinstance(value, types.ModuleType):
            module = self.file(value.__name__).name if is_users(value) else value.__name__
            return f"import {module}{f' as {name}' * (module != name)}"
        if (inner := _unwrapped(value)) and is_users(inner):
            if (home := self.file(inner.__module__)) is not file and inner.__name__.isidentifier():
                self.bind(home, inner.__name__, value)
                return f"from {home.name} import {inner.__name__}{f' as {name}' * (inner.__name__ != name)}"
            if name == inner.__name__:
                return f"\n\n{self._definition(file, value, inner)}\n\n"
        elif place := _library_place(value):
            return f"from {place[0]} import {place[1]}{f' as {name}' * (place[1] != name)}"
        return f"{name} = {self._expression(file, value)}"

    def _named(self, file: _File, name: str, value: Any) -> str:
        while file.bound.get(name, value) is not value:
            name += "_"
        self.bind(file, name, value)
        return name

    def _expression(self, file: _File, value: Any) -> str:
        each = functools.partial(self._expression, file)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcU":
            if value.size > _MOST_ENTRIES:
                raise _NoText(f"an array of over {_MOST_ENTRIES:,} entries")
            array = f"{self._named(file, 'np', np)}.array({each(value.tolist())}, {str(value.dtype)!r})"
            return array + "[()]" * isinstance(value, np.generic)
        if type(value) is float and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or type(value) in (bool, int, float, complex, str, bytes, range, slice):
            return repr(value)
        if type(value) in (list, tuple, set, frozenset, dict) and len(value) <= _MOST_ENTRIES:
            if isinstance(value, dict):
                return f"{{{', '.join(f'{each(key)}: {each(entry)}' for key, entry in value.items())}}}"
            entries = f"[{', '.join(map(each, value))}]"
            return entries if isinstance(value, list) else f"{type(value).__name__}({entries})"
        if (inner := _unwrapped(value)) and is_users(inner):
            if inner.__name__ == "<lambda>":
                return self._definition(file, value, inner)
            return self._named(file, inner.__name__, value)
        if place := _library_place(value):
            return self._named(file, place[1], value)
        if isinstance(value, types.MethodType):
            return f"{each(value.__self__)}.{value.__name__}"
        if is_users(type(value)) and hasattr(value, "__dict__") and not _is_plain_dataclass(value):
            if _RESTORED not in file.statements:
                file.statements.append(_RESTORED)
            return f"_restored({each(type(value))}, {each(vars(value))})"
        function, given, named = _call_that_makes(value)
        arguments = [*map(each, given), *(f"{key}={each(entry)}" for key, entry in named.items())]
        return f"{each(function)}({', '.join(arguments)})"

    def _definition(self, file: _File, value: Any, inner: Any) -> str:
        """Its source, once all that it names has been bound."""
        text = _source_text(inner)
        code = compile(text, "<kept>", "exec", dont_inherit=True)
        scope = dict(vars(sys.modules[inner.__module__])) if inner.__module__ in sys.modules else {}
        for function in _functions_of(inner):
            scope |= function.__globals__
        for function in _functions_of(inner):
            for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
                with suppress(ValueError):  # a cell that is still empty
                    scope[name] = cell.cell_contents
        for name in sorted(global_names(code)):
            if name in scope and not name.startswith("__"):
                self.bind(file, name, scope[name], names_in(code))
        for module in late_modules(code):
            self.file(module.__name__)
            self._bind_attributes(file, module, names_in(code))
        if value is not inner and not text.startswith("@"):
            raise _NoText("a function that was wrapped without a decorator")
        return text


def _unwrapped(value: Any) -> Any:
    """The class or function whose definition made `value`, if there is one."""
    while not isinstance(value, type) and (
        wrapped := [name for name in ("py_func", "pyfunc", "__wrapped__") if name in dir(value)]
    ):
        value = getattr(value, wrapped[0])
    return value if isinstance(value, type | types.FunctionType) else None


def _library_place(value: Any) -> tuple[str, str] | None:
    """The shortest module that a library's class, function or distribution can be imported from."""
    names = [name for key in ("__name__", "name") if isinstance(name := getattr(value, key, None), str)]
    home = getattr(value, "__module__", None) or type(value).__module__
    parents = [home.rsplit(".", k)[0] for k in range(home.count("."), -1, -1)]
    for module in (*parents, "scipy.special"):  # whose functions name no module
        for name in names:
            if getattr(sys.modules.get(module), name, None) is value and not is_users(sys.modules[module]):
                return module, name
    return None


def _is_plain_dataclass(value: Any) -> bool:
    return dataclasses.is_dataclass(value) and not hasattr(value, "__post_init__")


def _call_that_makes(value: Any) -> tuple[Any, Any, dict[str, Any]]:
    if isinstance(value, functools.partial):
        return functools.partial, (value.func, *value.args), value.keywords
    if _is_plain_dataclass(value):
        return type(value), (), {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, types.SimpleNamespace):
        return type(value), (), vars(value)
    raise _NoText(f"of type {type(value).__name__}")


def _functions_of(definition: Any) -> list[types.FunctionType]:
    """The function itself, or the methods that are written in a class."""
    if not isinstance(definition, type):
        return [definition]
    members = (getattr(m, "fget", None) or getattr(m, "func", m) for m in vars(definition).values())
    functions = (f for f in map(_unwrapped, members) if isinstance(f, types.FunctionType))
    return [f for f in functions if f.__code__.co_qualname.startswith(f"{definition.__qualname__}.")]


def _source_text(definition: Any) -> str:
    """Unlike `inspect.getsource`, this also finds a class in a notebook, and a lambda within a line."""
    codes = [function.__code__ for function in _functions_of(definition)]
    module_file = getattr(sys.modules.get(definition.__module__), "__file__", None)
    for filename in [codes[0].co_filename] if codes else [module_file] if module_file else _cells():
        with suppress(SyntaxError, ValueError):
            lines = linecache.getlines(filename)
            for node in ast.walk(ast.parse("".join(lines))):
                if isinstance(node, ast.Lambda | ast.FunctionDef | ast.ClassDef):
                    first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
                    spans = not codes or first <= codes[0].co_firstlineno <= (node.end_lineno or first)
                    if spans and getattr(node, "name", "<lambda>") == definition.__name__:
                        if isinstance(node, ast.Lambda):
                            return f"({ast.unparse(node)})"
                        indent = re.compile(rf"^[ \t]{{{node.col_offset}}}", re.MULTILINE)
                        return indent.sub("", "".join(lines[first - 1 : node.end_lineno])).rstrip()
    raise _NoText("Python has not kept its source")


def _cells() -> list[str]:
    """A notebook's, from the latest to the earliest."""
    return [name for name, entry in reversed(linecache.cache.items()) if entry[1:2] == (None,)]

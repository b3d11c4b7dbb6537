"""Code in a form that travels to workers, which share no disk with the driver."""

import ast
import builtins
import hashlib
import importlib.util
import linecache
import os
import pickle
import sys
import threading
import traceback
import types
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from bips_core.errors import suggestion
from bips_core.models import MODELS
from sweeps.errors import InputError
from sweeps.spec.code.format_1 import literal_fingerprint
from sweeps.spec.code.live import fingerprint, pickled_by_value
from sweeps.spec.code.syntax import syntax_digest

_loading = threading.RLock()
_modules: dict[tuple[str, str], types.ModuleType] = {}  # by reading and name
# Unpickling a class in the process that pickled it would overwrite the user's own methods with copies, whose
# globals are frozen. So that process uses the class itself, by its digest.
_live: WeakValueDictionary[str, Any] = WeakValueDictionary()


@dataclass(frozen=True)
class Source:
    """A built-in model's name, a file's text with the neighbours it imports, or a pickled object."""

    key: str  # of the spec
    name: str
    digest: str  # of what it does
    literal_digest: str  # of how it is written
    files: dict[str, tuple[str, str]] = field(default_factory=dict)  # module: (path, text); its own first
    pickled: bytes | None = None
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)

    def load(self) -> Any:
        if self.pickled is not None:
            return _live.get(self.digest) or pickle.loads(self.pickled)
        return getattr(self.module(), self.name) if self.files else MODELS[self.name]

    def module(self) -> types.ModuleType:
        with _loading:
            return self._module(next(iter(self.files)))

    def _module(self, name: str) -> types.ModuleType:
        """Each reading of a spec runs the files afresh, since they may read others that have changed."""
        if (self.reading, name) in _modules:
            return _modules[self.reading, name]
        path, text = self.files[name]
        # numba's cache of a user's function finds its module again by name, in another process.
        unique = f"_bips_{hashlib.sha256(os.path.abspath(path).encode()).hexdigest()[:16]}_{name}"
        module = _modules[self.reading, name] = sys.modules[unique] = types.ModuleType(unique)
        vars(module).update(__file__=path, __builtins__=vars(builtins) | {"__import__": self._import})
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException as error:
            del _modules[self.reading, name]
            if isinstance(error, InputError | KeyboardInterrupt):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == path]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(f"{self.key}: {place}: {type(error).__name__}: {error}") from error
        return module

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        if level == 0 and name in self.files and self.files[name][0] != (globals or {}).get("__file__"):
            with _loading:
                return self._module(name)
        return builtins.__import__(name, globals, locals, fromlist, level)


def live_source(key: str, name: str, thing: Any) -> Source:
    try:
        pickled = pickled_by_value(thing)
    except Exception as error:
        raise InputError(f"{key}: {name} cannot be sent to workers ({error}); put it in a file") from None
    digest = fingerprint(thing)
    with suppress(TypeError):  # an object with slots has no weak reference, and is unpickled instead
        _live[digest] = thing
    return Source(key, name, digest, literal_fingerprint(thing), pickled=pickled)


def file_source(
    key: str, folder: Path, file: str, name: str, kind: str, is_of_kind: Callable[[Any], bool]
) -> Source:
    files: dict[str, tuple[str, str]] = {}
    _gather(key, folder / Path(file.replace("\\", "/")).expanduser(), files)
    name, texts = name.strip(), {module: text for module, (_, text) in files.items()}
    literal = hashlib.sha256("\0".join(texts.values()).encode()).hexdigest()
    source = Source(key, name, syntax_digest(name, texts), literal, files)
    module = source.module()
    if name not in (found := [known for known, value in vars(module).items() if is_of_kind(value)]):
        raise InputError(f'{key}: {module.__file__} has no {kind} "{name}"; {suggestion(name, found)}')
    return source


def _gather(key: str, path: Path, files: dict[str, tuple[str, str]]) -> None:
    """Read a file, and then the files beside it that it imports."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{key}: {path} is not a Python file")
        text = importlib.util.decode_source(path.read_bytes())
        tree = ast.parse(text, str(path))
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror})") from None
    except InputError:
        raise
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{key}: {path} is not valid Python: {error}") from None
    files[path.stem] = (str(path), text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
            for name in names:
                neighbour = path.with_name(f"{name}.py")
                if name not in files and name not in ("bips_core", "numpy", "scipy") and neighbour.is_file():
                    _gather(key, neighbour, files)

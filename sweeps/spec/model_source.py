"""A model's code in a form that travels to workers, which share no disk with the driver."""

import ast
import builtins
import hashlib
import importlib.util
import linecache
import pickle
import sys
import threading
import traceback
import types
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from bips_core.errors import suggestion
from bips_core.interface.model import Chain, Diffusion, Model
from bips_core.models import MODELS
from sweeps.errors import InputError
from sweeps.spec.live_class import fingerprint, pickled_by_value

_loading = threading.RLock()
# Unpickling a class in the process that pickled it would overwrite the user's own methods with copies, whose
# globals are frozen. So that process uses the class itself, by its digest.
_live: WeakValueDictionary[str, type] = WeakValueDictionary()


@dataclass(frozen=True)
class ModelSource:
    """A built-in model's name, a file's text with the neighbours it imports, or a pickled class."""

    name: str
    digest: str
    files: dict[str, tuple[str, str]] = field(default_factory=dict)  # module: (path, text); the model's first
    pickled: bytes | None = None
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)

    def load(self) -> type:
        if self.pickled is not None:
            return _live.get(self.digest) or pickle.loads(self.pickled)
        if not self.files:
            return MODELS[self.name]
        with _loading:
            module = self._module(next(iter(self.files)))
        found = {name: value for name, value in vars(module).items() if _is_model(value)}
        if self.name not in found:
            problem = (
                "no class" if not hasattr(module, self.name) else "no bips_core.Model, Diffusion or Chain"
            )
            raise InputError(
                f'model.name: {module.__file__} has {problem} "{self.name}"; {suggestion(self.name, found)}'
            )
        return found[self.name]

    def _module(self, name: str) -> types.ModuleType:
        """Each reading of a spec runs the files afresh, since they may read others that have changed."""
        unique = f"_bips_model_{self.reading}_{name}"
        if unique in sys.modules:
            return sys.modules[unique]
        path, text = self.files[name]
        module = sys.modules[unique] = types.ModuleType(unique)
        vars(module).update(__file__=path, __builtins__=vars(builtins) | {"__import__": self._import})
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException as error:
            del sys.modules[unique]
            if isinstance(error, InputError | KeyboardInterrupt):
                raise
            lines = [
                frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path
            ]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(f"model.name: {place}: {type(error).__name__}: {error}") from error
        return module

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        if level == 0 and name in self.files and self.files[name][0] != (globals or {}).get("__file__"):
            with _loading:
                return self._module(name)
        return builtins.__import__(name, globals, locals, fromlist, level)


def find_model(name: Any, folder: Path) -> ModelSource:
    if isinstance(name, type) and name in MODELS.values():
        name = next(key for key, built_in in MODELS.items() if built_in is name)
    if _is_model(name):
        _live[digest := fingerprint(name)] = name
        return ModelSource(name.__name__, digest, pickled=pickled_by_value(name))
    if not isinstance(name, str):
        raise InputError('model.name: must name a built-in model, or your own as in "my_model.py:Growth"')
    file, _, class_name = name.rpartition(":")
    if not file or class_name.endswith(".py"):
        if name.endswith(".py"):
            raise InputError(f'model.name: name the class too, as in "{name}:MyModel"')
        built_in = name.strip().lower()
        if built_in not in MODELS:
            raise InputError(f'model.name: unknown model "{name}"; {suggestion(name, MODELS)}')
        return ModelSource(built_in, hashlib.sha256(built_in.encode()).hexdigest())
    files: dict[str, tuple[str, str]] = {}
    _gather(folder / Path(file.replace("\\", "/")).expanduser(), files)
    texts = "\0".join(text for _, text in files.values())
    return ModelSource(class_name.strip(), hashlib.sha256(texts.encode()).hexdigest(), files)


def _gather(path: Path, files: dict[str, tuple[str, str]]) -> None:
    """Read a file, and then the files beside it that it imports."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"model.name: {path} is not a Python file")
        text = importlib.util.decode_source(path.read_bytes())
        tree = ast.parse(text, str(path))
    except OSError as error:
        raise InputError(f"model.name: {path} cannot be read ({error.strerror})") from None
    except InputError:
        raise
    except (SyntaxError, ValueError) as error:
        raise InputError(f"model.name: {path} is not valid Python: {error}") from None
    files[path.stem] = (str(path), text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in (
                [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            ):
                neighbour = path.with_name(f"{name}.py")
                if name not in files and name not in ("bips_core", "numpy", "scipy") and neighbour.is_file():
                    _gather(neighbour, files)


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model | Diffusion | Chain)

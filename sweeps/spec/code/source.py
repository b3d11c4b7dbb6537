"""A model or function that a spec names, in a form that is hashed, sent to workers and kept in a store."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from bips_core.errors import suggestion
from bips_core.models import MODELS
from sweeps.errors import InputError
from sweeps.spec.code import compiled
from sweeps.spec.code.format_1 import literal_fingerprint
from sweeps.spec.code.importing import UserProgram
from sweeps.spec.code.live import ObjectHash, pickled_by_value
from sweeps.spec.code.live_text import Text, text_of
from sweeps.spec.code.modules import with_neighbours
from sweeps.spec.code.syntax import class_body_digest, module_digest, syntax_digest

compiled.key_numba_cache_by_values()


@dataclass(frozen=True)
class Source:
    """A built-in model, which needs only its name. A user's code is one of the subclasses."""

    key: str  # of the spec
    name: str
    digest: str  # of what it does
    literal_digest: str  # of how it is written

    def load(self) -> Any:
        return MODELS[self.name]

    def close(self) -> None:
        """Called once the spec has passed its checks, after which no more code is read."""

    def imports(self) -> dict[str, str]:
        """For each module, a hash of what importing it does that `digest` does not cover."""
        return {}

    @property
    def text(self) -> Text | None:
        """What a store keeps."""
        return None


@dataclass(frozen=True)
class FileSource(Source):
    program: UserProgram
    neighbours: tuple[str, ...]  # the modules that `digest` covers

    def load(self) -> Any:
        return getattr(self.program.module(self.program.main), self.name)

    def close(self) -> None:
        self.program.close()

    def imports(self) -> dict[str, str]:
        own = {
            name: module_digest(file.text)
            for name, file in self.program.files.items()
            if name not in self.neighbours
        }
        own[CLASS_BODIES] = class_body_digest(self.program.files[self.program.main].text)
        return own | dict.fromkeys(self.program.imported_libraries(), LIBRARY)

    @property
    def text(self) -> Text:
        return Text(self.name, self.program.texts())


LIBRARY = "not the user's own"  # in place of a module's hash
CLASS_BODIES = "its own classes"  # in place of a module's name

# Unpickling a class in the process that pickled it would overwrite the user's own methods with copies, whose
# globals are frozen. So that process uses the class itself, by its digest.
_live: WeakValueDictionary[str, Any] = WeakValueDictionary()


@dataclass(frozen=True)
class LiveSource(Source):
    """An object, as from a notebook. It is pickled with the modules that it imports when it is called."""

    pickled: bytes
    late_imports: dict[str, str] = field(default_factory=dict)

    def load(self) -> Any:
        if thing := _live.get(self.digest + str(self.late_imports)):
            return thing
        thing, modules = pickle.loads(self.pickled)
        if self.digest + str(self.late_imports) not in _pickled_here:
            sys.modules.update(modules)
        return thing

    def imports(self) -> dict[str, str]:
        return self.late_imports

    @property
    def text(self) -> Text:
        return text_of(self.load())


_pickled_here: set[str] = set()


def live_source(key: str, name: str, thing: Any) -> Source:
    try:
        walk = ObjectHash(thing)
        late_imports = walk.late_imports()
        compiled.refresh(walk.wrappers)
        pickled = pickled_by_value(thing, walk)
    except Exception as error:
        raise InputError(f"{key}: {name} cannot be sent to workers ({error}); put it in a file") from None
    _pickled_here.add(known := walk.digest + str(late_imports))
    with suppress(TypeError):  # an object with slots has no weak reference, and is unpickled instead
        _live[known] = thing
    return LiveSource(key, name, walk.digest, literal_fingerprint(thing), pickled, late_imports)


def file_source(
    key: str, folder: Path, file: str, name: str, kind: str, is_of_kind: Callable[[Any], bool]
) -> Source:
    """The definition `name` in `file`. Errors call it a `kind`, and `is_of_kind` tells which others are."""
    files = with_neighbours(key, folder / Path(file.replace("\\", "/")).expanduser(), {})
    name, texts = name.strip(), {module: file.text for module, file in files.items()}
    literal = hashlib.sha256("\0".join(texts.values()).encode()).hexdigest()
    program = UserProgram(key, files)
    module = program.module(program.main)
    if name not in (found := [known for known, value in vars(module).items() if is_of_kind(value)]):
        raise InputError(f'{key}: {module.__file__} has no {kind} "{name}"; {suggestion(name, found)}')
    return FileSource(key, name, syntax_digest(name, texts), literal, program, tuple(texts))


def function_source(key: str, folder: Path, entry: str) -> Source:
    """From an entry of the spec such as "mine.py:my_function"."""
    file, _, name = entry.strip().rpartition(":")
    if not file or name.endswith(".py"):
        raise InputError(f'{key}: name the function too, as in "{entry}:my_{key.rpartition(".")[2]}"')
    return file_source(key, folder, file, name, "function", lambda f: callable(f) and not isinstance(f, type))

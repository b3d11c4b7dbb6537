"""Run a user's files from their text, so that what runs is what was hashed, on the driver and on workers."""

import builtins
import hashlib
import importlib
import importlib.machinery
import importlib.util
import linecache
import os
import sys
import threading
import traceback
import types
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweeps.errors import InputError
from sweeps.spec.code.modules import (
    LIBRARIES,
    ModuleText,
    absolute_name,
    find_in,
    find_own,
    imported_names,
    read_module,
)

_loading = threading.RLock()
_modules: dict[tuple[str, str], types.ModuleType] = {}  # by reading and name


@dataclass(eq=False)
class UserProgram:
    """A file and the user's modules that it imports, apart from any that the process has imported itself.

    While the spec is being checked, each module that the code imports is read from the disk. After `close`,
    none is.
    """

    key: str  # of the spec
    files: dict[str, ModuleText]  # by the module's full name; the file that the spec names comes first
    is_open: bool = True
    libraries: set[str] = field(default_factory=set)  # the imported top-level modules that are not the user's
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def main(self) -> str:
        return next(iter(self.files))

    def close(self) -> None:
        """Read what the code imports by name but has not yet needed, as inside a method."""
        seen: set[str] = set()
        while self.is_open and (unseen := [name for name in self.files if name not in seen]):
            for name in unseen:
                for imported in imported_names(self.files[name].text, self._package_of(name)):
                    if not self._has(top := imported.partition(".")[0]):
                        self.libraries.add(top)
                    self._has(imported)
            seen.update(unseen)
        self.is_open = False

    def module(self, name: str) -> types.ModuleType:
        """Each reading of a spec runs the files afresh, since they may read others that have changed."""
        with _loading:
            parent_name, _, last = name.rpartition(".")
            parent = self.module(parent_name) if parent_name and name != self.main else None
            if (self.reading, name) not in _modules:
                module = self._run(name)
                if parent:
                    setattr(parent, last, module)
            return _modules[self.reading, name]

    @property
    def _prefix(self) -> str:
        """Of the modules' names. numba's cache finds a function's module by name, in any process."""
        path = os.path.abspath(self.files[self.main].path)
        return f"_bips_{hashlib.sha256(path.encode()).hexdigest()[:16]}_"

    def _package_of(self, name: str) -> str:
        return "" if name == self.main else name if self.files[name].is_package else name.rpartition(".")[0]

    def _run(self, name: str) -> types.ModuleType:
        path, text, unique = self.files[name].path, self.files[name].text, self._prefix + name
        loader = importlib.machinery.SourceFileLoader(unique, path)  # for `importlib.resources`
        spec = importlib.util.spec_from_file_location(unique, path, loader=loader)
        assert spec is not None
        module = _modules[self.reading, name] = sys.modules[unique] = importlib.util.module_from_spec(spec)
        vars(module).update(__file__=path, __builtins__=vars(builtins) | {"__import__": self._import})
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException as error:
            del _modules[self.reading, name]
            # The importing file may expect an ImportError, and do without the module.
            is_optional = isinstance(error, ImportError) and name != self.main
            if is_optional or isinstance(error, InputError | KeyboardInterrupt):
                raise
            ours = {file.path for file in self.files.values()}
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in ours]
            place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else path
            raise InputError(f"{self.key}: {place}: {type(error).__name__}: {error}") from error
        return module

    def _find(self, name: str) -> Path | None:
        parent, _, last = name.rpartition(".")
        if not last.isidentifier() or name in self.libraries:
            return None
        if not parent:
            return find_own(Path(self.files[self.main].path).parent, name)
        in_package = self._has(parent) and self.files[parent].is_package
        return find_in(Path(self.files[parent].path).parent, last) if in_package else None

    def _has(self, name: str) -> bool:
        if self.is_open and name not in self.files and (path := self._find(name)):
            self.files[name] = read_module(self.key, path)
        return name in self.files

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        importer = (globals or {}).get("__name__", "").removeprefix(self._prefix)
        package = self._package_of(importer) if importer in self.files else ""
        name = absolute_name(name.removeprefix(self._prefix), level, package)
        if not name:  # from . import neighbour
            return types.SimpleNamespace(**{each: self._import_module(each) for each in fromlist})
        top = name.partition(".")[0]
        if top == importer == self.main or not self._has(top):  # a file may be named as a library is
            if top != importer:
                self._check_not_missed(top)
            found = builtins.__import__(name, globals, locals, fromlist)
            self.libraries.add(top)
            return self._importlib() if found is importlib else found
        if not self._has(name):
            self._check_not_missed(name)
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if fromlist == []:  # from C, as when a pickle is loaded, which then looks in `sys.modules`
            with suppress(ImportError):
                builtins.__import__(name)
        module = self.module(name)
        for each in getattr(module, "__all__", ()) if "*" in (fromlist or ()) else fromlist or ():
            if not hasattr(module, each) and self._has(f"{name}.{each}"):
                self.module(f"{name}.{each}")
        return module if fromlist else self.module(top)

    def _check_not_missed(self, name: str) -> None:
        if not self.is_open and self._find(name):
            raise InputError(
                f"{name} is imported by a computed name, and only after the run has begun, so it has been"
                f" neither hashed nor sent to the workers; add `import {name}` to {self.main}.py"
            )

    def _import_module(self, name: str, package: str | None = None) -> types.ModuleType:
        name = importlib.util.resolve_name(name, package)
        return self._import(name, fromlist=("__name__",))

    def _importlib(self) -> types.ModuleType:
        """A stand-in whose `import_module` also goes by this program's files."""
        module = types.ModuleType("importlib")
        vars(module).update(vars(importlib), import_module=self._import_module, __import__=self._import)
        vars(module)["__getattr__"] = lambda name: getattr(importlib, name)
        return module

    def imported_libraries(self) -> list[str]:
        """Those that a module of the user's could take the place of, or be replaced by."""
        return sorted(self.libraries - {"", *LIBRARIES, *sys.stdlib_module_names, *self.files})

    def texts(self) -> dict[str, str]:
        """By the path that each file has in a folder that holds them all."""
        return {
            name.replace(".", "/" if name != self.main else "_")
            + ("/__init__.py" if file.is_package and name != self.main else ".py"): file.text
            for name, file in self.files.items()
        }

"""Find and read the user's own modules that a file imports, without running any of them."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sweeps.errors import InputError
from sweeps.spec.code.ownership import can_be_sent, is_installed
from sweeps.spec.code.syntax import counted_statements

LIBRARIES = ("bips_core", "numpy", "scipy")  # no file of the user's takes the place of these


@dataclass(frozen=True)
class ModuleText:
    """A folder without an `__init__.py` counts as a package with an empty one."""

    path: str
    text: str

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


def read_module(key: str, path: Path) -> ModuleText:
    """`key` is the spec's key that errors name."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{key}: {path} is not a Python file")
        is_bare_folder = path.name == "__init__.py" and path.parent.is_dir() and not path.exists()
        text = "" if is_bare_folder else importlib.util.decode_source(path.read_bytes())
        ast.parse(text, str(path))
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror})") from None
    except InputError:
        raise
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{key}: {path} is not valid Python: {error}") from None
    return ModuleText(str(path), text)


def with_neighbours(key: str, path: Path, files: dict[str, ModuleText]) -> dict[str, ModuleText]:
    """Add a file, and the single files beside it that it imports. Stores hold a hash of these, in order."""
    files[path.stem] = read_module(key, path)
    for node in ast.walk(ast.parse(files[path.stem].text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
            for name in names:
                neighbour = path.with_name(f"{name}.py")
                if name not in files and name not in LIBRARIES and neighbour.is_file():
                    with_neighbours(key, neighbour, files)
    return files


def find_in(folder: Path, name: str) -> Path | None:
    """The file of the module or package `name` in `folder`."""
    for path in (folder / f"{name}.py", folder / name / "__init__.py"):
        if path.is_file():
            return path
    return folder / name / "__init__.py" if (folder / name).is_dir() else None


def find_own(folder: Path, name: str) -> Path | None:
    """The file of a top-level module in `folder`, or else wherever Python finds one that is not installed."""
    if name in LIBRARIES:
        return None
    path = find_in(folder, name)
    if path is None or not path.exists():  # any other module comes before a folder without __init__.py
        specs = (finder.find_spec(name, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
        if spec := next(filter(None, specs), None):
            folders = spec.submodule_search_locations or ()
            files = [spec.origin] if spec.origin else [f"{each}/__init__.py" for each in folders]
            if not files or any(is_installed(name, file) or not file.endswith(".py") for file in files):
                return None
            path = Path(files[0]) if spec.origin or path is None else path
    return path if path and can_be_sent(path) else None


def absolute_name(name: str, level: int, package: str) -> str:
    """What a relative import means in `package`, which is "" for a file that is in none."""
    parents = package.split(".") if package else []
    kept = parents[: max(len(parents) + 1 - level, 0)] if level else []
    return ".".join(filter(None, [*kept, name]))


def imported_names(text: str, package: str) -> Iterator[str]:
    """The full names of all that a file may import by a name that is written out."""
    for node in (node for statement in counted_statements(text) for node in ast.walk(statement)):
        match node:
            case ast.Import(names=names):
                yield from (each.name for each in names)
            case ast.ImportFrom(module=module, level=level, names=names):
                base = absolute_name(module or "", level, package)
                yield from (f"{base}.{each.name}".strip(".*") for each in names)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).rpartition(".")[2] in ("import_module", "__import__"):
                    yield absolute_name(name.lstrip("."), len(name) - len(name.lstrip(".")), package)

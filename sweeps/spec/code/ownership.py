"""Tell the user's own modules, which are hashed and sent to workers, from libraries, which are not."""

import importlib.machinery
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_OUR_PACKAGES = {Path(__file__).resolve().parents[3] / name for name in ("analysis", "cluster", "sweeps")}


def is_users(thing: Any) -> bool:
    """Whether a module, class or function is the user's own, which workers may not be able to import."""
    name = thing.__name__ if isinstance(thing, types.ModuleType) else getattr(thing, "__module__", None) or ""
    return not is_installed(name, getattr(sys.modules.get(name), "__file__", None) or "")


def is_installed(name: str, file: str) -> bool:
    """Whether the module of this name and file is Python's, the core's or an installed library's."""
    if name.partition(".")[0] in ("bips_core", *sys.stdlib_module_names):
        return True
    return name != "__main__" and (file.startswith(_INSTALLED) or "site-packages" in file)


def can_be_sent(path: Path) -> bool:
    """Not if this is the file of one of our own packages, or of a module or package with compiled parts."""
    if path.name != "__init__.py" or not path.exists():
        return path.suffix == ".py"
    compiled = (path.parent.rglob(f"*{suffix}") for suffix in importlib.machinery.EXTENSION_SUFFIXES[:-1])
    return path.parent.resolve() not in _OUR_PACKAGES and not any(map(any, compiled))

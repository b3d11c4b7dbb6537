"""What in a store's folder must not be deleted with it."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

from sweeps.spec.products import FORECAST_NAMES, reserved_names
from sweeps.store.metadata import Root, is_ours

_NO_LOSS = re.compile(r"zarr\.json|\.DS_Store|Thumbs\.db|\.nfs\w+|.*\.partial")
_CHUNK = re.compile(r"c(\.\d+)*|\d+")


def foreign_files(path: Path, root: Root) -> Iterator[str]:
    """The paths, within the store, of what no run has written."""
    for entry in sorted(path.iterdir()):
        if entry.is_dir() and (entry.name in root.arrays or _is_left_by_an_extension(entry)):
            for file in entry.rglob("*"):
                if not (_CHUNK.fullmatch(file.name) or _NO_LOSS.fullmatch(file.name)):
                    yield str(file.relative_to(path))
        elif not _NO_LOSS.fullmatch(entry.name):
            yield entry.name


def _is_left_by_an_extension(folder: Path) -> bool:
    """An interrupted one may leave a variable or the labels of a parameter, which the root does not list."""
    try:
        entry = json.loads((folder / "zarr.json").read_bytes())
        is_labels = entry["dimension_names"] in ([folder.name], ["point"])
        return is_ours(entry) and (is_labels or folder.name in reserved_names() | FORECAST_NAMES)
    except FileNotFoundError:
        return folder.name in reserved_names() | FORECAST_NAMES
    except (OSError, ValueError, LookupError, TypeError):
        return False


def protected_files(path: Path) -> Iterator[Path]:
    """Also for an administrator, whom the system would let delete them."""
    for file in (path, *path.rglob("*")):
        if file.exists() and not (os.access(file, os.W_OK) and file.stat().st_mode & 0o222):
            yield file

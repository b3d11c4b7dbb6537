"""A store's location: a path or a read-only URL, and the user's own files that may lie in its folder."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

from sweeps.errors import InputError
from sweeps.spec.products import FORECAST_NAMES, reserved_names
from sweeps.store.metadata import Root, is_ours


def is_url(store: object) -> bool:
    """Also a chain such as simplecache::s3://..., and one whose // a `Path` has made into /."""
    return bool(re.match(r"\s*[A-Za-z][\w+.-]+(::|:/)", str(store)))


def local_path(store: str | os.PathLike[str]) -> Path:
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"a store is a path, not {type(store).__name__}")
    if is_url(store):
        raise InputError(
            f"{store}: this needs a folder on a disk, not an address. Copy stores to and from there yourself;"
            " `bips report`, `bips advise` and sweeps.open can read one in place"
        )
    return Path(os.path.expanduser(store))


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

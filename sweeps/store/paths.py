"""Tell a store's path from a URL, which can only be read."""

import os
import re
from pathlib import Path

from sweeps.errors import InputError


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

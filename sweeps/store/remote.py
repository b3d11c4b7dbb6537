"""Read a store from a URL, through fsspec."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.cached import CachingFileSystem
from zarr.storage import FsspecStore

from sweeps.errors import SweepError
from sweeps.store.metadata import parse_root
from sweeps.store.watched import CheckedStore


class _RemoteStore(FsspecStore):
    """zarr takes a file that is not found for a chunk not yet written. Any other fault must be an error."""

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        with _explained(f"{self.path}/{key}"):
            found = await super().get(key, *arguments, **options)
            if found is None and (origin := _behind_caches(self.fs.sync_fs)) is not self.fs.sync_fs:
                return await FsspecStore(_wrapped(origin), True, self.path).get(key, *arguments, **options)
            return found


def remote_store(url: str) -> CheckedStore:
    """Readers go by the root's consolidated metadata, so the server need not list folders."""

    def unlisted() -> dict[str, Any]:
        raise SweepError(f"{url} has lost its consolidated metadata; copy it to a disk, and open it there")

    root = None
    with _explained(url), suppress(FileNotFoundError):
        system, path = fsspec.url_to_fs(url)
        path = path.rstrip("/")
        root = system.cat_file(f"{path}/zarr.json".removeprefix("" if path else "/"))
    if root is None:
        raise SweepError(f"{url}: there is no such store")
    files = _RemoteStore(_wrapped(system), read_only=True, path=path)
    return CheckedStore(files, parse_root(url, root, unlisted), path)


def _wrapped(system: Any) -> Any:
    """Even if it is asynchronous: on zarr's own event loop, nothing would close its connections."""
    return AsyncFileSystemWrapper(system, asynchronous=True)


def _behind_caches(system: Any) -> Any:
    """A cache says "not found" of a file that a server refuses or fails to send."""
    while isinstance(system, CachingFileSystem):
        system = system.fs
    return system


@contextmanager
def _explained(url: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each of fsspec's file systems has errors of its own
        cause = re.sub(r", url=.*", "", str(error)) or type(error).__name__
        raise SweepError(f"{url}: cannot be read ({cause})") from None

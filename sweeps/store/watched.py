"""Read an opened dataset's chunks, and raise an error if one was lost or the store was replaced.

A dataset reads its values only when they are used. Plain zarr would then give NaN, or another store's values.
"""

import json
import re
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from zarr import AsyncArray
from zarr.abc.store import Store
from zarr.storage import LocalStore, MemoryStore, StorePath

from sweeps.errors import SweepError
from sweeps.store.chunks import ChunkStatuses
from sweeps.store.metadata import Root, read_root
from sweeps.store.provenance import first_run


class CheckedStore(Store):
    """Refuses a chunk that lacks what its status vouches for.

    It wraps a zarr store and does not inherit from one, so that zarr has no way to read but through `get`.
    """

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, files: Store, root: Root, place: str) -> None:
        super().__init__(read_only=True)
        self._files, self._root, self._place = files, root, place
        # Other programs leave out a chunk that is all NaN, and may have sorted or cut the arrays.
        is_ours = not root.foreign and {"runs", "identity", "axes"} <= root.attrs.keys()
        self._vouching = ChunkStatuses(root) if is_ours else None
        self._sound: dict[str, bytes] = {}  # the checksums of chunks that have passed
        self._metadata: dict[str, Any] = {}  # of each array, as zarr has parsed it

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        found = await self._read(key, prototype, byte_range)
        name, _, chunk = key.partition("/")
        root, vouching = self._root, self._vouching
        if not vouching or byte_range or name not in root.arrays or not chunk.startswith("c"):
            return found
        is_label = root.arrays[name].dims == (name,) or name in root.attrs.get("coordinates", "").split()
        if found is None and is_label:
            raise self._damaged(key, "has been written and is missing")
        if vouching.statuses.get(name) not in root.arrays:
            return found
        index = tuple(map(int, re.findall(r"\d+", chunk)))
        region = vouching.region(name, index)
        if found is not None:
            if self._sound.get(key) == found[-4:].to_bytes() or not vouching.can_be_stale(name):
                return found
            if not vouching.blank_rows(name, await self._decoded(name, index, found), len(region)).any():
                self._sound[key] = found[-4:].to_bytes()
                return found
        status = np.asarray(await self._array(self, vouching.statuses[name]).getitem(region))
        if not vouching.is_written(name, index, status):
            return found
        # Once more, since a run may have written the chunk, and then its status, in between.
        if (found := await self._read(key, prototype, None)) is None:
            raise self._damaged(key, "has been written and is missing")
        if vouching.lacks_rows(name, await self._decoded(name, index, found), status):
            raise self._damaged(key, "lacks results that its status calls done")
        return found

    async def _read(self, key: str, prototype: Any, byte_range: Any) -> Any:
        return await self._files.get(key, prototype, byte_range)

    def _array(self, files: Store, name: str) -> Any:
        path = StorePath(files, name)
        if name not in self._metadata:
            entry = json.loads(json.dumps(self._root.arrays[name].as_json()))
            self._metadata[name] = AsyncArray.from_dict(path, entry).metadata
        return AsyncArray(self._metadata[name], path)

    async def _decoded(self, name: str, index: tuple[int, ...], content: Any) -> Any:
        layout = self._root.arrays[name]
        array = self._array(MemoryStore({f"{name}/{layout.key(index)}": content}), name)
        return await array.getitem(layout.region(index))

    def _damaged(self, key: str, problem: str) -> SweepError:
        advice = "copy the store again, or run its spec with --verify to mend it"
        return SweepError(f"{self._place}: {key} {problem}; {advice}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and self._files == other._files

    def __repr__(self) -> str:
        return self._place

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._files.exists(key)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._files.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._files.list_dir(prefix)

    def list(self) -> AsyncIterator[str]:
        return self._files.list()


class WatchedStore(CheckedStore):
    """On a disk. Also refuses to read another sweep's values under the old labels."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._root_stamp()
        super().__init__(LocalStore(path, read_only=True), read_root(path), str(path))

    async def _read(self, key: str, prototype: Any, byte_range: Any) -> Any:
        found = await super()._read(key, prototype, byte_range)
        if (stamp := self._root_stamp()) != self._stamp:
            if stamp is None or _generation(now := read_root(self._path)) != _generation(self._root):
                raise SweepError(
                    f"{self._path} has been replaced, removed or given a new axis since this dataset was"
                    " opened; open it again, and use ds.load() on a dataset that is to outlast its store"
                )
            self._stamp = stamp
            if self._vouching:  # a later run may be of a release that does not sign its NaNs
                self._vouching = ChunkStatuses(Root(now.attrs, self._root.arrays))
        return found

    def _root_stamp(self) -> tuple[int, ...] | None:
        try:
            stat = (self._path / "zarr.json").stat()
        except FileNotFoundError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size


def _generation(root: Root) -> tuple[Any, ...]:
    """The date of its first run, and its axes."""
    status = root.arrays.get("status")
    return first_run(root), status and status.dims

"""A dataset reads its values when they are used, by which time its store may have become another."""

import json
import re
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

from zarr import AsyncArray
from zarr.storage import LocalStore, StorePath

from sweeps.errors import SweepError
from sweeps.spec.products import PRODUCTS
from sweeps.store.metadata import Root, read_root


async def unless_lost(
    files: Any, root: Root, place: str, key: str, read: Callable[[], Awaitable[Any]]
) -> Any:
    """What `read` finds under `key`, among the `files` of the store at `place`.

    zarr reads a chunk that is not there as NaN. That is right only if it is yet to be written.
    """
    found = await read()
    # Once more, since a run may have written the chunk, and then its status, in between.
    if found is None and await _is_written(files, root, key) and (found := await read()) is None:
        raise SweepError(
            f"{place}: {key} has been written and is missing; copy the store again, or run its spec with"
            " --verify to mend it"
        )
    return found


async def _is_written(files: Any, root: Root, key: str) -> bool:
    name, _, chunk = key.partition("/")
    if root.foreign or name not in root.arrays or not chunk.startswith("c"):
        return False  # other programs leave out a chunk that is all NaN
    if root.arrays[name].dims == (name,) or name in root.attrs.get("coordinates", "").split():
        return True
    status = next((product.status for product in PRODUCTS.values() if name in product.variables), None)
    if status not in root.arrays:
        return False
    layout, index = root.arrays[status], tuple(map(int, re.findall(r"\d+", chunk)))
    array = AsyncArray.from_dict(StorePath(files, status), json.loads(json.dumps(layout.as_json())))
    vouching: Any = await array.getitem(root.arrays[name].region(index[: len(layout.dims)]))
    return bool(vouching.any())


class WatchedStore(LocalStore):
    """Refuses to read another sweep's values under the old labels, or to take moved chunks for NaN."""

    def __init__(self, root: Path, *, read_only: bool = True) -> None:
        super().__init__(root, read_only=read_only)
        self._stamp, self._opened = self._root_stamp(), read_root(self.root)

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        read = partial(self._get, key, *arguments, **options)
        return await unless_lost(self, self._opened, str(self.root), key, read)

    async def _get(self, *arguments: Any, **options: Any) -> Any:
        found = await super().get(*arguments, **options)
        if (stamp := self._root_stamp()) != self._stamp:
            if stamp is None or _generation(read_root(self.root)) != _generation(self._opened):
                raise SweepError(
                    f"{self.root} has been replaced, removed or given a new axis since this dataset was"
                    " opened; open it again, and use ds.load() on a dataset that is to outlast its store"
                )
            self._stamp = stamp
        return found

    def _root_stamp(self) -> tuple[int, ...] | None:
        try:
            stat = (self.root / "zarr.json").stat()
        except FileNotFoundError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size


def _generation(root: Root) -> tuple[Any, ...]:
    """The date of its first run, and its axes."""
    status = root.arrays.get("status")
    return root.decoded("runs")[:1] if "runs" in root.attrs else None, status and status.dims

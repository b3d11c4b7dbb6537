"""A dataset reads its values when they are used, by which time its store may have become another."""

from functools import partial
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

from sweeps.errors import SweepError
from sweeps.store.lost import unless_lost
from sweeps.store.metadata import Root, read_root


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

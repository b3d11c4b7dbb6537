"""zarr reads a chunk that is not there as NaN. That is right only if it is yet to be written."""

import json
import re
from collections.abc import Awaitable, Callable
from typing import Any

from zarr import AsyncArray
from zarr.storage import StorePath

from sweeps.errors import SweepError
from sweeps.spec.products import PRODUCTS
from sweeps.store.metadata import Root


async def unless_lost(
    files: Any, root: Root, place: str, key: str, read: Callable[[], Awaitable[Any]]
) -> Any:
    """What `read` finds under `key`, among the `files` of the store at `place`."""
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

"""The arrays that a store needs for a sweep, and how they are cut into chunks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Status, Variable
from sweeps.spec.axes import Label
from sweeps.spec.products import CLOUDS, RECORDS, REPLICAS, Product
from sweeps.spec.sweep import Sweep
from sweeps.store.coordinates import COUNTED, coordinate_layout, coordinates, united_axes
from sweeps.store.metadata import ArrayLayout, Root

# A chunk is a file, and is rewritten whole whenever results land in it. This size keeps both the number of
# files and the cost of a write low; a very large store has larger ones.
CHUNK_BYTES = 2**20
LARGEST_CHUNK_BYTES = 2**24
SMALLEST_CHUNK_BYTES = 2**18
CHUNKS_A_VARIABLE = 4000

_FLAGS = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(s.name.lower() for s in Status)}


@dataclass(frozen=True)
class Layout:
    axes: dict[str, list[Label]]
    arrays: dict[str, ArrayLayout]
    coordinates: dict[str, Array]


def lay_out(sweep: Sweep, old: Root | None) -> Layout:
    """Arrays that the store already has keep their chunks, and grow."""
    axes = united_axes(sweep, old)
    labelled = coordinates(sweep, axes, old)
    sizes = {name: len(values) for name, (dims, values) in labelled.items() if dims == (name,)}
    arrays: dict[str, ArrayLayout] = {}
    for product in sweep.products:
        arrays |= _product_arrays(sweep, product, sizes, old.arrays.get(product.status) if old else None)
    for name, held in old.arrays.items() if old else ():
        if name not in labelled:
            shape = tuple(sizes.get(dim, size) for dim, size in zip(held.dims, held.shape, strict=True))
            arrays[name] = replace(held, shape=shape)
    used, values = {dim for layout in arrays.values() for dim in layout.dims}, {}
    for name, (dims, labels) in labelled.items():
        if used.issuperset(dims):
            grows = dims[0] in axes or dims[0] in COUNTED
            arrays[name], values[name] = coordinate_layout(name, dims, labels, grows)
    return Layout(axes, arrays, values)


def stored_bytes(layout: ArrayLayout) -> int:
    """Before compression, which does little for random numbers."""
    return math.prod(layout.shape) * (16 if layout.dtype == "string" else np.dtype(layout.dtype).itemsize)


def _product_arrays(
    sweep: Sweep, product: Product, sizes: dict[str, int], status: ArrayLayout | None
) -> dict[str, ArrayLayout]:
    """A product's arrays are cut alike along its own dimensions: a status chunk vouches for one of each."""
    cell = (*(axis.name for axis in sweep.axes_of(product)), "record")
    lead = (*cell, "replica") if product is REPLICAS else cell
    variables = sweep.variables_of(product)
    row_bytes = 8 * max(math.prod(sizes[dim] for dim in variable.dims) for variable in variables.values())
    lead_chunks = _lead_chunks([sizes[dim] for dim in lead], row_bytes, pad=product in (REPLICAS, RECORDS))
    lead_chunks = status.chunks if status else lead_chunks

    def layout(dims: tuple[str, ...], chunks: tuple[int, ...], variable: Variable) -> ArrayLayout:
        rest = _fitted([sizes[dim] for dim in variable.dims], LARGEST_CHUNK_BYTES // 8)
        if variable in CLOUDS.values():  # one replica a chunk, and room for `particle` to grow
            rest = (1, min(sizes["time"], 64), 2048, *rest[3:])
        dims = (*dims, *variable.dims)
        shape = tuple(sizes[dim] for dim in dims)
        return ArrayLayout(dims, shape, (*chunks, *rest), variable.dtype, {"long_name": variable.meaning})

    arrays = {name: layout(lead, lead_chunks, variable) for name, variable in variables.items()}
    arrays[product.status] = layout(lead, lead_chunks, Variable((), f"status of the {product.name}", "int8"))
    arrays[product.status].attrs.update(_FLAGS)
    if product is REPLICAS and sweep.output.clouds:
        arrays |= {name: layout(cell, (1,) * len(cell), variable) for name, variable in CLOUDS.items()}
    return arrays


def _lead_chunks(shape: list[int], row_bytes: int, pad: bool) -> tuple[int, ...]:
    """With `pad`, a small store leaves room along its last dimension, lest it grow into very many files."""
    total = math.prod(shape) * row_bytes
    budget = min(max(CHUNK_BYTES, total // CHUNKS_A_VARIABLE), LARGEST_CHUNK_BYTES)
    chunks = _fitted(shape, budget // row_bytes)
    return (*chunks[:-1], chunks[-1] * max(1, SMALLEST_CHUNK_BYTES // total)) if pad else chunks


def _fitted(shape: list[int], room: int) -> tuple[int, ...]:
    """Chunks of at most `room` entries, whole along the last dimensions and in even parts along the next."""
    chunks = []
    for size in reversed(shape):
        parts = -(-size // max(1, room))
        chunks.append(-(-size // parts))
        room = room // size
    return tuple(reversed(chunks))

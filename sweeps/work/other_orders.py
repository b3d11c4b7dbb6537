"""Leave the variances in other orders out of the models and records that a sweep cannot afford them for."""

import math

import numpy as np

from bips_core.settings import Status
from sweeps.store.writer import Piece, Writer
from sweeps.work.plan import Part

_LEFT_OUT = "none: beyond the first few models and records, they would cost much more than the replicas"


def keep_within_cost(part: Part, writer: Writer) -> None:
    """Those that are left out are done, and NaN. They become pending once a larger sweep can afford them.

    Which they are depends on their places in the store, not on its size, and so not on how it grew.
    """
    product, most = part.product, part.sweep.other_order_cases
    attrs = writer.store.root.arrays[product.described].attrs
    if math.isfinite(most):
        counts = np.ix_(*map(range, part.status.shape))
        cases = math.prod(counts[i] + 1 for i, axis in enumerate(part.axes) if axis.is_parameter)
        left_out = part.where(Status.PENDING) & (cases * (counts[-1] + 1) > most)
        for place in map(tuple, np.argwhere(left_out.any(axis=-1)).tolist()):
            edges = np.flatnonzero(np.diff(left_out[place], prepend=False, append=False)).tolist()
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                writer.add(Piece(product.name, place, start, np.full(stop - start, Status.DONE), {}))
        if left_out.any():
            writer.note_method(product, _LEFT_OUT, {})
    elif _LEFT_OUT in (methods := attrs.get("method", "").split("\n")):
        is_blank = np.isnan(writer.store.read(product.described)).reshape(*part.status.shape, -1).all(axis=-1)
        writer.reset(product, is_blank & part.where(Status.DONE))
        if not (is_blank & (part.status == Status.DONE)).any():
            attrs["method"] = "\n".join(method for method in methods if method != _LEFT_OUT)
            if not attrs["method"]:
                del attrs["method"]
            writer.store.commit(product.described)

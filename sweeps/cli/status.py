"""`bips status`."""

from typing import Annotated

import typer

from sweeps.cli.text import say
from sweeps.units import duration_text


def status(store: Annotated[str, typer.Argument(metavar="STORE", help="A store, finished or not.")]) -> None:
    """Say how much of a sweep is done, and why any cell failed."""
    import json

    import numpy as np

    from bips_core.settings import Status
    from sweeps.fitting.store import fit_attributes
    from sweeps.spec.products import REPLICAS
    from sweeps.spec.sweep import describe
    from sweeps.store.metadata import own_root
    from sweeps.store.paths import local_path
    from sweeps.store.provenance import part_of
    from sweeps.store.repeats import distinct_cells
    from sweeps.store.store import ASKED, Store, products_of

    if fit := fit_attributes(path := local_path(store)):
        say(f"{store}: a fit of {fit['model']}, {'finished' if fit['state'] == 'finished' else 'unfinished'}")
        return
    root = own_root(path)
    opened, layout = Store(path, root), root.arrays[REPLICAS.status]
    counts, seconds = np.zeros(len(Status), int), 0.0
    ran = (Status.DONE, Status.DIED_OUT, Status.PASSED_CAP)
    asked = np.arange(layout.shape[-1]) < root.attrs.get(ASKED, np.inf)
    distinct = distinct_cells(root)
    for index in layout.chunk_indices():
        statuses = opened.read(REPLICAS.status, region := layout.region(index))
        counted = ((statuses != Status.PENDING) | asked[region[-1]]) & distinct[region[:-2]]
        counts += np.bincount(statuses[counted], minlength=len(Status))
        if statuses.any():
            seconds += opened.read_written("seconds", index).sum(where=np.isin(statuses, ran) & counted)

    last = root.decoded("runs")[-1]["date"][:19]
    is_swept = "methods" in json.loads(root.attrs.get("declarations", "{}"))
    methods = root.decoded("axes")["method"] if is_swept else [root.attrs["method"]]
    named = f"{', '.join(methods)} method{'s' * (len(methods) > 1)}"
    say(f"{store}: {root.attrs['model']}, {named}; last run {last} UTC")
    say(" × ".join(f"{dim} {size:,}" for dim, size in zip(layout.dims, layout.shape, strict=True)))
    if not distinct.all():
        say(f"{(~distinct).sum():,} cells are copies, as their method lacks an option; they are not counted")
    if not asked.all():
        say(f"replicas beyond the first {asked.sum():,} are run only in the cells that need them")
    if part := part_of(root):
        say(f"part {part}, {'finished' if part.finished else 'unfinished'}; other parts' work is pending")
    for value in Status:
        if counts[value] or value in (Status.PENDING, Status.DONE):
            name = value.name.lower().replace("_", " ")
            say(f"  {name:<11}{counts[value]:>14,}  {counts[value] / max(counts.sum(), 1):7.1%}")
    say(f"  {'CPU time':<11}{duration_text(seconds):>14}")
    for product in products_of(root):
        if product is not REPLICAS:
            statuses = opened.read(product.status)
            if missing := int((statuses != Status.DONE).sum()):
                say(f"  {product.name}: {missing:,} of {statuses.size:,} pending or failed")
    for failure in root.decoded("failures"):
        say(f"failed at {describe(failure['where'])}: {failure['error']}")

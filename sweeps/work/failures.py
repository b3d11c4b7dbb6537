"""Report why replicas or exact answers failed, and make them pending again for `--retry-failed`."""

from pathlib import Path
from typing import Any

import numpy as np

from bips_core.settings import Status
from sweeps.spec.products import REPLICAS
from sweeps.spec.sweep import describe
from sweeps.store.writer import Writer
from sweeps.work.plan import PlannedProduct

ERRORS_SHOWN = 3


def make_pending(writer: Writer, parts: dict[str, PlannedProduct]) -> None:
    for part in parts.values():
        writer.reset(part.product, part.where(Status.FAILED))


def forget_mended(writer: Writer) -> None:
    """Drop the errors of cells in which nothing has status 4 any more."""
    axes = writer.store.root.decoded("axes")

    def still_failed(where: dict[str, Any]) -> bool:
        product, labels = _split(where)
        place = tuple(axes[name].index(label) for name, label in labels.items())
        return bool((writer.statuses[product][place] == Status.FAILED).any())

    kept = [failure for failure in writer.failures if still_failed(failure["where"])]
    if kept != writer.failures:
        writer.set_failures(kept)


def summary(path: Path, writer: Writer, parts: dict[str, PlannedProduct]) -> str:
    """Empty if nothing that the spec covers has failed."""
    counts = {name: int(part.where(Status.FAILED).sum()) for name, part in parts.items()}
    if not any(counts.values()):
        return ""
    replicas, others = counts.pop(REPLICAS.name), sum(counts.values())
    kinds = {"replicas": replicas, "records or exact answers": others}
    failed = " and ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    covered = [failure for failure in writer.failures if _is_covered(failure["where"], parts)]
    ran = ~np.isin(writer.statuses[REPLICAS.name], (Status.PENDING, Status.FAILED))
    afresh = "run again with --overwrite" if ran.any() else "the same command starts afresh"
    return "\n".join(
        [
            f"{failed} failed and have status 4; the rest is in {path}.",
            *(f"  {describe(failure['where'])}: {failure['error']}" for failure in covered[:ERRORS_SHOWN]),
            f"`bips status {path}` lists the errors, and --retry-failed tries them again.",
            f"After a change to the model or a law, {afresh}.",
        ]
    )


def _is_covered(where: dict[str, Any], parts: dict[str, PlannedProduct]) -> bool:
    product, labels = _split(where)
    return product in parts and all(labels[axis.name] in axis.labels for axis in parts[product].axes)


def _split(where: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    labels = dict(where)
    return labels.pop("product", REPLICAS.name), labels

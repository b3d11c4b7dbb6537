"""Run a sweep into a store: check, make or extend the store, and compute what it lacks."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import cluster
from bips_core.arrays import Array
from bips_core.record import Record
from bips_core.settings import Status
from sweeps.errors import InputError, SweepError
from sweeps.products import PRODUCTS, RECORDS, REPLICAS
from sweeps.progress import progress_for
from sweeps.spec.reading import SpecLike, read_spec
from sweeps.spec.resolve import resolve
from sweeps.store import verify as verification
from sweeps.store.identity import united_identity
from sweeps.store.layout import Layout, lay_out
from sweeps.store.lock import sole_writer
from sweeps.store.metadata import Root
from sweeps.store.store import DamagedStore, Store, existing_root, prepare
from sweeps.store.writer import Piece, Writer
from sweeps.sweep import Sweep, describe
from sweeps.work import limits
from sweeps.work.driver import Driver
from sweeps.work.plan import Part, Plan

PACKAGES = ("bips-sweeps", "numpy", "scipy", "numba")  # whose versions decide the bits of a replica


@dataclass(frozen=True)
class Outcome:
    path: Path
    computed: int  # replicas, as are the next
    already_done: int
    failure: str  # "" if nothing that the spec covers has failed


def load(spec: SpecLike, store: str | os.PathLike[str] | None) -> tuple[Sweep, Path]:
    document = read_spec(spec)
    sweep = resolve(document)
    if store is None and document.stem is None:
        raise InputError('a spec given as a dict needs a store, as in sweeps.run(spec, "my.zarr")')
    return sweep, Path(f"{document.stem}.zarr" if store is None else store).expanduser()


def checked_layout(sweep: Sweep, path: Path, where: dict[str, Any]) -> tuple[Layout, Root | None]:
    """Everything that can be refused without writing anything or starting a worker."""
    old = existing_root(path)
    united_identity(path, sweep, old)
    if where.get("scheduler") is None and where.get("client") is None:
        memory = cluster.planned_memory(workers=where.get("workers"), cluster_file=where.get("cluster_file"))
        limits.check_memory(sweep, memory)
    limits.check_least_size(path.absolute(), sweep, old)
    layout = lay_out(sweep, old)
    limits.check_store(path.absolute(), layout, old)
    return layout, old


def run_sweep(
    sweep: Sweep, path: Path, where: dict[str, Any], *, verify: bool, retry_failed: bool, progress: bool
) -> Outcome:
    """`where` holds the arguments of `cluster.connect` that say where to run."""
    real = path.resolve()
    with explained(path), sole_writer(real):
        layout, old = checked_layout(sweep, path, where)
        store = prepare(real, sweep, layout, old)
        damaged = verification.drop_damaged_statuses(store) if verify else 0
        writer = Writer(
            store, {p.name: store.read(p.status) for p in PRODUCTS.values() if p.status in layout.arrays}
        )
        if verify:
            damaged += verification.drop_damaged_values(store, writer)
            progress_for(1, False).say(f"Verified {path}: {damaged} damaged chunk{'s' * (damaged != 1)}.")
        parts = {p.name: Part(sweep, p, layout.axes, writer.statuses[p.name]) for p in sweep.products}
        if retry_failed:
            _forget_failures(writer, list(parts.values()))
        pending = int(parts[REPLICAS.name].where(Status.PENDING).sum())
        _compute(sweep, writer, parts, where, progress)
        total = int(np.prod([len(axis.labels) for axis in sweep.axes])) * sweep.records.count * sweep.replicas
        return Outcome(path, pending, total - pending, _failure(path, writer, list(parts.values())))


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except cluster.ClusterError as error:
        raise SweepError(str(error)) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise SweepError(
                f"{path}: the disk is full ({error.strerror}). What was written is safe: free some space and"
                " run the same command again"
            ) from None
        raise SweepError(f"{error.filename or path}: cannot be written ({error.strerror or error})") from None


def _compute(
    sweep: Sweep, writer: Writer, parts: dict[str, Part], where: dict[str, Any], progress: bool
) -> None:
    records = [part for part in parts.values() if part.product is RECORDS]
    if records and not sweep.records.simulated and not records[0].status.all():
        data = {"observations": sweep.records.shape.values[None]}
        writer.add(Piece(RECORDS.name, (), 0, np.array([Status.DONE]), data))
    writer.flush()
    simulation, rest = Plan(records), Plan([part for part in parts.values() if part not in records])
    if not simulation and not rest:
        return
    with (
        progress_for(simulation.work + rest.work, progress) as shown,
        cluster.connect(**where, packages=PACKAGES, preload=["sweeps.work.worker"], notify=shown.say) as pool,
    ):
        limits.check_memory(sweep, pool.memory)
        driver = Driver(sweep, pool, writer, shown.advance)
        if simulation:
            driver.carry_out(simulation, lambda _: sweep.records.shape)
        if not any(part.where(Status.FAILED).any() for part in records):
            driver.carry_out(rest, _record_reader(sweep, writer.store))


def _record_reader(sweep: Sweep, store: Store) -> Callable[[int], Record]:
    if not sweep.records.simulated:
        return lambda _: sweep.records.shape
    layout = store.root.arrays["observations"]

    @lru_cache(maxsize=4)
    def band(chunk: int) -> Array:
        for index in np.ndindex(
            *(-(-size // edge) for size, edge in zip(layout.shape[1:], layout.chunks[1:], strict=True))
        ):
            if not store.chunk_file("observations", (chunk, *index)).exists():
                raise DamagedStore(store.path, "observations", "its file is missing")
        return store.read("observations", layout.region((chunk,)))

    size = layout.chunks[0]
    return lambda record: Record(band(record // size)[record % size], sweep.records.shape.times)


def _forget_failures(writer: Writer, parts: list[Part]) -> None:
    for part in parts:
        writer.reset(part.product, part.where(Status.FAILED))
    axes = writer.store.root.decoded("axes")

    def still_failed(where: dict[str, Any]) -> bool:
        place = tuple(axes[name].index(label) for name, label in where.items() if name != "product")
        return bool((writer.statuses[where.get("product", REPLICAS.name)][place] == Status.FAILED).any())

    writer.set_failures([failure for failure in writer.failures if still_failed(failure["where"])])


def _failure(path: Path, writer: Writer, parts: list[Part]) -> str:
    counts = {part.product.name: int(part.where(Status.FAILED).sum()) for part in parts}
    if not any(counts.values()):
        return ""
    replicas, others = counts.pop(REPLICAS.name), sum(counts.values())
    failed = [f"{replicas:,} replicas"] * bool(replicas) + [f"{others:,} records or exact answers"] * bool(
        others
    )
    lines = [f"  {describe(failure['where'])}: {failure['error']}" for failure in writer.failures[:3]]
    return "\n".join(
        [
            f"{' and '.join(failed)} failed and have status 4; the rest is in {path}.",
            *lines,
            f"`bips status {path}` lists every error, and --retry-failed tries them again.",
        ]
    )

"""Run a sweep into a store: check, make or extend the store, and compute what it lacks."""

import errno
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import cluster
from bips_core.interface.record import Record
from bips_core.settings import Status
from sweeps.destination import destination, held_root
from sweeps.errors import InputError, SweepError
from sweeps.spec.products import PRODUCTS, RECORDS, REPLICAS
from sweeps.spec.reading import SpecLike, read_spec
from sweeps.spec.resolve import resolve
from sweeps.spec.sweep import Sweep
from sweeps.store import verify as verification
from sweeps.store.lock import sole_writer
from sweeps.store.store import PACKAGES, Store, changed_versions, prepare
from sweeps.store.writer import Piece, Writer
from sweeps.work import failures
from sweeps.work.driver import Driver
from sweeps.work.plan import Part, Plan
from sweeps.work.progress import progress_for

SOURCES = ("bips_core", "cluster", "sweeps")  # what workers run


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
    if not isinstance(store, str | os.PathLike | None):
        raise InputError(f"a store is a path, not {type(store).__name__}")
    if re.match(r"\w\w+:/", str(store)):
        raise InputError(f"{store}: a store is a folder on a disk, not an address; copy it there afterwards")
    return sweep, Path(os.path.expanduser(f"{document.stem}.zarr" if store is None else store))


def run_sweep(
    sweep: Sweep,
    path: Path,
    where: dict[str, Any],
    *,
    verify: bool,
    retry_failed: bool,
    progress: bool,
    overwrite: bool = False,
) -> Outcome:
    """`where` holds the arguments of `cluster.connect` that say where to run."""
    real = Path(os.path.realpath(path))
    with explained(path):
        held_root(sweep, path)  # so that no lock file is made beside what is not a store
    with explained(path), sole_writer(real):
        into = destination(sweep, path, where, overwrite)
        sweep, layout = into.sweep, into.layout
        writer = _open_writer(prepare(real, sweep, layout, into.old, into.replaces), path, verify)
        if into.replaces and not overwrite:
            _say(f"{path} held another sweep, in which nothing had succeeded; it has been replaced.")
        for warning in writer.store.root.decoded("warnings"):
            _say(f"warning: {warning}")
        if changed := changed_versions(writer.store.root):
            _say(f"{path} was also written with {changed}, so what is added may have other bits than theirs.")
            if sweep.records.simulated:
                verification.drop_results_of_lost_records(writer)
        parts = {p.name: Part(sweep, p, layout.axes, writer.statuses[p.name]) for p in sweep.products}
        if retry_failed:
            failures.make_pending(writer, parts)
        failures.forget_mended(writer)
        before = parts[REPLICAS.name].count_pending()
        _compute(sweep, writer, parts, where, progress)
        total = math.prod(len(axis.labels) for axis in sweep.axes) * sweep.records.count * sweep.replicas
        computed = before - parts[REPLICAS.name].count_pending()
        return Outcome(path, computed, total - before, failures.summary(path, writer, parts))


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


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _open_writer(store: Store, path: Path, verify: bool) -> Writer:
    damaged = verification.drop_damaged_statuses(store) if verify else 0
    held = [product for product in PRODUCTS.values() if product.status in store.root.arrays]
    writer = Writer(store, {product.name: store.read(product.status) for product in held})
    if verify:
        damaged += verification.drop_damaged_values(writer)
        _say(f"Verified {path}: {damaged} damaged chunk{'s' * (damaged != 1)}.")
    else:
        verification.check_files(store, writer.statuses)
    return writer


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
        cluster.connect(
            **where, packages=PACKAGES, sources=SOURCES, preload=["sweeps.work.worker"], notify=shown.say
        ) as pool,
    ):
        driver = Driver(sweep, pool, writer, shown)
        if simulation:
            driver.carry_out(simulation, lambda _: sweep.records.shape)
        driver.carry_out(rest, _record_reader(sweep, writer.store))


def _record_reader(sweep: Sweep, store: Store) -> Callable[[int], Record]:
    if not sweep.records.simulated:
        return lambda _: sweep.records.shape
    size = store.root.arrays["observations"].chunks[0]
    band = lru_cache(maxsize=4)(lambda chunk: store.read_written("observations", (chunk,)))
    return lambda record: Record(band(record // size)[record % size], sweep.records.shape.times)

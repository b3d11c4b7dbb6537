"""Run a sweep into a store: check, make or extend the store, and compute what it lacks."""

import errno
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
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
from sweeps.store.paths import local_path
from sweeps.store.provenance import cpu_kinds, mark_part, mixed_cpus, part_of
from sweeps.store.store import PACKAGES, Store, changed_versions, prepare
from sweeps.store.writer import Piece, Writer
from sweeps.work import failures
from sweeps.work.driver import Driver
from sweeps.work.hardware import cpu_kind
from sweeps.work.plan import Part, Plan
from sweeps.work.progress import Progress, progress_for
from sweeps.work.shares import Share

SOURCES = ("bips_core", "cluster", "sweeps")  # what workers run
# Workers take some seconds to start. A sweep that is guessed to be short begins without them, and since a
# user's model may take any time at all, they are started after all if it goes on for long.
SHORT_SECONDS, PATIENCE_SECONDS = 3.0, 5.0
MOST_PARTS = 100_000


@dataclass(frozen=True)
class Outcome:
    path: Path
    computed: int  # replicas, as are the next
    already_done: int
    failure: str  # "" if nothing that the spec covers has failed


def load(spec: SpecLike, store: str | os.PathLike[str] | None, part: str | None = None) -> tuple[Sweep, Path]:
    path, share = None if store is None else local_path(store), None if part is None else _read_part(part)
    document = read_spec(spec)
    sweep = replace(resolve(document), part=share)
    if path is None and document.stem is None:
        raise InputError('a spec given as a dict needs a store, as in sweeps.run(spec, "my.zarr")')
    return sweep, path or Path(f"{document.stem}{'.part-{}-of-{}'.format(*share) if share else ''}.zarr")


def _read_part(part: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", str(part))
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= MOST_PARTS:
        raise InputError(
            f'part: found "{part}"; give K/N, such as 2/4, with K from 1 to N and N at most {MOST_PARTS:,}'
        )
    return int(match[1]), int(match[2])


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
        if mixed := mixed_cpus(writer.store.root):
            _say(mixed)
        if sweep.records.simulated and (changed or not _on_the_same_cpu(writer.store, where)):
            verification.drop_results_of_lost_records(writer)
        parts = {p.name: Part(sweep, p, layout.axes, writer.statuses[p.name]) for p in sweep.products}
        if retry_failed:
            failures.make_pending(writer, parts)
        failures.forget_mended(writer)
        share = Share(sweep, parts)
        before = share.of(REPLICAS.name).count_pending()
        _compute(sweep, writer, share, where, progress)
        left = {name: share.of(name).count_pending() for name in parts}
        if part := part_of(writer.store.root):
            mark_part(writer.store.root, replace(part, finished=not any(left.values())))
            writer.store.commit()
        failure = failures.summary(path, writer, parts)
        return Outcome(path, before - left[REPLICAS.name], share.replicas - before, failure)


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


def _on_the_same_cpu(store: Store, where: dict[str, Any]) -> bool:
    """Whether this run's workers are sure to be of the one kind that has filled the store so far."""
    elsewhere = any(where.get(name) is not None for name in ("scheduler", "cluster_file", "client"))
    return not elsewhere and cpu_kinds(store.root) <= {cpu_kind()}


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


def _compute(sweep: Sweep, writer: Writer, share: Share, where: dict[str, Any], progress: bool) -> None:
    if RECORDS in sweep.products and not sweep.records.simulated:
        for k in np.flatnonzero(share.of(RECORDS.name).status == Status.PENDING).tolist():
            data = {name: array[None] for name, array in sweep.records.stored(sweep.records.of(k)).items()}
            writer.add(Piece(RECORDS.name, (), k, np.array([Status.DONE]), data))
    writer.flush()
    plans = _plans(sweep, share)
    if not any(plans):
        return
    work = sum(plan.work for plan in plans)
    with progress_for(work, progress) as shown:
        if work < SHORT_SECONDS and all(choice is None for choice in where.values()):
            if _carry_out(sweep, writer, plans, {"workers": 0}, shown, PATIENCE_SECONDS):
                return
            plans = _plans(sweep, share)
        if any(plans):
            _carry_out(sweep, writer, plans, where, shown)


def _plans(sweep: Sweep, share: Share) -> list[Plan]:
    """For the records that are yet to be simulated, and for the rest, which needs them."""
    parts = [share.of(product.name) for product in sweep.products]
    return [Plan([part for part in parts if (part.product is RECORDS) == first]) for first in (True, False)]


def _carry_out(
    sweep: Sweep,
    writer: Writer,
    plans: list[Plan],
    where: dict[str, Any],
    shown: Progress,
    patience: float = math.inf,
) -> bool:
    """Returns whether all was done before the patience ran out."""
    simulation, rest = plans
    with cluster.connect(
        **where, packages=PACKAGES, sources=SOURCES, preload=["sweeps.work.worker"], notify=shown.say
    ) as pool:
        driver = Driver(sweep, pool, writer, shown, patience)
        if simulation:
            driver.carry_out(simulation, lambda _: sweep.records.shape)
        driver.carry_out(rest, _record_reader(sweep, writer.store))
    return driver.patience >= 0


def _record_reader(sweep: Sweep, store: Store) -> Callable[[int], Record]:
    if not sweep.records.simulated:
        return lambda record: sweep.records.of(record).record
    size = store.root.arrays["observations"].chunks[0]
    band = lru_cache(maxsize=4)(lambda chunk: store.read_written("observations", (chunk,)))
    return lambda record: replace(sweep.records.shape, values=band(record // size)[record % size])

"""Run a sweep into a store: check, make or extend the store, and compute what it lacks."""

import errno
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cluster
from bips_core.settings import Status
from sweeps.destination import destination, held_root
from sweeps.errors import InputError, SweepError
from sweeps.spec.products import EXACT, IF_ORDERED, LIMITS, RECORDS, REPLICAS, Product
from sweeps.spec.reading import SpecLike, read_spec
from sweeps.spec.resolve import resolve
from sweeps.spec.sweep import Sweep
from sweeps.store import verify as verification
from sweeps.store.lock import sole_writer
from sweeps.store.metadata import Root
from sweeps.store.paths import local_path
from sweeps.store.provenance import cpu_kinds, first_run, mark_part, mixed_cpus, part_of
from sweeps.store.repeats import fill_repeats
from sweeps.store.store import Store, changed_versions, existing_root, prepare
from sweeps.store.writer import Piece, Writer
from sweeps.work import failures
from sweeps.work.available_answers import cost_warning, limit_mesh_variances, limit_other_orders
from sweeps.work.execution import Execution
from sweeps.work.hardware import cpu_kind
from sweeps.work.plan import Plan, PlannedProduct
from sweeps.work.shares import Share

MOST_PARTS = 100_000


@dataclass(frozen=True)
class Outcome:
    path: Path
    computed: int  # replicas, as are the next
    already_done: int
    failure: str  # "" if nothing that the spec covers has failed


def load(
    spec: SpecLike, store: str | os.PathLike[str] | None, part: str | None = None, **defaults: Any
) -> tuple[Sweep, Path]:
    """The sweep and its store. `defaults` are for keys at the top that the spec leaves out."""
    path, share = None if store is None else local_path(store), None if part is None else _read_part(part)
    document = read_spec(spec)
    sweep = replace(resolve(replace(document, content={**defaults, **document.content})), part=share)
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


@dataclass
class Run:
    """A store that is locked and ready for a sweep, and the workers that fill it."""

    sweep: Sweep  # with the axes that only the store had
    path: Path
    writer: Writer
    execution: Execution
    progress: bool

    def part(self, product: Product, sweep: Sweep | None = None) -> PlannedProduct:
        """Of the run's sweep, or of another that the store has room for."""
        axes = self.writer.store.root.decoded("axes")
        return PlannedProduct(sweep or self.sweep, product, axes, self.writer.statuses[product.name])

    def complete(self, retry_failed: bool = False, deadline: float = math.inf) -> Outcome:
        """Compute what the store lacks of the sweep. `deadline` is as in `Execution.carry_out`."""
        sweep, writer = self.sweep, self.writer
        parts = {product.name: self.part(product) for product in sweep.products}
        if retry_failed:
            failures.make_pending(writer, parts)
        failures.forget_mended(writer)
        if IF_ORDERED.name in parts:
            limit_other_orders(parts[IF_ORDERED.name], writer)
        if LIMITS.name in parts and sweep.is_stepped:
            limit_mesh_variances(parts[LIMITS.name], parts[REPLICAS.name], writer)
        share = Share(sweep, parts)
        before = share.of(REPLICAS.name).count_pending()
        is_to_do = sweep.theory and share.of(EXACT.name).count_pending()
        if is_to_do and (warning := cost_warning(sweep, lambda: Plan([share.of(REPLICAS.name)]).work)):
            _say(warning)
        _write_given_records(sweep, writer, share)
        self.execution.carry_out(sweep, writer, lambda: list(map(share.of, parts)), self.progress, deadline)
        left = {name: share.of(name).count_pending() for name in parts}
        if part := part_of(writer.store.root):
            mark_part(writer.store.root, replace(part, finished=not any(left.values())))
            writer.store.commit()
        failure = failures.summary(self.path, writer, parts)
        return Outcome(self.path, before - left[REPLICAS.name], share.replicas - before, failure)


def run_sweep(
    sweep: Sweep, path: Path, where: dict[str, Any], *, retry_failed: bool, **options: bool
) -> Outcome:
    """`options` are those of `open_run`."""
    with open_run(sweep, path, where, **options) as run:
        return run.complete(retry_failed)


@contextmanager
def open_run(
    sweep: Sweep,
    path: Path,
    where: dict[str, Any],
    *,
    verify: bool = False,
    progress: bool = False,
    overwrite: bool = False,
    on_demand: bool = False,
) -> Iterator[Run]:
    """`where` holds the arguments of `cluster.connect` that say where to run. `on_demand` is `prepare`'s."""
    real = Path(os.path.realpath(path))
    with explained(path):
        held = held_root(sweep, path)  # so that no lock file is made beside what is not a store
    how_to_go_on = partial(_how_to_go_on, sweep, path, held, overwrite)
    with explained(path, how_to_go_on), sole_writer(real), Execution(where) as execution:
        into = destination(sweep, path, where, overwrite)
        sweep, layout = into.sweep, into.layout
        writer = _open_writer(prepare(real, sweep, layout, into.old, into.replaces, on_demand), path, verify)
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
        fill_repeats(writer)  # a new value of an option may need no run at all
        yield Run(sweep, path, writer, execution, progress)


def _how_to_go_on(sweep: Sweep, path: Path, before: Root | None, overwrite: bool) -> tuple[str, str]:
    """What state the store is in now, and what to run. `before` is its root as this run found it."""
    try:
        now = existing_root(path)
    except SweepError:
        now = None
    if now is None:
        return "Nothing has been written", "the same command"
    if not overwrite:
        return f"Finished work is in {path}", "the same command"
    flag = "--overwrite" if sweep.name else "overwrite=True"
    if before and first_run(now) == first_run(before):
        return f"{path} still holds the old sweep", f"the same command, with {flag},"
    return f"Finished work of the new sweep is in {path}", f"the same command without {flag}"


@contextmanager
def explained(path: Path, how_to_go_on: Callable[[], tuple[str, str]] | None = None) -> Iterator[None]:
    """Say why a run has stopped, and how to go on. An interruption gets that advice as a note."""
    try:
        yield
    except (KeyboardInterrupt, OSError, cluster.ClusterError, SweepError) as error:
        state, again = how_to_go_on() if how_to_go_on else ("What was written is safe", "the same command")
        advice = f"{state}; run {again} to go on."
        if isinstance(error, KeyboardInterrupt):
            error.add_note(advice)
            raise
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            problem = f"{path}: the disk is full ({error.strerror})"
            raise SweepError(f"{problem}. {state}: free some space and run {again} again") from None
        problem = str(error)
        if isinstance(error, OSError):
            problem = f"{error.filename or path}: cannot be written ({error.strerror or error})"
        if "without" in again:  # running the same command again would wipe what is there
            problem += f"\n  {advice}"
        elif isinstance(error, SweepError):
            raise
        raise (InputError if isinstance(error, InputError) else SweepError)(problem) from None


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _on_the_same_cpu(store: Store, where: dict[str, Any]) -> bool:
    """Whether this run's workers are sure to be of the one kind that has filled the store so far."""
    elsewhere = any(where.get(name) is not None for name in ("scheduler", "cluster_file", "client"))
    return not elsewhere and cpu_kinds(store.root) <= {cpu_kind()}


def _open_writer(store: Store, path: Path, verify: bool) -> Writer:
    damaged = verification.drop_damaged_statuses(store) if verify else 0
    writer = Writer(store, store.statuses())
    if verify:
        damaged += verification.drop_damaged_values(writer)
        _say(f"Verified {path}: {damaged} damaged chunk{'s' * (damaged != 1)}.")
    else:
        verification.check_files(store, writer.statuses)
    return writer


def _write_given_records(sweep: Sweep, writer: Writer, share: Share) -> None:
    if RECORDS in sweep.products and not sweep.records.simulated:
        for k in np.flatnonzero(share.of(RECORDS.name).status == Status.PENDING).tolist():
            data = {name: array[None] for name, array in sweep.records.stored(sweep.records.of(k)).items()}
            writer.add(Piece(RECORDS.name, (), k, np.array([Status.DONE]), data))
    writer.flush()

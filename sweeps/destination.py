"""Decide, without writing anything, whether a run makes its store, extends it or replaces it."""

import shlex
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import cluster
from bips_core.settings import Status
from sweeps.errors import InputError, SweepError
from sweeps.spec.products import REFERENCE, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.store.extension import aligned
from sweeps.store.held_data import added_rows
from sweeps.store.identity import AnotherSweep
from sweeps.store.kept_code import changes, kept_code, united_code
from sweeps.store.layout import Layout, lay_out
from sweeps.store.metadata import Root
from sweeps.store.paths import foreign_files, protected_files
from sweeps.store.provenance import part_of
from sweeps.store.store import Store, existing_root
from sweeps.work import limits
from sweeps.work.trial import check_own_methods, trial_error


@dataclass(frozen=True)
class Destination:
    sweep: Sweep  # with the axes that only the store had
    layout: Layout
    old: Root | None  # what is extended
    replaces: bool


def destination(sweep: Sweep, path: Path, where: dict[str, Any], overwrite: bool = False) -> Destination:
    """Everything that can be refused before a worker starts."""
    held, old = held_root(sweep, path), None
    if held and not overwrite:
        try:
            sweep, old = aligned(sweep, held)
        except AnotherSweep as differences:
            if _has_results(path, held):
                raise InputError(
                    f"{path} holds another sweep: {_explained(differences, sweep, Store(path, held))}"
                    f"  To replace it: {command(sweep, path, 'overwrite')}\n"
                    f"  To keep both:  {command(sweep, _free_name(path))}"
                ) from None
    if old and sweep.part and (part := part_of(old)) and (part.number, part.count) != sweep.part:
        raise InputError(f"{path} is part {part}; give each part a store of its own, or leave -o out")
    limits.check_memory(sweep, cluster.planned_memory(**where))
    check_own_methods(sweep)
    limits.check_least_size(path.absolute(), sweep, old)
    layout = lay_out(sweep, old)
    limits.check_store(path.absolute(), layout, old, sweep.part)
    if held and not old:
        _check_replaceable(sweep, path, held)
    return Destination(sweep, layout, old, replaces=bool(held and not old))


def _explained(differences: AnotherSweep, sweep: Sweep, store: Store) -> str:
    """Whole lines, with the changes to the code where the store has kept it."""
    clauses, more = differences.changes, ""
    of_data = [key for key in clauses if key.startswith("data.")]
    with suppress(SweepError):  # the store's data may be damaged
        if of_data and (rows := added_rows(store, sweep.records)):
            added = f"the data have {rows:,} more row{'s' * (rows > 1)}, added at their end"
            others = [key for key in clauses if key not in (*of_data, "output.times")]
            clauses = {"data": added} | {key: clauses[key] for key in others}
            more = (
                "  A store keeps no particles to go on from, so the longer data need a run from the start.\n"
            )
    kept = kept_code(store.root)
    if labels := [label for label in differences.changed_code if label in kept]:
        place = str(store.path)
        export = shlex.join(["bips", "export", place, "FOLDER"])
        export = export if sweep.name else f'sweeps.export("{place}", folder)'
        more = changes(kept, united_code(sweep, None), labels) + more + f"  To get its code back: {export}\n"
    return f"{'; '.join(dict.fromkeys(clauses.values()))}.\n{more}"


def held_root(sweep: Sweep, path: Path) -> Root | None:
    try:
        return existing_root(path)
    except SweepError as error:
        elsewhere = command(sweep, _free_name(path))
        raise SweepError(f"{error}.\n  To write elsewhere: {elsewhere}") from None


def command(sweep: Sweep, path: Path, flag: str = "") -> str:
    """What the user would type to run this sweep into `path`."""
    verb = "tune" if sweep.tuning else "run"
    options = (sweep.tuning or {}) | ({"part": "{}/{}".format(*sweep.part)} if sweep.part else {})
    if sweep.name is None:
        given = [f'{key}="{v}"' if isinstance(v, str) else f"{key}={v}" for key, v in options.items()]
        return (
            f"""sweeps.{verb}({", ".join(["spec", f'"{path}"', *given, *[f"{flag}=True"] * bool(flag)])})"""
        )
    words = [word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", str(value))]
    words += [f"--{flag.replace('_', '-')}"] * bool(flag)
    return shlex.join(["bips", verb, sweep.name, "-o", str(path), *words])


def _free_name(path: Path) -> Path:
    stem = path.parent / (path.stem if path.name not in ("", "..") else "my")
    return next(name for k in count(2) if not (name := Path(f"{stem}-{k}.zarr")).exists())


def _has_results(path: Path, held: Root) -> bool:
    """Exact answers alone do not count: they come first, and are quick to find again."""
    store = Store(path, held)
    statuses = (store.read(name) for name in (REPLICAS.status, REFERENCE.status) if name in held.arrays)
    try:
        return any(not np.isin(status, (Status.PENDING, Status.FAILED)).all() for status in statuses)
    except SweepError:  # damaged, so who knows
        return True


def _check_replaceable(sweep: Sweep, path: Path, held: Root) -> None:
    elsewhere = f"or write elsewhere: {command(sweep, _free_name(path))}"
    for name in foreign_files(path, held):
        raise SweepError(
            f"{path} also holds {name}, which replacing the store would delete; move that away, {elsewhere}"
        )
    for file in protected_files(path):
        allow = shlex.join(["chmod", "-R", "u+w", str(path)])
        raise SweepError(
            f"{file} is write-protected, so the store is not replaced; run `{allow}`, {elsewhere}"
        )
    if _has_results(path, held) and (error := trial_error(sweep)):
        raise InputError(f"{path} has been left as it is, since the new spec fails its trial: {error}")

"""Make one store from the parts of a sweep. No code of the spec is run, and no part is changed."""

import json
import os
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bips_core.settings import Status
from sweeps.errors import InputError
from sweeps.running import explained
from sweeps.spec.products import PRODUCTS, REPLICAS
from sweeps.store import copying
from sweeps.store.identity import differences
from sweeps.store.layout import Layout
from sweeps.store.lock import sole_writer
from sweeps.store.metadata import Root, own_root
from sweeps.store.paths import local_path
from sweeps.store.provenance import mixed_cpus, part_of
from sweeps.store.repeats import distinct_cells, fill_repeats
from sweeps.store.store import ASKED, Store, changed_versions, create, existing_root, products_of
from sweeps.store.writer import Writer
from sweeps.work import failures, limits

Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Merged:
    path: Path
    replicas: int  # that have been run
    notes: list[str]
    failure: str  # "" if nothing is pending or has failed


def merge_parts(parts: Sequence[Place], store: Place) -> Merged:
    if isinstance(parts, str | os.PathLike) or not (paths := [local_path(part) for part in parts]):
        raise InputError("give a list of the parts to merge")
    path = local_path(store)
    real = Path(os.path.realpath(path))
    sources = [Store(part, own_root(part)) for part in [p for p in paths if p.exists()] or paths]
    _check_parts(sources, [part for part in paths if not part.exists()], path)
    with explained(path):
        existing_root(path)  # so that no lock file is made beside what is not a store
    with explained(path), sole_writer(real):
        old = existing_root(path)
        if old and (part := part_of(old)):
            raise InputError(f"{path} is part {part}, and a part is never changed; give -o a new name")
        if old and (found := differences(old, sources[0].root)):
            raise InputError(f"{path} holds another sweep than the parts ({found}); give -o a new name")
        root = old or deepcopy(sources[0].root)
        stores = [Store(path, old), *sources] if old else sources
        held = copying.holders([copying.Reordered(each, root) for each in stores], root)
        copying.check_records(held, root)
        into = Store(real, old) if old else _create(real, root, sources[0])
        writer = Writer(into, {})
        _take_attributes(writer, sources)
        for chunk, having in held.items():
            copying.copy_chunk(into, chunk, having)
        writer.statuses = into.statuses()
        fill_repeats(writer)
        missing = _note_merged(root, sources)
        failures.forget_mended(writer)
        into.commit()
    return _outcome(path, writer, missing)


def _check_parts(sources: list[Store], absent: list[Path], path: Path) -> None:
    first = sources[0]
    for source in sources:
        if Path(os.path.realpath(path)).is_relative_to(os.path.realpath(source.path)):
            raise InputError(f"{path} is, or is inside, one of the parts; give -o a new name")
        if found := differences(first.root, source.root):
            raise InputError(
                f"{first.path} and {source.path} are parts of different specs: {found}."
                " Run every part from the same spec"
            )
    parts = [part for source in sources if (part := part_of(source.root))]
    if len(counts := sorted({part.count for part in parts})) > 1:
        raise InputError(f"these are parts of {counts[0]} and of {counts[-1]}; merge the parts of one cut")
    # A job that never started leaves no store, so a path may stand for a missing part; but only for that.
    if len(absent) > sum(counts) - len({part.number for part in parts}):
        raise InputError(f"{absent[0]}: there is no such store")


def _create(path: Path, root: Root, first: Store) -> Store:
    axes = root.decoded("axes")
    limits.check_disk(path, limits.store_bytes(root.arrays, axes))
    names = {dim for layout in root.arrays.values() for dim in layout.dims}
    names |= set(root.attrs.get("coordinates", "").split())
    labels = {name: first.read_written(name, ()) for name in names & root.arrays.keys()}
    root.attrs.pop("part", None)
    return create(path, root, Layout(axes, root.arrays, labels))


def _take_attributes(writer: Writer, sources: list[Store]) -> None:
    """Before any result, so that no kill leaves one without its run, its method or its error."""
    root = writer.store.root
    runs = {(run["date"], run.get("part")): run for run in root.decoded("runs")}
    for source in sources:
        runs |= {(run["date"], run.get("part")): run for run in source.root.decoded("runs")}
        for failure in source.root.decoded("failures"):
            writer.note_failure(failure["where"], failure["error"])
        for product in products_of(root):
            attrs = source.root.arrays[product.described].attrs if product.described else {}
            error = {f"{product.described}_error": np.array([attrs.get("error", np.nan)])}
            for method in attrs["method"].split("\n") if "method" in attrs else ():
                writer.note_method(product, method, error)
    first, *others = runs.values()  # the first tells this store from one that replaces it
    root.attrs["runs"] = json.dumps([first, *sorted(others, key=lambda run: run["date"])])
    writer.store.commit(*root.arrays)


def _note_merged(root: Root, sources: list[Store]) -> list[str]:
    """Keep which parts are all in the store, for a later merge of the rest, and name the others."""
    parts = [part for source in sources if (part := part_of(source.root))]
    merged = set(json.loads(root.attrs.get("merged_parts", "[]")))
    merged |= {str(part) for part in parts if part.finished}
    root.attrs["merged_parts"] = json.dumps(sorted(merged))
    count, given = max((part.count for part in parts), default=0), set(map(str, parts))
    wanting = [label for number in range(1, count + 1) if (label := f"{number}/{count}") not in merged]
    return [f"{label} ({'unfinished' if label in given else 'missing'})" for label in wanting]


def _outcome(path: Path, writer: Writer, missing: list[str]) -> Merged:
    def count(status: Status) -> str:
        root = writer.store.root
        where = {
            name: (each == status) & distinct_cells(root, PRODUCTS[name])
            for name, each in writer.statuses.items()
        }
        found = {name: int(each.sum()) for name, each in where.items()}
        if status == Status.PENDING:
            found[REPLICAS.name] = int(where[REPLICAS.name][..., : root.attrs.get(ASKED)].sum())
        kinds = {"replicas": found.pop(REPLICAS.name), "records or exact answers": sum(found.values())}
        return " and ".join(f"{number:,} {kind}" for kind, number in kinds.items() if number)

    lines = []
    if pending := count(Status.PENDING):
        parts = f"; the parts to run and merge are {', '.join(missing)}" if missing else ""
        lines.append(f"{pending} are pending in {path}{parts}. `bips run` on {path} also computes them.")
    if failed := count(Status.FAILED):
        lines.append(f"{failed} failed and have status 4; `bips status {path}` lists the errors.")
    changed = changed_versions(writer.store.root)
    notes = [mixed_cpus(writer.store.root), changed and f"Some parts were written with {changed}."]
    ran = ~np.isin(writer.statuses[REPLICAS.name], (Status.PENDING, Status.FAILED))
    return Merged(
        path,
        int((ran & distinct_cells(writer.store.root)).sum()),
        list(filter(None, notes)),
        "\n".join(lines),
    )

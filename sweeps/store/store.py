"""A store on disk: making or extending it for a sweep, and reading its arrays."""

import json
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from bips_core.exact.answers import KNOWN_OPTIONS
from bips_core.interface.model import MeanFieldModel
from bips_core.interface.record import ContinuousRecord
from bips_core.laws import LAWS
from bips_core.numerics.arrays import Array
from bips_core.settings import OPTIONS, Status
from sweeps.errors import SweepError
from sweeps.spec.products import PRODUCTS, RECORDS, Product
from sweeps.spec.sweep import Sweep
from sweeps.store import extension
from sweeps.store.as_given import united_as_given
from sweeps.store.chunks import NO_VALUE, SIGNED_NANS, ChunkStatuses
from sweeps.store.identity import united_identity
from sweeps.store.kept_code import encoded, united_code
from sweeps.store.layout import Layout
from sweeps.store.metadata import FORMAT, Root, commit, own_root, write_array_metadata
from sweeps.store.provenance import StoredPart, mark_part, part_of

PACKAGES = ("bips-sweeps", "numpy", "scipy", "numba")  # whose versions decide the bits of a replica
ASKED = "asked_replicas"  # only so many of a cell's replicas are missed if they have not run; by default all


class DamagedStore(SweepError):
    def __init__(self, path: Path, name: str, problem: str) -> None:
        super().__init__(
            f"{path}: a chunk of {name} is damaged ({problem}); run again with --verify to recompute it"
        )


class Store:
    def __init__(self, path: Path, root: Root) -> None:
        self.path, self.root = path, root
        self._handles: dict[str, zarr.Array] = {}

    def array(self, name: str) -> zarr.Array:
        """A handle that follows the committed layout, whatever an interrupted extension left on disk."""
        if name not in self._handles:
            # Chunks that hold only the fill value are written too, so that a missing file shows as damage.
            with zarr.config.set({"array.write_empty_chunks": True}):
                place = zarr.storage.StorePath(zarr.storage.LocalStore(self.path), name)
                self._handles[name] = zarr.Array.from_dict(place, self.root.arrays[name].as_json())
        return self._handles[name]

    def read(self, name: str, region: Any = ...) -> Array:
        with self._decoding(name):
            return self.array(name)[region]  # type: ignore[return-value]

    def statuses(self) -> dict[str, Array]:
        return {product.name: self.read(product.status) for product in products_of(self.root)}

    def read_written(self, name: str, chunk: tuple[int, ...]) -> Array:
        """All that lies in `chunk` along the first dimensions, where a missing file must not pass for NaN."""
        layout = self.root.arrays[name]
        if not all(self.chunk_file(name, index).exists() for index in layout.chunk_indices(chunk)):
            raise DamagedStore(self.path, name, "its file is missing")
        return self.read(name, layout.region(chunk))

    def read_checked(self, name: str, records: int) -> Array:
        """A variable of the first so many records, all of which must be there."""
        status = self.read(RECORDS.status)[:records]
        if (status != Status.DONE).any():
            raise SweepError(f"{self.path} does not hold its data yet; run its spec again")
        bands = range(-(-records // self.root.arrays[name].chunks[0]))
        values = np.concatenate([self.read_written(name, (band,)) for band in bands])[:records]
        self.check_rows(name, values, status)
        return values

    @cached_property
    def vouching(self) -> ChunkStatuses:
        return ChunkStatuses(self.root)

    def check_rows(self, name: str, values: Array, status: Array) -> None:
        if self.vouching.lacks_rows(name, values, status):
            raise DamagedStore(self.path, name, "it lacks results that its status calls done")

    def write(self, name: str, region: Any, values: Array) -> None:
        with self._decoding(name):  # a chunk that is written in part is read first
            self.array(name)[region] = values

    @contextmanager
    def _decoding(self, name: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, RuntimeError) as error:
            raise DamagedStore(self.path, name, str(error)) from None

    def chunk_file(self, name: str, chunk: tuple[int, ...]) -> Path:
        return self.path / name / self.root.arrays[name].key(chunk)

    def commit(self, *changed: str) -> None:
        """Make the root's attributes, and the layouts of the named arrays, what readers see."""
        for name in changed:
            write_array_metadata(self.path, name, self.root.arrays[name])
        commit(self.path, self.root)


def products_of(root: Root) -> list[Product]:
    return [product for product in PRODUCTS.values() if product.status in root.arrays]


def existing_root(path: Path) -> Root | None:
    """None where a store may be made: nothing is there, or an empty folder."""
    if not path.exists():
        return None
    if not path.is_dir() or any(path.iterdir()):
        return own_root(path)
    if path.samefile(".") or os.path.ismount(path):  # a new store takes the folder's place
        raise SweepError(f"{path}: this folder cannot itself be a store; name one inside it, such as my.zarr")
    return None


def changed_versions(root: Root) -> str:
    """Those that earlier runs had and the latest has not, of the packages that decide the bits."""
    *earlier, latest = (run["versions"] for run in root.decoded("runs"))
    pairs = {(name, run[name]) for run in earlier for name in PACKAGES if run[name] != latest[name]}
    return ", ".join(map(" ".join, sorted(pairs)))


def prepare(
    path: Path,
    sweep: Sweep,
    layout: Layout,
    old: Root | None,
    replaces: bool = False,
    on_demand: bool = False,
) -> Store:
    """Make, extend or replace the store, in one step as far as any reader or later run can tell.

    With `on_demand`, no replica is asked of every cell.
    """
    declared = declarations(sweep, old)
    warnings = [law["warning"] for law in declared["laws"].values() if law.get("warning")]
    warnings += sweep.records.notices
    attrs: dict[str, Any] = (old.attrs if old else {"failures": "[]", "runs": "[]"}) | {
        "bips_format": FORMAT,
        "method": sweep.method,
        "model": sweep.model.source.name,
        "measure": sweep.output.measure,
        "spec": sweep.text,
        "identity": json.dumps(united_identity(sweep, old)),
        "code": encoded(united_code(sweep, old)),
        "as_given": json.dumps(united_as_given(sweep, old)),
        "axes": json.dumps(layout.axes),
        "declarations": json.dumps(declared),
        "warnings": json.dumps(warnings),
    }
    if on_demand:
        attrs[ASKED] = 0
    elif ASKED in attrs or (sweep.counts and not old):
        attrs[ASKED] = max(
            attrs.get(ASKED, 0), int(sweep.replica_counts().min()) if sweep.counts else sweep.replicas
        )
    attrs["runs"] = json.dumps([*json.loads(attrs["runs"]), this_run(sweep)])
    if extra := [name for name in layout.coordinates if layout.arrays[name].dims != (name,)]:
        attrs["coordinates"] = " ".join(extra)
    root = Root(attrs, layout.arrays)
    # A whole store stays one when a share is run into it, and a part becomes one when all the sweep is.
    mark_part(root, StoredPart(*sweep.part) if sweep.part and (not old or part_of(old)) else None)
    if not old:
        return create(path, root, layout, replaces)
    for stray in path.rglob("*.partial"):
        stray.unlink()
    extension.before_commit(path, old)
    _write_blanks(Store(path, root), old)
    _write_skeleton(Store(path, root), layout)
    extension.after_commit(path, old)
    return Store(path, root)


def enlarge(store: Store, layout: Layout) -> Store:
    """Make room, during a run, for replicas and values of N that only some cells will have."""
    old = store.root
    asked = old.attrs.get(ASKED, old.arrays["replica"].shape[0])
    attrs = old.attrs | {"axes": json.dumps(layout.axes), ASKED: asked}
    larger = Store(store.path, Root(attrs, layout.arrays))
    grown = {name for name, array in layout.arrays.items() if array.shape != old.arrays[name].shape}
    labels = {name: values for name, values in layout.coordinates.items() if name in grown}
    _write_skeleton(larger, replace(layout, coordinates=labels))
    return larger


def create(path: Path, root: Root, layout: Layout, replaces: bool = False) -> Store:
    """A store with its labels and no results, which appears whole or not at all."""
    with replacing(path, replaces) as draft:
        _write_skeleton(Store(draft, root), layout)
    return Store(path, root)


@contextmanager
def replacing(path: Path, replaces: bool) -> Iterator[Path]:
    """An empty folder to write in, which then takes the place of `path`."""
    draft, replaced = _cleared(path, "partial"), _cleared(path, "replaced")
    try:
        draft.mkdir()
        yield draft
        if replaces:
            os.replace(path, replaced)
        os.replace(draft, path)
    finally:
        if replaced.exists() and not path.exists():
            os.replace(replaced, path)
        for leftover in (draft, replaced):
            shutil.rmtree(leftover, ignore_errors=True)


def _cleared(path: Path, role: str) -> Path:
    """A hidden name beside the store. What an earlier run left there is removed, or else passed over."""
    hidden = path.with_name(f".{path.name}.{role}")
    shutil.rmtree(hidden, ignore_errors=True)
    return _cleared(path, f"{role}_") if os.path.lexists(hidden) else hidden


def _write_blanks(store: Store, old: Root) -> None:
    """A new axis can bring new variables. For the cells that are done they are NaN, and must be on disk."""
    for product in products_of(old):
        for name in product.variables.keys() & store.root.arrays.keys() - old.arrays.keys():
            store.array(name)[tuple(map(slice, old.arrays[product.status].shape))] = NO_VALUE


def _write_skeleton(store: Store, layout: Layout) -> None:
    """Labels and metadata are written afresh by every run, which also mends them."""
    for name, values in layout.coordinates.items():
        array = store.root.arrays[name]
        # With a shape of whole chunks, zarr writes each without first reading what may be damaged.
        whole = [-(-size // edge) * edge for size, edge in zip(array.shape, array.chunks, strict=True)]
        padding = [(0, full - size) for full, size in zip(whole, array.shape, strict=True)]
        padded = Store(store.path, Root({}, {name: replace(array, shape=tuple(whole))}))
        padded.array(name)[...] = np.pad(values, padding, mode="edge")
    store.commit(*store.root.arrays)


def declarations(sweep: Sweep, old: Root | None) -> dict[str, Any]:
    """What analysis needs to know of the model, the options, the laws and the methods."""
    defaults = {name: option.default_label for name, option in OPTIONS.items()}
    laws = {name: law.declaration() for name, law in LAWS.items()}
    held = json.loads(old.attrs.get("declarations", "{}")) if old else {}
    methods = {"methods": extension.declared_methods(sweep, held)} if sweep.method_axis else {}
    mesh = {"mesh": "substeps"} if sweep.methods[sweep.method].mesh == "substeps" else {}
    records = [series.record for series in sweep.records.series]
    spans = {(r.origin, r.origin + r.horizon) for r in records if isinstance(r, ContinuousRecord)}
    span = {"span": list(spans.pop())} if len(spans) == 1 else {}  # dates count as days since 1970
    return (methods | mesh | span) | {
        "defaults": {name: label for name, label in defaults.items() if label is not None},
        "parameters": [axis.name for axis in sweep.axes if axis.is_parameter],
        "unknown_to_theory": [name for name in OPTIONS if name not in KNOWN_OPTIONS],
        "dimension": sweep.coordinates,
        "mean_field": issubclass(sweep.model.source.load(), MeanFieldModel),
        "laws": held.get("laws", {}) | laws | {own.law.name: own.declaration() for own in sweep.laws},
    }


def this_run(sweep: Sweep) -> dict[str, Any]:
    date = datetime.now(UTC).isoformat(timespec="milliseconds")
    part = {"part": str(StoredPart(*sweep.part))} if sweep.part else {}
    found = {"date": date, "spec": sweep.name, "versions": versions(), "platform": platform.platform()}
    return found | part | {SIGNED_NANS: True}


@cache
def versions() -> dict[str, str]:
    packages = {name: version(name) for name in (*PACKAGES, "dask", "zarr")}
    return {"python": platform.python_version()} | packages

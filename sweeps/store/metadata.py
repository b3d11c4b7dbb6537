"""The store's Zarr metadata, written here so that it is the same under every release of zarr."""

import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from sweeps.errors import SweepError

FORMAT = 2  # format 1 has the same arrays and fewer attributes, which a run on it adds
FIT_FORMAT_KEY = "bips_fit_format"  # which a fit's store has in place of "bips_format"

Region = tuple[slice, ...]

_FILL = {"float64": "NaN", "int32": -1, "int64": -1, "int8": 0, "string": ""}
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}


@dataclass(frozen=True)
class ArrayLayout:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    attrs: dict[str, Any] = field(default_factory=dict)

    def key(self, chunk: tuple[int, ...]) -> str:
        return _separator(self.dtype).join(["c", *map(str, chunk)])

    def region(self, chunk: tuple[int, ...]) -> Region:
        """What a chunk covers; given the first of its indices, along the first dimensions."""
        edges = zip(chunk, self.chunks, self.shape, strict=False)
        return tuple(slice(i * edge, min((i + 1) * edge, size)) for i, edge, size in edges)

    def chunk_indices(self, first: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
        """Of every chunk, or of those whose indices begin with `first`."""
        along = [range(-(-size // edge)) for size, edge in zip(self.shape, self.chunks, strict=True)]
        return (first + rest for rest in product(*along[len(first) :]))

    def as_json(self) -> dict[str, Any]:
        is_text = self.dtype == "string"
        width = 1 if is_text else int(self.dtype.lstrip("floatin")) // 8
        blosc = {"cname": "lz4", "clevel": 1, "shuffle": "shuffle", "typesize": width, "blocksize": 0}
        encoding = {"name": "vlen-utf8", "configuration": {}} if is_text else _BYTES
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": _separator(self.dtype)}},
            "fill_value": _FILL[self.dtype],
            "codecs": [encoding, {"name": "blosc", "configuration": blosc}, {"name": "crc32c"}],
            "attributes": self.attrs,
            "dimension_names": self.dims,
        }

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "ArrayLayout":
        chunks = entry["chunk_grid"]["configuration"]["chunk_shape"]
        dims, shape = tuple(entry["dimension_names"]), tuple(entry["shape"])
        return cls(dims, shape, tuple(chunks), entry["data_type"], entry.get("attributes", {}))


def _separator(dtype: str) -> str:
    """An axis of numbers becomes one of text when it gains a rule. Under other keys, its new chunks leave
    the old ones whole until the change is committed. Elsewhere "." saves a folder for each chunk."""
    return "/" if dtype == "string" else "."


@dataclass
class Root:
    attrs: dict[str, Any]
    arrays: dict[str, ArrayLayout]
    foreign: tuple[str, ...] = ()  # the arrays that another program wrote
    committed: "Root | None" = None  # what is on disk, where this is an extension that is yet to be made

    def decoded(self, name: str) -> Any:
        """An attribute that holds JSON. Text, unlike a table, survives export to netCDF."""
        return json.loads(self.attrs[name])


def read_root(path: Path) -> Root:
    """The store's committed state, or an error that says what `path` is instead."""

    def listed() -> dict[str, Any]:
        return {file.parent.name: json.loads(file.read_bytes()) for file in path.glob("*/zarr.json")}

    if not path.exists():
        raise SweepError(f"{path}: there is no such store")
    try:
        text = (path / "zarr.json").read_bytes()
    except PermissionError as error:
        raise SweepError(f"{path}: cannot be read ({error.strerror})") from None
    except OSError:
        text = b""
    return parse_root(str(path), text, listed, (path / "status").is_dir() and (path / "estimate").is_dir())


def parse_root(
    path: str, text: bytes, listed: Callable[[], dict[str, Any]], has_arrays: bool = False
) -> Root:
    """From the root's zarr.json. `listed` gives the arrays' own metadata, for a root that lacks them."""
    try:
        root = json.loads(text)
        if FIT_FORMAT_KEY in root["attributes"]:
            raise SweepError(
                f"{path} holds a fit, not a sweep, and `bips report` or sweeps.open reads it from a disk"
            )
        version = root["attributes"]["bips_format"]
    except (ValueError, KeyError, TypeError):
        what = "has lost its zarr.json, or was not written by bips" if has_arrays else "is not a bips store"
        raise SweepError(f"{path} {what}; it has been left as it is") from None
    if version not in range(1, FORMAT + 1):
        raise SweepError(
            f"{path} has store format version {version!r}, and this release knows only 1 to {FORMAT};"
            " upgrade bips-sweeps"
        )
    entries = (root.get("consolidated_metadata") or {}).get("metadata")
    try:
        if not entries:  # dropped by a program that changed the attributes
            entries = listed()
        arrays = {name: ArrayLayout.from_json(e) for name, e in entries.items() if is_ours(e)}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SweepError(f"{path}: its metadata are damaged ({error!r}); it has been left as it is") from None
    return Root(root["attributes"], arrays, tuple(sorted(entries.keys() - arrays.keys())))


def own_root(path: Path) -> Root:
    """For going by positions. A copy saved by xarray has our attributes, but may be sorted or cut."""
    root = read_root(path)
    if root.foreign or "status" not in root.arrays:
        raise SweepError(
            f"{path} is a copy of a store, or another program has written to it"
            f" ({', '.join(root.foreign[:3]) or 'status is gone'}); it has been left as it is"
        )
    return root


def is_ours(entry: dict[str, Any]) -> bool:
    """Whether an array's metadata are of the form that `ArrayLayout` writes."""
    if entry["node_type"] != "array" or str(entry["data_type"]) not in _FILL:
        return False
    separator = entry["chunk_key_encoding"].get("configuration", {}).get("separator")
    codecs = [codec["name"] for codec in entry["codecs"]]
    return separator == _separator(entry["data_type"]) and codecs[1:] == ["blosc", "crc32c"]


def write_array_metadata(path: Path, name: str, layout: ArrayLayout) -> None:
    (path / name).mkdir(exist_ok=True)
    _replace(path / name / "zarr.json", layout.as_json(), durable=False)


def commit(path: Path, root: Root) -> None:
    entries = {name: layout.as_json() for name, layout in root.arrays.items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": entries}
    group = {"zarr_format": 3, "node_type": "group", "attributes": root.attrs}
    _replace(path / "zarr.json", group | {"consolidated_metadata": consolidated}, durable=True)


def _replace(file: Path, content: dict[str, Any], durable: bool) -> None:
    """Only the root must outlast a power cut: all else can be made again from it."""
    # A stray file in the root would make zarr warn, so the root's draft waits in an array's folder.
    draft = (file.parent / "status" if durable else file.parent) / "metadata.partial"
    encoded = json.dumps(content).encode()
    if file.exists() and file.read_bytes() == encoded:
        return
    try:
        with draft.open("wb") as stream:
            stream.write(encoded)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)

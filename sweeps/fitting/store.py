"""A fit's store: a tree of Zarr groups, with the journal beside them. docs/fitting.md gives the format."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweeps.errors import SweepError
from sweeps.store.metadata import FIT_FORMAT_KEY
from sweeps.store.store import replacing

FORMAT = 1
JOURNAL = "journal.txt"


def fit_attributes(path: Path) -> dict[str, Any] | None:
    """Those of the root; None if `path` is not a fit's store."""
    try:
        attrs = json.loads((path / "zarr.json").read_bytes())["attributes"]
        version = attrs[FIT_FORMAT_KEY]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version not in range(1, FORMAT + 1):
        raise SweepError(
            f"{path} has fit format version {version!r}, and this release knows only up to {FORMAT};"
            " upgrade bips-sweeps"
        )
    return dict(attrs)


def open_fit(path: Path) -> xr.DataTree:
    """All of it is read at once. Zarr would take a missing chunk for NaN, so the root lists the files."""
    again = "run its fit again to mend it"
    for name in json.loads((fit_attributes(path) or {}).get("files", "[]")):
        if not (path / name).is_file():
            raise SweepError(f"{path} is damaged ({name} is missing); {again}")
    try:
        with xr.open_datatree(path, engine="zarr", chunks=None, zarr_format=3, consolidated=True) as tree:
            tree.load()
    except (ValueError, RuntimeError, KeyError) as error:
        raise SweepError(f"{path} is damaged ({error}); {again}") from None
    tree.attrs.pop("files", None)
    return tree


def foreign_files(path: Path, attrs: dict[str, Any]) -> list[str]:
    """What no fit has written, and replacing the store would delete."""
    ours = {JOURNAL, *json.loads(attrs.get("files", "[]"))}
    return [name for name in _files(path) if name not in ours and Path(name).name != ".DS_Store"]


def write_fit(path: Path, groups: dict[str, xr.Dataset], attrs: dict[str, Any], keeps_journal: bool) -> None:
    """The store appears, or is replaced, whole or not at all."""
    tree = xr.DataTree.from_dict({name: _with_checksums(group) for name, group in groups.items()})
    tree.attrs = attrs | {FIT_FORMAT_KEY: FORMAT}
    with replacing(path, path.exists()) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        tree.to_zarr(draft, mode="w", zarr_format=3, consolidated=True)
        root = json.loads((draft / "zarr.json").read_bytes())
        root["attributes"]["files"] = json.dumps(_files(draft))
        with (draft / "zarr.json").open("w") as stream:
            json.dump(root, stream)
            stream.flush()
            os.fsync(stream.fileno())
        if keeps_journal and (path / JOURNAL).exists():
            (draft / JOURNAL).write_bytes((path / JOURNAL).read_bytes())


def _files(path: Path) -> list[str]:
    return sorted(file.relative_to(path).as_posix() for file in path.rglob("*") if not file.is_dir())


def _with_checksums(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding()
    for variable in group.variables.values():
        variable.encoding = {"compressors": (ZstdCodec(), Crc32cCodec())}
    texts = {name: v.astype(object) for name, v in group.variables.items() if v.dtype.kind in "UT"}
    for name, variable in texts.items():  # text of a fixed width is not part of Zarr's standard
        variable.encoding = group[name].encoding
    return group.assign(texts)

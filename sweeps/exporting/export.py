"""Make a spec for all that a store holds, from its identity, its labels and the code that it has kept."""

import json
import os
import shlex
import shutil
from typing import Any

import numpy as np

from bips_core.models import MODELS
from bips_core.settings import OPTIONS, OUTPUTS, Status
from sweeps.errors import InputError, SweepError
from sweeps.exporting.data import data_table, output_times
from sweeps.exporting.folder import Folder, csv_bytes, plain_file_name
from sweeps.exporting.toml_text import toml_text
from sweeps.spec.axes import Label, coordinate_name
from sweeps.spec.counts import count_rows
from sweeps.spec.products import EXACT, REPLICAS
from sweeps.spec.reading import MAX_BYTES
from sweeps.spec.values import canonical
from sweeps.store.as_given import GivenValues, as_given
from sweeps.store.kept_code import kept_code
from sweeps.store.metadata import own_root
from sweeps.store.paths import local_path
from sweeps.store.provenance import cpu_kinds, part_of
from sweeps.store.store import PACKAGES, Store, versions
from sweeps.work.hardware import cpu_kind

_MOST_INLINE_POINTS = 1000


def export_store(store: str | os.PathLike[str], target: str | os.PathLike[str]) -> Folder:
    """`target` must not exist, or be empty. After an error it is as it was."""
    path, folder = local_path(store), Folder(local_path(target))
    held, existed = Store(path, own_root(path)), os.path.lexists(folder.path)
    if existed and (not folder.path.is_dir() or any(folder.path.iterdir())):
        raise InputError(f"{folder.path} already exists; name a new folder, or an empty one")
    if folder.path.resolve().is_relative_to(path.resolve()):
        raise InputError(f"{folder.path} is inside the store; name a folder elsewhere")
    try:
        folder.path.mkdir(parents=True, exist_ok=True)
        _Export(held, folder).fill()
        folder.write()
    except BaseException as error:
        for made in folder.path.iterdir() if folder.path.is_dir() else ():
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        if not existed and folder.path.is_dir():
            folder.path.rmdir()
        if isinstance(error, OSError):
            raise SweepError(f"{folder.path}: cannot be written ({error.strerror})") from None
        if isinstance(error, ValueError | LookupError | TypeError | AttributeError):
            raise SweepError(f"{path}: its attributes are damaged ({error}); nothing was exported") from None
        raise
    return folder


class _Export:
    def __init__(self, store: Store, folder: Folder) -> None:
        self.store, self.root, self.folder = store, store.root, folder
        self.identity, self.axes = self.root.decoded("identity"), self.root.decoded("axes")
        self.latest = self.root.decoded("spec")
        declared = json.loads(self.root.attrs.get("declarations", "{}"))
        self.methods = declared.get("methods")  # if they are an axis
        self.options = self.axes.keys() - declared["parameters"] if self.methods else OPTIONS.keys()
        self.code, self.values = kept_code(self.root), GivenValues(self.root)

    def fill(self) -> None:
        spec = {"seed": self.identity["seed"], **self._replicas()}
        spec |= {} if self.methods else {"method": self.identity["method"]}
        spec |= {"trace": False} if self.latest.get("trace") is False else {}
        spec |= {"model": self._model(), "data": data_table(self.store, self.folder), **self._grid()}
        spec |= {"output": self._output(), "reference": self._section("reference")}
        text = self.folder.files["spec.toml"] = (self._provenance() + toml_text(spec)).encode()
        if len(text) > MAX_BYTES:
            self.folder.gaps.append(
                "spec.toml is over the limit of 1 MB; give sweeps.run its content as a dict."
            )
        for key, kinds in as_given(self.root)["types"].items():
            self.folder.gaps.append(
                f"The parameter {key} was given with the type {kinds}, which a TOML file cannot hold;"
                " spec.toml has its values as lists and text."
            )

    def _section(self, name: str) -> dict[str, Any]:
        keys = [
            key for key, value in self.identity.items() if key.startswith(f"{name}.") and value is not None
        ]
        return {key.partition(".")[2]: self.identity[key] for key in keys}

    def _replicas(self) -> dict[str, Any]:
        layout = self.root.arrays[REPLICAS.status]
        if part := part_of(self.root):
            self.folder.notes.append(f"The store is part {part}, and spec.toml is the whole sweep.")
            return {"replicas": layout.shape[-1]}
        ran = self.store.read(REPLICAS.status) != Status.PENDING
        counts = np.where(ran.any(axis=-1), ran.shape[-1] - ran[..., ::-1].argmax(axis=-1), 0)
        # `replicas` stays above the clouds' replicas, whether or not those have run.
        if not counts.any() or ran.all() or counts.max() <= max(self.identity["output.clouds"], default=0):
            return {"replicas": layout.shape[-1]}
        if counts.min() == counts.max():
            return {"replicas": int(counts.max())}
        axes = {dim: self.axes[dim] for dim in layout.dims[:-2]}
        self.folder.files["replica_counts.csv"] = csv_bytes(count_rows(axes, counts))
        self.folder.notes.append(
            "The cells differ in their numbers of replicas; replica_counts.csv lists those with fewer than"
            f" {counts.max():,}."
        )
        return {"replicas": int(counts.max()), "replica_counts": "replica_counts.csv"}

    def _model(self) -> dict[str, Any]:
        name, given = self.identity["model.name"], dict(self.latest["model"])
        as_named = str(given.pop("name", name))
        is_built_in = "model" not in self.code and name in MODELS and ":" not in as_named
        parameters = {key: self.identity.get(f"model.{key}", value) for key, value in given.items()}
        named = {"name": name if is_built_in else self._reference("model", as_named, name)}
        return named | {key: self.values.of_value(key, value) for key, value in parameters.items()}

    def _reference(self, label: str, as_named: str, name: str) -> str:
        """Add the files of the model or of a function, and return what a spec calls it."""
        what = f"the model {name}" if label == "model" else label
        if kept := self.code.get(label):
            file = self.folder.add_code(kept.files)
            self.folder.gaps += [
                f"{what} was given as an object, and {file} is not all of it: {gap}." for gap in kept.gaps
            ]
            if kept.unwatched:
                self.folder.notes.append(
                    f"The store's first runs kept no hash of {', '.join(kept.unwatched)}, which {what}"
                    " imports; the folder has the text that later runs used."
                )
            return f"{file}:{kept.name}"
        file, _, own_name = as_named.rpartition(":")
        file, name = plain_file_name(file or f"my_{name.lower()}"), own_name if file else name
        self.folder.gaps.append(
            f"The code of {what} is not in the store: the release that ran it kept only a hash. Put it in"
            f" {file}, with the files that it imports; or run the store's spec again, which checks and keeps"
            " the code, and export again."
        )
        return f"{file}:{name}"

    def _grid(self) -> dict[str, Any]:
        named = [key.removeprefix("model.") for key in self.identity if key.startswith("model.")]
        named += [*self.latest["grid"].get("model", ()), *as_given(self.root)["values"]]
        parameters = {coordinate_name(key): key for key in named}
        grid: dict[str, Any] = {"model": {}}
        found = {"grid": grid}
        for dim, labels in self.axes.items():
            if dim == "point":
                found["points"] = self._points(labels)
            elif dim in self.options:
                grid[dim] = [self._option(dim, label) for label in labels]
            else:
                key = parameters.get(dim, dim)
                grid["model"][key] = [self.values.of_label(key, label) for label in labels]
        return found

    def _option(self, key: str, label: Label) -> Any:
        if not isinstance(label, str) or label == "model" or f"code.{label}" not in self.identity:
            return self.values.of_label(key, label)
        name, kept = self._reference(label, label, label), self.code.get(label)
        table = {"name": name, "label": label} | (kept.keys if kept else {})
        return name if table == {"name": name, "label": name} else table

    def _points(self, labels: list[str]) -> dict[str, Any]:
        points = [json.loads(label) for label in labels]
        columns = {key: [self.values.of_value(key, point[key]) for point in points] for key in points[0]}
        are_numbers = all(type(value) in (int, float) for column in columns.values() for value in column)
        if len(points) <= _MOST_INLINE_POINTS or not are_numbers:
            return {"values": columns}
        self.folder.files["points.csv"] = csv_bytes([columns, *zip(*columns.values(), strict=True)])
        return {"file": "points.csv"}

    def _output(self) -> dict[str, Any]:
        table = {
            key: value
            for key, value in self._section("output").items()
            if key != "times" and (key not in OUTPUTS or canonical(value) != canonical(OUTPUTS[key].default))
        }
        table |= {} if (times := output_times(self.store)) is None else {"times": times}
        return table | ({} if EXACT.status in self.root.arrays else {"theory": False})

    def _provenance(self) -> str:
        """Comments for the spec. Notes where this machine differs in what decides the bits."""
        runs = self.root.decoded("runs")
        used = sorted({(name, run["versions"][name]) for run in runs for name in PACKAGES})
        cpus = sorted(cpu_kinds(self.root))
        others = [" ".join(pair) for pair in used if versions()[pair[0]] != pair[1]]
        if others := others + [f"a CPU of the kind {kind}" for kind in cpus if kind != cpu_kind()]:
            self.folder.notes.append(
                f"The store was computed with {', '.join(others)}, unlike this installation. A run here"
                " agrees with it in law, but may have other bits"
                + ", and other simulated records" * ("signal" in self.root.arrays)
                + "."
            )
        lines = [
            f"All that {shlex.quote(self.store.path.name)} holds. `bips run spec.toml` repeats it.",
            f"Computed with {', '.join(map(' '.join, used))}.",
            *(f"CPU: {kind}" for kind in cpus),
        ]
        return "".join(f"# {''.join(c if c.isprintable() else ' ' for c in line)}\n" for line in lines)

"""One model of the gallery at one seed: a large sweep, cut into the small ones that a user would run."""

import hashlib
import io
import json
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

import sweeps

from . import faults, gallery


@dataclass(frozen=True)
class Trial:
    """Its stores go in `folder`, and are used again if they are there."""

    model: str
    seed: int
    folder: Path

    @property
    def spec(self):
        return gallery.spec(self.model, self.seed)

    @cached_property
    def pool(self):
        return self._run(self.spec, "pool")

    def sweeps_of(self, replicas):
        """The pool as independent sweeps along a dimension `sweep`, each with this many replicas a cell."""
        return cut(self.pool, replicas // self.pool.sizes.get("record", 1))

    def under_a_biased_law(self, replicas):
        """A sweep with the pool's exact answers; None if that would change nothing."""
        if not faults.law_can_be_biased(self.model, self.spec):
            return None
        with (
            faults.biased_law(self.spec["grid"]["law"]),
            redirect_stderr(io.StringIO()),
        ):  # the run warns of it
            results = self.afresh(self.spec["grid"]["N"], replicas, "biased")
        exact = self.pool.drop_dims("replica").sel(time=results.time)
        return exact.assign({name: results[name] for name in results if "replica" in results[name].dims})

    def with_fault(self, fault, replicas):
        """A sweep with no reference, of the model with this fault in its code; "" is the correct model.

        For a fault in the move's density the backward smoother is asked for, since nothing else uses it.
        """
        spec = {key: value for key, value in self.spec.items() if key != "reference"}
        output = {"smoothers": ["backward"]} if fault in ("", "late in transition_log_density") else {}
        changes = {"replicas": replicas, "model": spec["model"] | {"fault": fault}, "output": output}
        with redirect_stderr(io.StringIO()):
            return self._run(spec | changes, "fault")

    def afresh(self, N, replicas, label="fresh", **options):
        """The same data at another N, whose streams share no draw with the pool's."""
        spec = {key: value for key, value in self.spec.items() if key != "reference"}
        output = {key: value for key, value in spec["output"].items() if key != "covariances"}
        changes = {
            "replicas": replicas // self.pool.sizes.get("record", 1),
            "grid": spec["grid"] | {"N": N} | options,
            "output": output | {"times": "last", "theory": False},
        }
        return self._run(spec | changes, label)

    def _run(self, spec, label):
        key = hashlib.sha256(json.dumps(spec, sort_keys=True).encode()).hexdigest()[:8]
        store = self.folder / f"{self.model}-{self.seed}-{label}-{key}.zarr"
        finished = store.with_suffix(".finished")
        if not finished.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            sweeps.run(spec, store, workers=0, progress=False)
            finished.touch()
        return sweeps.open(store).load()


def cut(ds, each):
    """As sweeps of `each` replicas of each record, along a new dimension `sweep`."""
    count = ds.sizes["replica"] // each
    positions = ("sweep", "replica"), np.arange(count * each).reshape(count, each)
    results = {
        name: array.variable.isel(replica=xr.Variable(*positions)).transpose("sweep", ...)
        for name, array in ds.items()
        if "replica" in array.dims
    }
    return ds.drop_dims("replica").assign(results).assign_coords(sweep=range(count))

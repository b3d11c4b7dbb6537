"""Small sweeps, run in this process."""

import itertools
import os
import shutil
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import sweeps
from sweeps.store import layout

BASE = {
    "seed": 3,
    "replicas": 4,
    "model": {
        "name": "local_level",
        "initial_mean": 0.0,
        "initial_variance": 1.0,
        "state_variance": 0.5,
        "observation_variance": 1.0,
    },
    "data": {"steps": 3},
    "grid": {"N": [8, 5000]},  # one block for all replicas, and one for every three
    "output": {"theory": False},
}


def _merged(base, changes):
    """A table is merged key by key, and None removes a key."""
    both = base | {
        key: _merged(base[key], value) if isinstance(value, dict) and key in base else value
        for key, value in changes.items()
    }
    return {key: value for key, value in both.items() if value is not None}


@pytest.fixture(autouse=True)
def _telltale_seconds(monkeypatch):
    """No two blocks take the same time on this clock, so `seconds` shows which replicas were run again."""
    ticks = itertools.count()
    monkeypatch.setattr("bips_core.methods.replicas.cpu_clock", lambda: next(ticks) ** 2)


@pytest.fixture
def spec():
    """The base spec, with each set of changes in turn."""

    def make(*layers, **changes):
        found = BASE
        for layer in (*layers, changes):
            found = _merged(found, layer)
        return found

    return make


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


@pytest.fixture
def run(store):
    def run(spec, path=store, **options):
        return sweeps.run(spec, path, workers=0, progress=False, **options).load()

    return run


@pytest.fixture
def assert_same():
    """Every variable but `seconds` has the same bits under the same labels, in whatever order."""

    def check(found, expected):
        assert found.variables.keys() == expected.variables.keys()
        assert found.sizes == expected.sizes
        found = found.sel({dim: expected[dim].values for dim in expected.dims})
        for name, variable in expected.drop_vars("seconds").variables.items():
            assert (found[name].dims, found[name].dtype) == (variable.dims, variable.dtype), name
            np.testing.assert_array_equal(found[name].values, variable.values, err_msg=name)

    return check


@pytest.fixture
def files():
    """What a folder holds, to show that it has been left as it was."""
    return lambda path: {f.relative_to(path): f.read_bytes() for f in path.rglob("*") if f.is_file()}


@pytest.fixture
def small_chunks(monkeypatch):
    """Cut a small store into several chunks a variable, as a large one is."""
    monkeypatch.setattr(layout, "CHUNK_BYTES", 150)
    monkeypatch.setattr(layout, "SMALLEST_CHUNK_BYTES", 0)


@pytest.fixture
def kills(tmp_path, monkeypatch):
    """Copies of a store as a SIGKILL would leave it before each write that changes it.

    Every write ends in a rename, so the copies also hold the draft that was about to be renamed.
    """

    @contextmanager
    def watch(store):
        copies, rename, one_at_a_time = [], os.replace, threading.Lock()

        def copy_and_rename(source, target, **options):
            with one_at_a_time:
                if str(target).startswith(str(store)) and not _alike(source, target):
                    copies.append(tmp_path / f"kill-{len(copies)}" / store.name)
                    copies[-1].parent.mkdir()
                    for left in (store, store.with_name(f".{store.name}.partial")):
                        if left.exists():
                            shutil.copytree(left, copies[-1].with_name(left.name))
                rename(source, target, **options)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", copy_and_rename)
            yield copies

    return watch


def _alike(source, target):
    if not os.path.isfile(target):
        return False
    with open(source, "rb") as new, open(target, "rb") as old:
        return new.read() == old.read()

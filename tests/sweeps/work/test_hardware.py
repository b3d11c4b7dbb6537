import json
import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sweeps
from sweeps.work.hardware import cpu_kind, one_thread

SPEC = {"model": {"name": "local_level"}, "data": {"steps": 2}, "grid": {"N": 8}, "output": {"theory": False}}


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_tasks_that_overlap_in_one_process_leave_its_blas_as_it_was():
    with threadpool_limits(3, "blas"), ExitStack() as first, ExitStack() as second:
        first.enter_context(one_thread())
        second.enter_context(one_thread())
        first.close()
        assert blas_threads() == {1}
        second.close()
        assert blas_threads() == {3}


def test_each_kind_of_cpu_is_kept_and_a_mixture_is_told(tmp_path, monkeypatch, capsys):
    def run(replicas, kind):
        monkeypatch.setattr("sweeps.work.worker.cpu_kind", lambda: kind)
        ds = sweeps.run(SPEC | {"replicas": replicas}, tmp_path / "s.zarr", workers=0, progress=False)
        return [run.get("cpus") for run in json.loads(ds.attrs["runs"])], capsys.readouterr().err

    assert run(1, "old") == ([["old"]], "")
    assert run(2, "old") == ([["old"], ["old"]], "")
    kinds, said = run(3, "new")
    assert kinds == [["old"], ["old"], ["new"]]
    assert "2 kinds of CPU: new; old" in said


def test_a_cpu_with_fewer_features_is_another_kind():
    if not (found := np.show_config(mode="dicts")["SIMD Extensions"].get("found")):
        pytest.skip("numpy uses no optional feature of this CPU")
    code = "from sweeps.work.hardware import cpu_kind; print(cpu_kind())"
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": found[-1]}
    other = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip()
    assert other != cpu_kind()
    assert other.split()[:2] == cpu_kind().split()[:2]

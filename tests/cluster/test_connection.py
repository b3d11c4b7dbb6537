import os
import subprocess
import sys

import pytest

from cluster import ClusterError, Failure, connect, planned_memory


def test_no_workers_means_this_process(outcomes):
    with connect(workers=0) as pool:
        found = outcomes(pool, lambda x: (os.getpid(), 6 / x), [2, 0, 3])
    assert found[2] == (os.getpid(), 3)
    assert found[3] == (os.getpid(), 2)
    assert found[0] == Failure("ZeroDivisionError: division by zero", killed_worker=False)


def test_no_workers_imports_no_dask():
    code = (
        "import cluster, sys\nwith cluster.connect(workers=0) as p: p.memory\nsys.exit('dask' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_local_workers_share_the_memory():
    assert planned_memory(workers=4) == planned_memory(workers=0) // 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": -1}, "0 or more"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": 2, "scheduler": "scheduler.json"}, "give only one"),
        ({"workers": 0, "dashboard": "8787"}, "leave the dashboard out"),
        ({"workers": 1, "dashboard": "yes"}, "no valid port"),
        ({"client": "a string"}, "must be a distributed.Client"),
        ({"scheduler": "absent.json"}, "neither a scheduler file that exists"),
        ({"scheduler": __file__}, "no scheduler's address"),
        ({"cluster_file": "absent.toml"}, "cannot read"),
    ],
)
def test_bad_requests_are_explained(arguments, message):
    with pytest.raises(ClusterError, match=message), connect(**arguments):
        pass

"""Workers are started only where they pay, or are asked for. Here the calling process stands in for them."""

import pytest

import cluster
import sweeps
from sweeps.work import execution


@pytest.fixture
def asked(monkeypatch):
    """The `workers` of each pool that is opened."""
    asked, connect = [], cluster.connect
    monkeypatch.setattr(
        cluster, "connect", lambda **where: asked.append(where["workers"]) or connect(workers=0)
    )
    return asked


@pytest.mark.parametrize(
    ("workers", "limits", "pools"),
    [
        (None, {}, [0]),
        (2, {}, [2]),
        (None, {"SHORT_SECONDS": 1e-3}, [None]),
        (None, {"PATIENCE_SECONDS": 1e-9}, [0, None]),
    ],
)
def test_only_a_sweep_that_is_short_runs_without_workers(
    project, asked, monkeypatch, assert_as_unbroken, workers, limits, pools
):
    for name, seconds in limits.items():
        monkeypatch.setattr(execution, name, seconds)
    sweeps.run("walk.toml", workers=workers, progress=False)
    assert asked == pools
    assert_as_unbroken()

import errno

import pytest

from sweeps import SweepError
from sweeps.store.lock import sole_writer


def test_a_second_writer_is_told_to_wait(store):
    with sole_writer(store), pytest.raises(SweepError, match="wait for it to end"), sole_writer(store):
        pass
    assert not list(store.parent.iterdir())


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_dead_runs_mark_is_explained_and_the_way_out_works(store, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    mark = store.with_name(".s.zarr.lock")
    with monkeypatch.context() as another_node:
        another_node.setattr("socket.gethostname", lambda: "node7")
        with sole_writer(store):
            left = mark.read_bytes()
    mark.write_bytes(left)
    with pytest.raises(SweepError, match=f"no locks .* `rm {mark}`"), sole_writer(store):
        pass
    mark.unlink()
    with sole_writer(store):
        assert mark.exists()
    assert not mark.exists()

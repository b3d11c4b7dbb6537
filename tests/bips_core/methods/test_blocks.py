import numpy as np
import pytest

from bips_core import run_filter
from bips_core.interface.record import Record
from bips_core.methods.blocks import block_replicas, blocks_of
from bips_core.methods.replicas import run_replicas
from bips_core.models.discrete import LocalLevel
from bips_core.settings import Output, Settings


@pytest.mark.parametrize("N", [100, 1000, 3000, 5000, 20_000, 10**6])
def test_blocks_cover_the_replicas_with_less_than_twice_the_work(N):
    settings = Settings(N)
    every = list(blocks_of(settings, range(400)))
    assert [replica for block in every for replica in block] == list(range(every[-1].stop))
    assert set(range(0, 400, block_replicas(settings))) <= {block.start for block in every}
    for replica in range(400):
        (block,) = blocks_of(settings, range(replica, replica + 1))
        assert replica in block and block in every and block.stop < 2 * (replica + 1)


def test_a_replica_is_the_same_in_any_stretch_and_like_no_other():
    def run(replicas):
        given = LocalLevel(), Record(np.zeros((3, 1))), Settings(1500), Output((2,))
        return run_replicas(*given, 1, (), replicas).arrays["estimate"]

    whole = run(range(35))
    assert len(np.unique(whole[:, 0, 0])) == 35
    for start, stop in [(0, 1), (0, 3), (3, 6), (5, 9), (9, 23), (34, 35)]:
        np.testing.assert_array_equal(run(range(start, stop)), whole[start:stop])


def test_one_replica_moves_only_its_own_particles():
    moved = []

    class Counted(LocalLevel):
        def transition(self, rng, t, x):
            moved.extend([len(x)] * (t == 2))
            return super().transition(rng, t, x)

    for _ in range(2):  # the first call tries the model too
        moved.clear()
        run_filter(Counted(), [0.0, 0.0, 0.0], N=100)
    assert moved[-1] == 100 and max(moved[:-1], default=0) < 100  # the trials of the model take fewer

"""The scaling policy, on a clock and a queue that the test controls."""

from types import SimpleNamespace

import pytest

from cluster import ClusterError
from cluster.batch_queue import QueueError
from cluster.fleet import Scaler
from cluster.roster import Member
from cluster.supply import Demand


class World:
    def __init__(self, folder, min_jobs=0, max_jobs=4):
        self.queued = set()
        self.submitted = self.asked = self.now = 0
        self.down = False
        self.log = folder.joinpath
        self.scaler = Scaler(SimpleNamespace(min_jobs=min_jobs, max_jobs=max_jobs, path="hpc.toml"), self)

    def submit(self, name):
        if self.down:
            raise QueueError("controller down")
        self.submitted += 1
        self.queued.add(name)
        return name

    def listing(self):
        self.asked += 1
        if self.down:
            raise QueueError("controller down")
        return dict.fromkeys(self.queued, "listed")

    def cancel(self, ids):
        self.queued -= set(ids)

    def run(self, seconds, joined=(), busy=(), backlog=False):
        members = {name: Member(name, "", f"{name}/1", 1, 0) for name in joined}
        demand = Demand(tuple(members.values()), frozenset(map(members.get, busy)), backlog=backlog)
        for _ in range(int(4 * seconds)):
            self.now += 0.25
            self.scaler.turn(demand, self.now)


def test_jobs_grow_with_a_backlog_up_to_the_limit(tmp_path):
    world = World(tmp_path)
    world.run(10)
    assert not world.queued
    world.run(1, backlog=True)
    assert len(world.queued) == 1
    world.run(10, backlog=True)
    assert len(world.queued) == world.submitted == 4


@pytest.mark.parametrize(("min_jobs", "left"), [(0, {"job2"}), (2, {"job1", "job2"})])
def test_idle_and_pending_jobs_are_given_back_after_a_lull(tmp_path, min_jobs, left):
    world = World(tmp_path, min_jobs)
    world.run(10, backlog=True)
    world.run(10, joined=["job1", "job2"], busy=["job2"])
    assert len(world.queued) == 4
    world.run(30, joined=["job1", "job2"], busy=["job2"])
    assert world.queued == left


def test_an_hour_in_the_queue_costs_about_a_question_a_minute(tmp_path):
    world = World(tmp_path)
    world.run(3600, backlog=True)
    assert world.asked < 75
    assert world.submitted == 4


def test_an_outage_of_the_queue_is_survived_and_told_once(tmp_path):
    world = World(tmp_path)
    world.run(1, backlog=True)
    world.down = True
    world.run(600, backlog=True)
    world.down = False
    world.run(70, backlog=True)
    assert len(world.queued) == world.submitted == 4
    assert len(world.scaler.messages) == 1


def test_a_job_that_hangs_without_workers_is_replaced(tmp_path):
    world = World(tmp_path, max_jobs=1)
    world.run(1, backlog=True)
    world.run(1, joined=["job1"], backlog=True)
    world.run(130, backlog=True)
    assert world.queued == {"job2"}


def test_false_starts_end_the_run_only_when_no_job_works(tmp_path):
    world = World(tmp_path, max_jobs=2)
    for _ in range(300):
        world.run(1, joined=["job1"], backlog=True)
        world.queued &= {"job1"}
    assert 4 < world.submitted < 20
    with pytest.raises(ClusterError, match="in a row ended before their workers joined"):
        for _ in range(300):
            world.queued.clear()
            world.run(1, backlog=True)

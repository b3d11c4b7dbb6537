"""Keeping count of jobs, on a clock and a queue that the test controls."""

from types import SimpleNamespace

import pytest

from cluster import ClusterError
from cluster.jobqueue.commands import ACCEPTED, JobId, QueueError
from cluster.jobqueue.jobs import Jobs


class World:
    def __init__(self, folder, wanted=4):
        self.queued, self.wanted = set(), wanted
        self.submitted = self.asked = self.now = 0
        self.down = False
        self.log = folder.joinpath
        self.jobs = Jobs(SimpleNamespace(path="hpc.toml", memory_per_worker=1, cores=1), self)

    def submit(self, name):
        if self.down:
            raise QueueError("controller down")
        self.submitted += 1
        self.queued.add(name)
        return JobId(name, "")

    def listing(self, ids):
        self.asked += 1
        if self.down:
            raise QueueError("controller down")
        return {JobId(name, ""): "listed" for name in self.queued}

    def cancel(self, ids):
        self.queued -= {job.number for job in ids}

    def run(self, seconds, joined=()):
        for _ in range(seconds):
            self.now += 1
            self.jobs.review(joined, (), self.now)
            while len(self.jobs.held) < self.wanted and self.jobs.submit(self.now):
                pass


@pytest.mark.parametrize("answer", ["123;other\n", "2 days left\nSubmitted batch job 123 on cluster other\n"])
def test_both_of_sbatchs_answers_name_the_cluster(answer):
    assert list(filter(None, ACCEPTED.search(answer).groups())) == ["123", "other"]


def test_a_job_that_ends_early_is_told_and_replaced(tmp_path):
    world = World(tmp_path, wanted=1)
    world.run(2, joined=["job1"])
    world.queued.clear()
    world.run(1)
    assert world.queued == {"job2"}
    assert world.jobs.news() == ["Job job1 ended early; its unfinished tasks will run again"]


def test_an_hour_in_the_queue_costs_about_a_question_a_minute(tmp_path):
    world = World(tmp_path)
    world.run(3600)
    assert world.asked < 75
    assert world.submitted == 4


def test_an_outage_of_the_queue_is_survived_and_told_once(tmp_path):
    world = World(tmp_path, wanted=1)
    world.run(1)
    world.down, world.wanted = True, 4
    world.run(600)
    world.down = False
    world.run(70)
    assert len(world.queued) == world.submitted == 4
    assert len(world.jobs.news()) == 1


def test_a_job_that_hangs_without_workers_is_replaced(tmp_path):
    world = World(tmp_path, wanted=1)
    world.run(1)
    world.run(1, joined=["job1"])
    world.run(50)
    assert world.queued == {"job1"}
    world.run(20)
    assert world.queued == {"job2"}


def test_false_starts_end_the_run_only_when_no_job_works(tmp_path):
    world = World(tmp_path, wanted=2)
    for _ in range(300):
        world.run(1, joined=["job1"])
        world.queued &= {"job1"}
    assert 4 < world.submitted < 20
    with pytest.raises(ClusterError, match="in a row ended before their workers joined"):
        for _ in range(300):
            world.queued.clear()
            world.run(1)

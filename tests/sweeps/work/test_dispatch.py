"""Tasks cover what is pending once, the longest first, and are sized from what was measured."""

import time
from collections import Counter

import numpy as np
import pytest

import sweeps
from cluster.pool import SynchronousPool
from sweeps.running import load
from sweeps.spec.products import REPLICAS
from sweeps.store.layout import lay_out
from sweeps.work import dispatch, worker
from sweeps.work.dispatch import Dispatcher
from sweeps.work.plan import Plan, PlannedProduct

MODEL = {"name": "stochastic_volatility", "mu": -1.0, "rho": 0.9, "sigma": 0.3}


def plan_for(replicas, grid, data, done=lambda shape: np.zeros(shape), times="last"):
    spec = {"replicas": replicas, "model": MODEL, "data": data, "grid": grid, "output": {"times": times}}
    sweep, _ = load(spec, "unused")
    layout = lay_out(sweep, None)
    status = done(layout.arrays["status"].shape).astype(np.int8)
    return sweep, status, Plan([PlannedProduct(sweep, REPLICAS, layout.axes, status)])


def tasks_of(sweep, plan, slowness=lambda job: 1.0, slots=2):
    """Each task with the seconds that it takes, if a job takes `slowness` times its guess."""
    dispatcher, found = Dispatcher(sweep, plan, lambda _: sweep.records.shape, lambda: slots), []
    while task := dispatcher.next_task():
        for job in task.jobs:
            dispatcher.costs.learn(job, job.work * slowness(job))
        found.append((task, sum(job.work * slowness(job) for job in task.jobs)))
    return found


@pytest.mark.parametrize("slowness", [0.01, 1, 100])
def test_every_pending_replica_is_in_exactly_one_job(slowness):
    done = lambda shape: np.random.default_rng(0).choice(5, shape, p=[0.8, 0.05, 0.05, 0.05, 0.05])  # noqa: E731
    sweep, status, plan = plan_for(
        50, {"N": [7, 3000, 90_000], "period": [1, 2]}, {"steps": 30, "records": 3}, done
    )
    jobs = [job for task, _ in tasks_of(sweep, plan, lambda job: slowness) for job in task.jobs]
    covered = Counter((*job.place, job.record, replica) for job in jobs for replica in job.rows)
    assert covered == Counter(map(tuple, np.argwhere(status == 0).tolist()))
    assert sum(job.work for job in jobs) >= plan.work * (1 - 1e-9)


def test_the_longest_blocks_go_first():
    sweep, _, plan = plan_for(4, {"N": [10**5, 100, 10**7, 10**6]}, {"steps": 100, "records": 2})
    sizes = [job.cell.settings.N for task, _ in tasks_of(sweep, plan) for job in task.jobs]
    assert sizes == sorted(sizes, reverse=True)


def test_tasks_take_about_a_second_however_wrong_the_guess():
    sweep, _, plan = plan_for(100_000, {"N": 1000, "law": ["systematic", "binomial"]}, {"steps": 50})
    tasks = tasks_of(sweep, plan, lambda job: 0.2 if job.cell.settings.law == "systematic" else 5.0)
    for law in ("systematic", "binomial"):
        seconds = [s for task, s in tasks if {job.cell.settings.law for job in task.jobs} == {law}]
        assert 0.9 < np.median(seconds) <= 1.0
    assert [len(job.rows) for job in tasks[0][0].jobs] == [16]  # one block, to measure
    assert max(seconds for _, seconds in tasks[-4:]) < 0.15  # so that workers end together


@pytest.mark.parametrize("slots", [200, 1000])
def test_many_workers_get_longer_tasks_and_the_driver_no_more_of_them(slots):
    sweep, _, plan = plan_for(1600 * slots, {"N": 1000}, {"steps": 50})
    seconds = [s for _, s in tasks_of(sweep, plan, lambda job: 300.0 * slots / plan.work, slots)]
    assert 0 <= slots / 25 - max(seconds) < seconds[0]  # 25 results a second, to within a block
    assert slots / np.mean(seconds) < 60  # with the short tasks at the end


def test_a_cell_far_slower_than_the_last_does_not_get_a_huge_task():
    sweep, _, plan = plan_for(20_000, {"N": 1000, "law": ["systematic", "binomial"]}, {"steps": 50})
    tasks = tasks_of(sweep, plan, lambda job: 1.0 if job.cell.settings.law == "systematic" else 40.0)
    assert max(seconds for _, seconds in tasks) < 3


def test_time_spent_waiting_counts_toward_the_size_of_a_task(tmp_path, monkeypatch):
    sizes, run_replicas = [], worker.run_replicas

    def waiting(*arguments):
        sizes.append(len(arguments[-1]))
        time.sleep(dispatch.SHORTEST_SECONDS * sizes[-1])
        return run_replicas(*arguments)

    monkeypatch.setattr(worker, "run_replicas", waiting)
    monkeypatch.setattr(dispatch, "TASK_SECONDS", dispatch.SHORTEST_SECONDS)
    spec = {"replicas": 4, "model": MODEL, "data": {"steps": 2}, "grid": {"N": 40_000}}
    sweeps.run(spec | {"output": {"theory": False}}, tmp_path / "s.zarr", workers=0)
    assert sizes == [1, 1, 1, 1]


def test_small_cells_share_a_task():
    sweep, _, plan = plan_for(1, {"N": list(range(1, 401))}, {"steps": 2})
    assert len(tasks_of(sweep, plan)) < 20


def test_the_results_of_a_task_are_bounded():
    sweep, _, plan = plan_for(100_000, {"N": 1000}, {"steps": 500}, times="all")
    rows = [sum(len(job.rows) for job in task.jobs) for task, _ in tasks_of(sweep, plan, lambda job: 0.001)]
    assert 0.9 < max(rows) * 500 * 5 * 8 / dispatch.TASK_BYTES <= 1


def test_memory_is_checked_when_the_first_worker_joins(tmp_path, monkeypatch):
    answers = iter([None, 1000])
    monkeypatch.setattr(SynchronousPool, "memory", property(lambda pool: next(answers)))
    spec = {"replicas": 2, "model": MODEL, "data": {"steps": 2}, "grid": {"N": 100}}
    with pytest.raises(sweeps.SweepError, match="a worker has 1 kB"):
        sweeps.run(spec, tmp_path / "s.zarr", workers=0)
    assert not sweeps.open(tmp_path / "s.zarr").status.any()

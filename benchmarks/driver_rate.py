"""How many results a second can the driver take in? Run: python benchmarks/driver_rate.py

Stand-in tasks do no work. The first table is the cost of scheduling, as the scheduler and the client both run
in the driver; the second, that of planning a sweep's tasks and storing their results. Python does both on one
core, so one second over their sum is how many workers the driver can feed with one-second tasks.
"""

import argparse
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

import cluster
import sweeps
from sweeps.work.jobs import Report, Result, Task

TASK_BYTES = 5_000  # a model's source and a short series


@dataclass(frozen=True)
class StandIn:
    seconds: float
    result_bytes: int
    cargo: bytes = bytes(TASK_BYTES)


def perform(task: StandIn) -> bytes:
    time.sleep(task.seconds)
    return bytes(task.result_bytes)


def drain(pool: cluster.Pool, tasks: Iterable[StandIn]) -> int:
    remaining, count = iter(tasks), 0
    for batch in pool.stream(perform, lambda: next(remaining, None)):
        for task, result in batch:
            if isinstance(result, cluster.Failure) or len(result) != task.result_bytes:
                raise SystemExit(f"a stand-in task went wrong: {result!r:.200}")
        count += len(batch)
    return count


def measure(workers: int, task: StandIn, duration: float) -> str:
    with cluster.connect(workers=workers) as pool:
        drain(pool, [StandIn(0.5, 0)] * (6 * workers))  # every worker has joined by the end of this
        wall, cpu = time.perf_counter(), time.process_time()
        count = drain(pool, iter(lambda: task if time.perf_counter() < wall + duration else None, None))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return (
        f"| {workers} | {task.seconds:g} s | {task.result_bytes // 1000} kB | {count / wall:.0f}"
        f" | {1000 * cpu / count:.1f} ms | {count / cpu:.0f} |"
    )


def measure_storing(times: str, replicas: int) -> str:
    """Each stand-in says that it took as long as was guessed, and gives noise, which does not compress."""
    noise, sizes = np.random.default_rng(0).standard_normal(2**22), []

    def stand_in(task: Task) -> list[Report]:
        reports = []
        for job in task.jobs:
            shape = (len(job.rows), len(task.output.times))
            shapes = {"estimate": (*shape, 2), "log_likelihood": shape, "ess": shape, "seconds": shape[:1]}
            arrays = {name: noise[: np.prod(s)].reshape(s) for name, s in shapes.items()}
            arrays["population"] = np.full(shape, job.cell.settings.N)
            reports.append(Report([Result(job.rows, arrays)], job.work, job.work, ""))
        sizes.append(sum(a.nbytes for report in reports for a in report.results[0].arrays.values()))
        return reports

    spec = {
        "model": {"name": "stochastic_volatility", "mu": -1.0, "rho": 0.95, "sigma": 0.2},
        "data": {"values": np.ones(200)},
        "grid": {"N": 1000},
        "output": {"times": times, "theory": False},
    }
    with tempfile.TemporaryDirectory() as folder, patch("sweeps.work.driver.run_task", stand_in):
        for count in (1, replicas):  # the first run pays for the imports
            sizes.clear()
            cpu = time.process_time()
            sweeps.run(spec | {"replicas": count}, f"{folder}/{count}.zarr", workers=0, progress=False)
            cpu = time.process_time() - cpu
    return f"| {times} | {np.mean(sizes) / 1000:,.0f} kB | {1000 * cpu / len(sizes):.1f} ms |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each row")
    parser.add_argument("--workers", type=int, default=64, help="in the row of tasks that sleep")
    options = parser.parse_args()
    print("| Workers | Task | Result | Results a second | Driver CPU a result | Results a CPU second |")
    print("|---|---|---|---|---|---|")
    for workers, task in [
        (2, StandIn(0, 10_000)),
        (2, StandIn(0, 1_000_000)),
        (options.workers, StandIn(1, 10_000)),
    ]:
        print(measure(workers, task, options.seconds), flush=True)
    print("\n| Output times, of 200 | Result | Driver CPU a result |")
    print("|---|---|---|")
    for times, replicas in [("last", 1_000_000), ("all", 50_000)]:
        print(measure_storing(times, replicas), flush=True)


if __name__ == "__main__":
    main()

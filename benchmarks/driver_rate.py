"""How many workers can one driver feed? Run: python benchmarks/driver_rate.py

A real sweep is planned, scheduled over TLS and stored. Only the filtering is stood in for: each task sleeps
for as long as it was guessed to take, give or take a fifth, and gives noise, which does not compress. The
Dask workers run many to a process. The driver's CPU time is taken while all of them are at work, and includes
their heartbeats.
"""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask.config
import numpy as np

import sweeps
from cluster import Failure, config, versions
from cluster.futures import DaskPool
from cluster.pool import ClusterManager
from cluster.scheduler import own_scheduler
from cluster.security import read_keys, write_keys
from cluster.worker import WorkerWithoutHttp
from sweeps.work.dispatch import DRIVER_SECONDS, DRIVER_SHARE, TASK_SECONDS
from sweeps.work.jobs import Report, Result, Task

WORKERS_A_PROCESS = 250
REPLICA_SECONDS = 2.4e-3  # of N = 1000 on 200 steps
SPEC = {"model": {"name": "stochastic_volatility"}, "data": {"values": np.ones(200)}, "grid": {"N": 1000}}


def stand_in(task: Task) -> list[Report]:
    rng, reports = np.random.default_rng(task.jobs[0].rows.start), []
    for job in task.jobs:
        shape = (len(job.rows), len(task.output.times))
        shapes = {"estimate": (*shape, 2), "log_likelihood": shape, "ess": shape, "seconds": shape[:1]}
        arrays = {name: rng.random(size) for name, size in shapes.items()}
        arrays["population"] = np.full(shape, job.cell.settings.N, np.int32)
        seconds = REPLICA_SECONDS * len(job.rows) * rng.uniform(0.8, 1.2)
        time.sleep(seconds)
        reports.append(Report([Result(job.rows, arrays)], seconds, seconds, "asleep"))
    return reports


async def host_workers(address: str, keys: Path, count: int) -> None:
    options = {"nthreads": 1, "host": "127.0.0.1", "memory_limit": 0, "local_directory": keys.parent}
    with dask.config.set(config.SETTINGS), config.quiet_logs():
        workers = [
            await WorkerWithoutHttp(address, security=read_keys(keys), **options) for _ in range(count)
        ]
        await workers[0].finished()


class Measured(Exception):
    """Ends the sweep, with a row of the table."""


class TimedPool(DaskPool):
    settle, window = 0.0, 0.0  # seconds before the measurement, and of it

    def stream(self, function: Callable, next_task: Callable) -> Any:
        opens_at, cpu, seconds, size = time.perf_counter() + self.settle, None, [], 0
        with closing(super().stream(stand_in, next_task)) as batches:
            for batch in batches:
                yield batch
                if cpu is not None:
                    for _, reports in batch:
                        assert not isinstance(reports, Failure), reports
                        seconds.append(sum(report.seconds for report in reports))
                        size += sum(a.nbytes for report in reports for a in report.results[0].arrays.values())
                elif time.perf_counter() > opens_at:
                    opens_at, cpu = time.perf_counter(), time.process_time()
                if cpu is not None and (wall := time.perf_counter() - opens_at) > self.window:
                    cpu, count, busy = time.process_time() - cpu, len(seconds), sum(seconds)
                    raise Measured(
                        f"{busy / count:.1f} s | {size / count / 1000:,.0f} kB | {1000 * cpu / count:.1f} ms"
                        f" | {cpu / wall:.0%} | {busy / wall / self.slots:.0%} | {busy / cpu:,.0f} |"
                    )


@contextmanager
def sleeping_pool(workers: int, folder: Path, settle: float, window: float) -> Iterator[TimedPool]:
    write_keys(keys := folder / "keys")
    with ExitStack() as stack:
        client = stack.enter_context(own_scheduler("127.0.0.1", 0, keys, 4, None, print))
        for first in range(0, workers, WORKERS_A_PROCESS):
            place = [client.scheduler.address, str(keys), str(min(WORKERS_A_PROCESS, workers - first))]
            host = stack.enter_context(subprocess.Popen([sys.executable, __file__, "--host", *place]))
            stack.callback(host.kill)
        while len(client.cluster.scheduler.workers) < workers:
            time.sleep(0.5)
        pool = stack.enter_context(closing(TimedPool(client, ClusterManager(), versions.NO_CHECK, print)))
        pool.settle, pool.window = settle, window
        yield pool


def measure(workers: int, times: str, window: float) -> str:
    task = max(TASK_SECONDS, workers * DRIVER_SECONDS / DRIVER_SHARE)
    settle = 5 + 2 * task  # the first tasks are single blocks, and the next all end together
    window = max(window, 2 * task)  # results come in waves, a task apart
    replicas = int(workers * (settle + window + 7 * task) / REPLICA_SECONDS)  # so that the end is not near
    spec = SPEC | {"replicas": replicas, "output": {"times": times, "theory": False}}
    with tempfile.TemporaryDirectory() as folder, config.quiet_logs():
        pool = sleeping_pool(workers, Path(folder), settle, window)
        try:
            with patch("cluster.connect", lambda **_: pool):
                sweeps.run(spec, f"{folder}/sweep.zarr", workers=0, progress=False)
        except Measured as row:
            return f'| {workers} | `"{times}"` | {row}'
    raise SystemExit("the sweep ended before it was measured")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", default=["200:last", "1000:last", "20:all"], help="WORKERS:TIMES")
    parser.add_argument("--seconds", type=float, default=40, help="of measurement, for each row")
    parser.add_argument("--host", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.host:
        asyncio.run(host_workers(options.host[0], Path(options.host[1]), int(options.host[2])))
        return
    print(
        "| Workers | `times` | Task | Result | Driver CPU a result | Of a core | Workers busy | Could feed |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for row in options.rows:
        workers, times = row.split(":")
        print(measure(int(workers), times, options.seconds), flush=True)


if __name__ == "__main__":
    main()

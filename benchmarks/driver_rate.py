"""How many results a second can the driver take in? Run: python benchmarks/driver_rate.py

Stand-in tasks do no work, so the rate is that of scheduling alone: the scheduler and the client both run in
the driver. Python runs them on one core, so the results per second of the driver's CPU time are what it could
take from workers on other machines, and also how many workers it can feed with one-second tasks.
"""

import argparse
import time
from collections.abc import Iterable
from dataclasses import dataclass

import cluster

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


if __name__ == "__main__":
    main()

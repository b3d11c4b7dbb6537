"""Choose the kind of cluster that the caller asked for. Dask is imported only for those that need it."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from cluster import versions
from cluster.jobqueue.settings import read_settings
from cluster.local import local_pool
from cluster.pool import ClusterError, Notify, Pool, SynchronousPool
from cluster.system import usable_memory

if TYPE_CHECKING:
    from distributed import Client


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster_file: str | Path | None = None,
    client: "Client | None" = None,
    dashboard: str | None = None,
    packages: Sequence[str] = (),
    sources: Sequence[str] = (),
    preload: Sequence[str] = (),
    notify: Notify = _to_stderr,
) -> Iterator[Pool]:
    """Open a pool, and on leaving stop whatever was started for it.

    Args:
        workers: this many local processes; 0 runs tasks in the calling process. With none of the first
            four arguments, there is one for each usable core.
        scheduler: the address or scheduler file of a running Dask scheduler.
        cluster_file: a TOML file that describes jobs for SLURM, PBS or SGE.
        client: the caller's own Dask client, which is left as it was found.
        dashboard: where to serve Dask's dashboard: a port (on loopback) or "HOST:PORT".
        packages: distributions whose versions on every worker must be the driver's.
        sources: import packages whose source text must be too, since two commits can share a version.
        preload: modules for the workers that we start to import before their first task.
        notify: is told, on the calling thread, what the pool is waiting for.
    """
    _refuse_conflicts(dashboard, workers, scheduler, cluster_file, client)
    opened: AbstractContextManager[Pool]
    if client is not None or scheduler is not None:
        from cluster.client import client_pool

        opened = client_pool(client, scheduler, versions.check(packages, sources), notify)
    elif cluster_file is not None:
        from cluster.jobqueue.deploy import jobqueue_pool

        settings = read_settings(Path(cluster_file))
        opened = jobqueue_pool(settings, dashboard, versions.check(packages, sources), preload, notify)
    elif count := _local_count(workers):
        opened = local_pool(count, usable_memory() // count, dashboard, preload, notify)
    else:
        opened = nullcontext(SynchronousPool())
    with opened as pool:
        yield pool


def planned_memory(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster_file: str | Path | None = None,
    client: "Client | None" = None,
    dashboard: str | None = None,
) -> int | None:
    """Check a request as far as can be done without starting anything, and give the bytes that one task
    could use; None if the workers are someone else's."""
    _refuse_conflicts(dashboard, workers, scheduler, cluster_file, client)
    if scheduler is not None or client is not None:
        return None
    if cluster_file is not None:
        return read_settings(Path(cluster_file)).memory_per_worker
    return usable_memory() // max(1, _local_count(workers))


def _refuse_conflicts(dashboard: str | None, workers: int | None, *others: object) -> None:
    choices = zip(("workers", "scheduler", "cluster_file", "client"), (workers, *others), strict=True)
    given = [name for name, value in choices if value is not None]
    if len(given) > 1:
        raise ClusterError(f"{' and '.join(given)} each say where to run; give only one of them")
    if dashboard is not None and (given in (["scheduler"], ["client"]) or workers == 0):
        raise ClusterError(
            "a dashboard can be served only for local workers or a cluster file; leave the dashboard out"
            " (a scheduler that is already running serves its own)"
        )


def _local_count(workers: int | None) -> int:
    if workers is None:
        from dask.system import cpu_count

        return cpu_count()
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 0:
        raise ClusterError(f"workers must be a whole number, 0 or more, not {workers!r}")
    return int(workers)

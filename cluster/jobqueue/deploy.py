"""A Dask cluster whose scheduler runs in the driver and whose workers are jobs in a batch queue."""

import importlib.util
import ipaddress
import shutil
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil

from cluster.futures import DaskPool
from cluster.jobqueue.adaptive import AdaptiveJobs
from cluster.jobqueue.commands import Commands
from cluster.jobqueue.jobs import Jobs
from cluster.jobqueue.settings import Settings
from cluster.pool import ClusterError, Notify, Pool
from cluster.scheduler import own_scheduler
from cluster.security import write_keys

ALLOWED_FAILURES = 4  # deaths that a task is forgiven; each may cost a whole walltime


@contextmanager
def jobqueue_pool(
    settings: Settings, dashboard: str | None, check: str, preload: Sequence[str], notify: Notify
) -> Iterator[Pool]:
    _require_extra(settings)
    host = scheduler_host(settings)
    with ExitStack() as stack:
        folder = stack.enter_context(_run_folder(settings))
        if keys := folder / "keys" if settings.tls else None:
            stack.callback(shutil.rmtree, keys, ignore_errors=True)
            write_keys(keys)
        scheduler = own_scheduler(host, settings.port, keys, ALLOWED_FAILURES, dashboard, notify)
        client = stack.enter_context(scheduler)
        jobs = Jobs(settings, Commands(settings, client.scheduler.address, folder, keys, preload))
        stack.enter_context(closing(AdaptiveJobs(client.cluster, jobs)))
        yield stack.enter_context(closing(DaskPool(client, jobs, check, notify)))


def scheduler_host(settings: Settings) -> str:
    """The one address that the scheduler listens on, and that the nodes are given."""
    if settings.host is not None:
        return settings.host
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    }
    if settings.interface is not None:
        if settings.interface not in addresses:
            raise ClusterError(
                f'{settings.path}: interface: this machine has no "{settings.interface}";'
                f" choose from {', '.join(addresses)}, or give host as well"
            )
        return addresses[settings.interface]
    candidates = list(addresses.values())
    with suppress(OSError):
        candidates.insert(0, socket.gethostbyname(socket.gethostname()))
    # Debian gives the host's name a loopback address, which no other node could reach.
    return next((ip for ip in candidates if not ipaddress.ip_address(ip).is_loopback), "127.0.0.1")


def _require_extra(settings: Settings) -> None:
    needed = ["dask_jobqueue", *(["cryptography"] if settings.tls else [])]
    if missing := [name.replace("_", "-") for name in needed if importlib.util.find_spec(name) is None]:
        raise ClusterError(
            f"{settings.path}: a batch queue needs the hpc extra; install it with"
            f' `pip install ".[hpc]"` in a checkout, or `pip install {" ".join(missing)}`'
        )


@contextmanager
def _run_folder(settings: Settings) -> Iterator[Path]:
    """A private folder that the nodes can see. It is kept only when an error may point to a log in it."""
    try:
        for parent in filter(None, [settings.shared_directory, settings.log_directory]):
            parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=settings.shared_directory))
    except OSError as error:
        raise ClusterError(
            f"{settings.path}: cannot write to {error.filename} ({error.strerror});"
            " shared_directory and log_directory must be folders that this machine and the nodes can write to"
        ) from error
    keep = False
    try:
        yield folder
    except ClusterError:
        keep = any(folder.glob("*.log"))
        raise
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)

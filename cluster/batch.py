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
from distributed import Security

from cluster.batch_file import BatchSettings
from cluster.batch_queue import BatchQueue
from cluster.contract import ClusterError, Notify, Pool
from cluster.fleet import Fleet
from cluster.pool import DaskPool
from cluster.scheduler import own_scheduler
from cluster.tls import read_keys, write_keys


@contextmanager
def batch_pool(
    settings: BatchSettings,
    dashboard: str | None,
    probe: str,
    preload: Sequence[str],
    notify: Notify,
) -> Iterator[Pool]:
    _require_extra(settings)
    host = scheduler_host(settings)
    with ExitStack() as stack:
        folder = stack.enter_context(_run_folder(settings))
        keys: Path | None = None
        security: Security | None = None
        if settings.tls:
            keys = folder / "keys"
            stack.callback(shutil.rmtree, keys, ignore_errors=True)
            write_keys(keys)
            security = read_keys(keys)
        client = stack.enter_context(own_scheduler(host, settings.port, security, dashboard, notify))
        queue = BatchQueue(settings, client.scheduler.address, folder, keys, preload)
        fleet = stack.enter_context(closing(Fleet(settings, queue)))
        yield stack.enter_context(closing(DaskPool(client, fleet, probe, notify)))


def scheduler_host(settings: BatchSettings) -> str:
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


def _require_extra(settings: BatchSettings) -> None:
    needed = ["dask_jobqueue", *(["cryptography"] if settings.tls else [])]
    if missing := [name.replace("_", "-") for name in needed if importlib.util.find_spec(name) is None]:
        raise ClusterError(
            f"{settings.path}: a batch queue needs the hpc extra; install it with"
            f' `pip install ".[hpc]"` in a checkout, or `pip install {" ".join(missing)}`'
        )


@contextmanager
def _run_folder(settings: BatchSettings) -> Iterator[Path]:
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

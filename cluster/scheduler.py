"""Run a Dask scheduler, and a client of it, on a thread of the driver."""

import asyncio
import importlib.util
import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask.config
import psutil
from distributed import Client, Scheduler, SpecCluster

from cluster import config
from cluster.pool import ClusterError, Notify
from cluster.security import read_keys

CLOSE_SECONDS = 3
_REMOVAL_SECONDS = 0.03  # allowed for each worker


class _Scheduler(Scheduler):
    def __init__(self, **options: Any) -> None:
        self._serves_http = options["dashboard_address"] is not None
        super().__init__(**options)
        self.handlers["keep_workers"] = self.keep_workers

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Dask has no setting for this: it serves HTTP, on every interface, even with no dashboard."""
        if self._serves_http:
            super().start_http_server(*args, **kwargs)

    def keep_workers(self, names: list[str]) -> None:
        """A nanny's word that these workers are busy and not frozen, which counts as their heartbeat."""
        for address in filter(None, map(self.aliases.get, names)):
            self.workers[address].last_seen = time.time()

    async def check_worker_ttl(self) -> None:
        await asyncio.sleep(config.WORKER_TTL / 4)  # a driver that was suspended first reads the heartbeats
        await super().check_worker_ttl()


@contextmanager
def own_scheduler(
    host: str, port: int, keys: Path | None, allowed_failures: int, dashboard: str | None, notify: Notify
) -> Iterator[Client]:
    """A client of a new scheduler that listens on `host` alone, with TLS if given `keys`."""
    http_address, security = None if dashboard is None else _dashboard_address(dashboard), read_keys(keys)
    options = {
        "host": host,
        "port": port,
        "protocol": "tls" if keys else "tcp",
        "security": security,
        "allowed_failures": allowed_failures,
        "worker_ttl": config.WORKER_TTL,
        "dashboard_address": http_address,
    }
    # A copy, since Dask appends to this list. Its proxy route would relay requests to the workers' hosts.
    routes = [r for r in dask.config.get("distributed.scheduler.http.routes") if not r.endswith(".proxy")]
    settings = {**config.SETTINGS, "distributed.scheduler.http.routes": routes if http_address else []}
    with suppress(AttributeError, psutil.Error, ValueError):  # a worker takes three sockets; Linux only
        most = psutil.Process().rlimit(psutil.RLIMIT_NOFILE)[1]
        psutil.Process().rlimit(psutil.RLIMIT_NOFILE, (most, most))

    def close(ours: Client | SpecCluster) -> None:
        """Many workers take a while to remove, and a scheduler that outlasted the wait would log each."""
        close_promptly(ours, CLOSE_SECONDS + _REMOVAL_SECONDS * len(cluster.scheduler.workers))

    with ExitStack() as stack:
        stack.enter_context(config.quiet_logs())
        logger = logging.getLogger("distributed.scheduler")
        stack.callback(setattr, logger, "handlers", list(logger.handlers))  # each scheduler leaves one more
        with dask.config.set(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # the port taken is reported below
            try:
                spec = {"cls": _Scheduler, "options": options}
                cluster = SpecCluster(scheduler=spec, security=security, scheduler_sync_interval=60)
            except RuntimeError as error:
                where = f"{host}:{port}" + (f" with a dashboard at {http_address}" if http_address else "")
                cause = error.__cause__ or error
                raise ClusterError(
                    f"cannot start a scheduler on {where} ({cause.__cause__ or cause});"
                    " use an address of this machine and a free port"
                ) from error
            stack.callback(close, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close, client)
        if http_address:
            lacking = "" if importlib.util.find_spec("bokeh") else " (install bokeh to see its plots)"
            shown = f"{http_address.rpartition(':')[0]}:{client.scheduler_info()['services']['dashboard']}"
            notify(f"Dashboard at http://{shown}/status{lacking}")
        yield client


def close_promptly(ours: Client | SpecCluster, seconds: float = CLOSE_SECONDS) -> None:
    """Without waiting long on a scheduler or worker that may be gone."""
    with suppress(OSError):
        ours.close(timeout=seconds)


def _dashboard_address(text: str) -> str:
    """A bare port is on loopback, where Dask would take it to mean every interface."""
    host, _, port = str(text).removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isdecimal() and int(port) < 65536):
        raise ClusterError(f'the dashboard address "{text}" has no valid port; write it like 127.0.0.1:8787')
    return f"{host or '127.0.0.1'}:{port}"

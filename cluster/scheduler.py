"""Run a Dask scheduler, and a client of it, on a thread of the driver."""

import asyncio
import importlib.util
import logging
import warnings
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
from distributed import Client, Scheduler, Security
from distributed.utils import LoopRunner, sync

from cluster.contract import ClusterError, Notify
from cluster.quiet import quiet_dask
from cluster.tls import plaintext
from cluster.tuning import LEAN

CLOSE_SECONDS = 3


class _SchedulerWithoutHttp(Scheduler):
    """Dask has no setting for this: it serves HTTP, on every interface, even with no dashboard."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


@contextmanager
def own_scheduler(
    host: str, port: int, security: Security | None, dashboard: str | None, notify: Notify
) -> Iterator[Client]:
    """A client of a new scheduler that listens on `host` alone, with TLS if given `security`."""
    http_address = None if dashboard is None else _dashboard_address(dashboard)
    security = security or plaintext()

    async def start() -> Scheduler:
        kind = Scheduler if http_address else _SchedulerWithoutHttp
        return await kind(
            host=host,
            port=port,
            protocol="tls" if security.require_encryption else "tcp",
            security=security,
            dashboard_address=http_address,
        )

    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        runner = LoopRunner(asynchronous=False)
        runner.start()
        stack.callback(runner.stop)
        # A copy, since Dask appends to this list. Its proxy route would relay requests to the workers' hosts.
        routes = [r for r in dask.config.get("distributed.scheduler.http.routes") if not r.endswith(".proxy")]
        settings = {**LEAN, "distributed.scheduler.http.routes": routes if http_address else []}
        with dask.config.set(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # the port taken is reported below
            try:
                scheduler = sync(runner.loop, start)
            except (OSError, RuntimeError) as error:
                where = f"{host}:{port}" + (f" with a dashboard at {http_address}" if http_address else "")
                raise ClusterError(
                    f"cannot start a scheduler on {where} ({error.__cause__ or error});"
                    " use an address of this machine and a free port"
                ) from error
            stack.callback(_close_scheduler, runner, scheduler)
            client = Client(scheduler.address, loop=runner.loop, security=security, set_as_default=False)
            stack.callback(close_client, client)
        if http_address:
            lacking = "" if importlib.util.find_spec("bokeh") else " (install bokeh to see its plots)"
            shown = f"{http_address.rpartition(':')[0]}:{scheduler.http_server.port}"
            notify(f"Dashboard at http://{shown}/status{lacking}")
        yield client


def in_background(client: Client, work: Coroutine[Any, Any, None]) -> Future[None]:
    """Start a coroutine on a client's event loop, from any thread."""
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)


def close_client(client: Client) -> None:
    """Close a client of ours without waiting long on a scheduler that may be gone."""
    with suppress(OSError):
        client.close(timeout=CLOSE_SECONDS)


def _close_scheduler(runner: LoopRunner, scheduler: Scheduler) -> None:
    with suppress(OSError):
        sync(runner.loop, scheduler.close, callback_timeout=CLOSE_SECONDS)
    logging.getLogger("distributed.scheduler").removeHandler(scheduler._deque_handler)


def _dashboard_address(text: str) -> str:
    """A bare port is on loopback, where Dask would take it to mean every interface."""
    host, _, port = str(text).removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isdecimal() and int(port) < 65536):
        raise ClusterError(f'the dashboard address "{text}" has no valid port; write it like 127.0.0.1:8787')
    return f"{host or '127.0.0.1'}:{port}"

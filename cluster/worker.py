"""One Dask worker with one thread, in a process started by `cluster.supervisor`."""

import asyncio
import logging
import os
import signal
import time
from argparse import Namespace
from typing import Any

import dask.config
from distributed import Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip, get_ip_interface

from cluster.allocator import keep_freed_memory
from cluster.quiet import quiet_dask
from cluster.roster import RETIRING
from cluster.tls import plaintext, read_keys
from cluster.tuning import LEAN

NEVER_JOINED = 75  # an exit status: EX_TEMPFAIL


class _BareWorker(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Serve no HTTP: it would be outside TLS, and Dask has no setting to turn it off."""

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        """Leave at once when the scheduler goes, where Dask would wait for the running task."""
        if self.batched_stream.comm is not None:
            os._exit(0)
        return await super().close(*args, **kwargs)


def serve(options: Namespace, scratch: str, retire_at: float) -> None:
    """Work until killed or the scheduler goes. From `retire_at` on, ask the driver for no more tasks."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    keep_freed_memory()
    with dask.config.set(LEAN), quiet_dask():
        asyncio.run(_work(options, scratch, retire_at))


async def _work(options: Namespace, scratch: str, retire_at: float) -> None:
    try:
        worker = await _BareWorker(
            options.scheduler,
            name=f"{options.name}/{os.getpid()}",
            nthreads=1,
            memory_limit=options.memory_limit,
            local_directory=scratch,
            host=_own_address(options),
            security=read_keys(options.keys) if options.keys else plaintext(),
            metrics={RETIRING: lambda _: time.monotonic() > retire_at},
            death_timeout=options.death_timeout,
        )
    except Exception as error:
        logging.getLogger(__name__).error(
            "could not join the scheduler at %s: %r", options.scheduler, error.__cause__ or error
        )
        os._exit(NEVER_JOINED)
    await worker.finished()


def _own_address(options: Namespace) -> str:
    """Given no host, Dask would listen on every interface, even for a scheduler on loopback."""
    if options.interface:
        return str(get_ip_interface(options.interface))
    return str(get_ip(get_address_host(options.scheduler)))  # ours on the route to the scheduler

"""One Dask worker with one thread, in a process forked by `cluster.nanny`."""

import asyncio
import os
import signal
import sys
import time
from argparse import Namespace
from contextlib import suppress
from typing import Any

import dask.config
from distributed import Status, Worker, WorkerPlugin, rpc
from distributed.comm import get_address_host
from distributed.utils import get_ip, get_ip_interface

from cluster.allocator import keep_freed_memory
from cluster.config import SETTINGS, quiet_logs
from cluster.security import read_keys

NEVER_JOINED = 75  # an exit status: EX_TEMPFAIL
RETIRING = "bips-retiring"  # a topic of Dask's events, whose messages are the names of jobs


class WorkerWithoutHttp(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """It would be outside TLS, and Dask has no setting to turn it off."""


class _LeaveAtOnce(WorkerPlugin):
    def teardown(self, worker: Worker) -> None:
        os._exit(0)  # when the scheduler goes, Dask would wait for the running task


def serve(options: Namespace, scratch: str, retire_at: float, awake_at: Any) -> None:
    """Work until killed, retired or the scheduler goes. `awake_at.value` is when the event loop last ran."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    keep_freed_memory()
    with dask.config.set(SETTINGS), quiet_logs():
        asyncio.run(_work(options, scratch, retire_at, awake_at))


async def _work(options: Namespace, scratch: str, retire_at: float, awake_at: Any) -> None:
    try:
        # Given no host, Dask would listen on every interface, even for a scheduler on loopback.
        route = get_address_host(options.scheduler)
        worker = await WorkerWithoutHttp(
            options.scheduler,
            name=f"{options.name}/{os.getpid()}",
            nthreads=1,
            memory_limit=options.memory_limit,
            local_directory=scratch,
            host=get_ip_interface(options.interface) if options.interface else get_ip(route),
            security=read_keys(options.keys),
            death_timeout=options.death_timeout,
        )
    except Exception as error:
        sys.stderr.write(f"could not join {options.scheduler}: {error.__cause__ or error!r}\n")
        os._exit(NEVER_JOINED)
    await worker.plugin_add(_LeaveAtOnce())
    # Dask's own lifetime would cut the running task short, and one that outlasts a job would run for ever.
    while worker.status == Status.running or worker.state.executing_count or worker.data:
        awake_at.value = time.monotonic()
        if awake_at.value > retire_at and worker.status == Status.running:
            worker.log_event(RETIRING, options.name)
            worker.status = Status.paused
        await asyncio.sleep(0.5)
    await worker.close_gracefully()


def vouch_for(options: Namespace, pids: list[int]) -> None:
    """Tell the scheduler to keep these workers, though their tasks keep them from sending heartbeats."""

    async def tell() -> None:
        arguments = read_keys(options.keys).get_connection_args("worker")
        async with rpc(options.scheduler, connection_args=arguments) as scheduler:
            await scheduler.keep_workers(names=[f"{options.name}/{pid}" for pid in pids])

    with quiet_logs(), suppress(OSError):
        asyncio.run(asyncio.wait_for(tell(), 10))

"""One Dask worker with one thread, in a process started by `cluster.supervisor`."""

import asyncio
import logging
import os
import signal
from argparse import Namespace
from typing import Any

import dask.config
from distributed import Security, Worker

from cluster.quiet import quiet_dask
from cluster.tuning import LEAN, plaintext

NEVER_JOINED = 75  # an exit status: EX_TEMPFAIL


class _BareWorker(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Serve no HTTP: it would be outside TLS, and Dask has no setting to turn it off."""

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        """Leave at once when the scheduler goes, where Dask would wait for the running task."""
        if self.batched_stream.comm is not None:
            os._exit(0)
        return await super().close(*args, **kwargs)


def serve(options: Namespace, scratch: str) -> None:
    """Work until the scheduler goes or the process is killed."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with dask.config.set(LEAN), quiet_dask():
        asyncio.run(_work(options, scratch))


async def _work(options: Namespace, scratch: str) -> None:
    try:
        worker = await _BareWorker(
            options.scheduler,
            name=f"{options.name}/{os.getpid()}",
            nthreads=1,
            memory_limit=options.memory_limit,
            local_directory=scratch,
            interface=options.interface,  # if None, the one that leads to the scheduler
            security=_security(options.keys),
            death_timeout=options.death_timeout,
        )
    except Exception as error:
        logging.getLogger(__name__).error(
            "could not join the scheduler at %s: %r", options.scheduler, error.__cause__ or error
        )
        os._exit(NEVER_JOINED)
    await worker.finished()


def _security(keys: str | None) -> Security:
    if keys is None:
        return plaintext()
    certificate, key = os.path.join(keys, "certificate.pem"), os.path.join(keys, "key.pem")
    return Security(
        require_encryption=True, tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key
    )

"""Use a Dask scheduler that someone else runs: through an address, a scheduler file or a client."""

import json
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, Security
from distributed.comm import get_address_host_port

from cluster.config import quiet_logs
from cluster.futures import DaskPool
from cluster.pool import ClusterError, ClusterManager, Notify, Pool
from cluster.scheduler import close_promptly

CONNECT_SECONDS = 5
TLS_SETTINGS = (
    "distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration"
    " (or DASK_DISTRIBUTED__COMM__TLS__CA_FILE, ..._CLIENT__CERT and ..._CLIENT__KEY)"
)


@contextmanager
def client_pool(client: Client | None, scheduler: str | None, check: str, notify: Notify) -> Iterator[Pool]:
    with ExitStack() as stack:
        stack.enter_context(quiet_logs())
        if client is None:
            client = _open_client(_address_of(str(scheduler)))
            stack.callback(close_promptly, client)
        elif not isinstance(client, Client):
            raise ClusterError(f"client must be a distributed.Client, not a {type(client).__name__}")
        elif client.asynchronous or client.status != "running":
            state = "asynchronous" if client.asynchronous else client.status
            raise ClusterError(f"the Dask client is {state}; pass a running, synchronous client")
        # An adaptive cluster grows only if its scheduler holds more than this much work for each thread.
        backlog = 2 * parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        yield stack.enter_context(closing(DaskPool(client, ClusterManager(), check, notify, backlog)))


def _address_of(scheduler: str) -> str:
    """The file is read here because Dask would wait for ever for one that is missing."""
    address = scheduler
    if "://" not in scheduler and (path := Path(scheduler).expanduser()).is_file():
        try:
            address = str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClusterError(
                f"{scheduler}: no scheduler's address can be read from this file;"
                " give the one written by `dask scheduler --scheduler-file`"
            ) from error
    if "://" not in address and Security().require_encryption:
        address = f"tls://{address}"
    try:
        _, port = get_address_host_port(address)
        if not 0 < port < 65536:
            raise ValueError(port)
    except ValueError as error:
        raise ClusterError(
            f'"{scheduler}" is neither a scheduler file that exists nor an address like tcp://HOST:8786'
        ) from error
    return address


class _TidyClient(Client):
    """Closes itself if it cannot connect. Left to the garbage collector, it can deadlock the next client."""

    def start(self, **options: Any) -> None:
        try:
            super().start(**options)
        except Exception:
            self.close()
            raise


def _open_client(address: str) -> Client:
    encrypted = address.startswith(("tls:", "wss:"))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # those that matter are an error
            return _TidyClient(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # TLS faults come as OSError, TypeError or RuntimeError, by where they arise
        cause = error.__cause__ or error
        # Only the last attempt's error is kept, and that attempt may have been cut short by the time limit.
        unanswered = "Timed out trying to connect" in str(error) and not encrypted
        if unanswered or "ConnectionRefused" in str(cause) or "gaierror" in repr(cause):
            advice = "check the address, and that the scheduler is running"
        elif encrypted:
            advice = f"check that it is running with TLS, and that its certificates are in {TLS_SETTINGS}"
        else:
            advice = f"check that it is running; if it uses TLS, give a tls:// address and set {TLS_SETTINGS}"
        gist = str(cause).rpartition(">: ")[2] or type(cause).__name__  # less the repr of Dask's connection
        raise ClusterError(f"cannot connect to the scheduler at {address} ({gist}); {advice}") from error

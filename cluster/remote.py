"""Use a Dask scheduler that someone else runs: through an address, a scheduler file or a client."""

import json
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security
from distributed.comm import get_address_host_port, parse_address
from distributed.versions import VersionMismatchWarning

from cluster.contract import ClusterError, Notify, Pool
from cluster.pool import DaskPool
from cluster.quiet import quiet_dask
from cluster.scheduler import close_client
from cluster.supply import Demand, Supply

CONNECT_SECONDS = 5
FIRST_CHECK_SECONDS = 5
TLS_SETTINGS = (
    "distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration"
    " (or DASK_DISTRIBUTED__COMM__TLS__CA_FILE, ..._CLIENT__CERT and ..._CLIENT__KEY)"
)


class AdaptiveSupply(Supply):
    """A caller's cluster after `adapt()`. It sees too few of our tasks to grow, so we raise its minimum."""

    def __init__(self, adaptive: Any) -> None:
        self._adaptive = adaptive
        self._minimum = adaptive.minimum

    def tend(self, demand: Demand) -> None:
        wanted = max(1, 2 * len(demand.members)) if demand.backlog else 0
        self._adaptive.minimum = max(self._minimum, min(wanted, self._adaptive.maximum))

    def describe_wait(self) -> str:
        return "the adaptive cluster has yet to start any"


@contextmanager
def borrowed_pool(client: Client, probe: str, notify: Notify) -> Iterator[Pool]:
    if not isinstance(client, Client):
        raise ClusterError(f"client must be a distributed.Client, not a {type(client).__name__}")
    if client.asynchronous or client.status != "running":
        state = "asynchronous" if client.asynchronous else client.status
        raise ClusterError(f"the Dask client is {state}; pass a running, synchronous client")
    adaptive = getattr(client.cluster, "_adaptive", None)
    supply = Supply() if adaptive is None else AdaptiveSupply(adaptive)
    with quiet_dask(), closing(DaskPool(client, supply, probe, notify)) as pool:
        # So that `slots` and `memory` are right, and a mismatch is known, before the caller plans any work.
        pool.roster.settled.wait(FIRST_CHECK_SECONDS)
        pool.roster.raise_if_broken()
        yield pool


@contextmanager
def remote_pool(scheduler: str, probe: str, notify: Notify) -> Iterator[Pool]:
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        client = _open_client(_address_of(scheduler))
        stack.callback(close_client, client)
        yield stack.enter_context(borrowed_pool(client, probe, notify))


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
    except (ValueError, NotImplementedError) as error:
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
    encrypted = parse_address(address)[0] in ("tls", "wss")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the roster checks those that matter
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
        raise ClusterError(
            f"cannot connect to the scheduler at {address} ({_gist(cause)}); {advice}"
        ) from error


def _gist(error: BaseException) -> str:
    """Dask's message, less the repr of its own connection that leads it."""
    return str(error).rpartition(">: ")[2] or type(error).__name__

"""Wrap a function call as a Dask task that holds only `eval`, a string and bytes.

So Dask has nothing to traverse or tokenize, and the scheduler needs none of our packages. Versions are
checked before anything is unpickled, and a module that a worker lacks fails one task, where Dask would close
the worker.
"""

import pickle
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import cloudpickle
import dask.config
from distributed import Client, Future

from cluster.allocator import nanny_setting_lifted
from cluster.pool import failure_from

LARGE_CALL = 100_000  # bytes; far below the size at which Dask warns of a large graph


def submit(client: Client, check: str, function: Callable, task: object, **options: Any) -> Future:
    """A future of what `execute` gives, or else of the text that `check` gives on the worker."""
    call = cloudpickle.dumps((function, task))
    source = f"{check} or __import__('cluster.task').task.execute(call)"
    no_warning = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
    with dask.config.set(no_warning) if len(call) > LARGE_CALL else nullcontext():
        return client.submit(eval, source, {"call": call}, fifo_timeout=0, **options)


def execute(call: bytes) -> tuple[bytes, float]:
    """The pickled outcome, and its seconds. A call that cannot be loaded raises: the worker is at fault."""
    function, task = pickle.loads(call)
    started = time.perf_counter()
    try:
        with nanny_setting_lifted():
            outcome = cloudpickle.dumps(function(task))
    except BaseException as error:  # Dask would take a task's SystemExit as an order to close the worker
        outcome = cloudpickle.dumps(failure_from(error))
    return outcome, time.perf_counter() - started

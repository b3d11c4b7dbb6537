"""Carry a call to a worker, and its outcome back, as plain bytes.

Dask is only ever asked for `pickle.loads(payload)`. So it has nothing to traverse or tokenize, the scheduler
needs none of our packages, and a module that a worker lacks is an error of one task and not a dead worker.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed.protocol.pickle import dumps  # falls back to cloudpickle for what a script defines

from cluster.allocator import nanny_setting_lifted
from cluster.contract import failure_from


@dataclass(frozen=True)
class _RunWhenLoaded:
    call: bytes

    def __reduce__(self) -> tuple[Callable[[bytes], bytes], tuple[bytes]]:
        return execute, (self.call,)


def pack(function: Callable[[Any], Any], task: object) -> bytes:
    """Bytes whose unpickling runs `function(task)` and gives the pickled outcome."""
    return pickle.dumps(_RunWhenLoaded(dumps((function, task))), protocol=5)


def execute(call: bytes) -> bytes:
    """Run a call on a worker. A call that cannot be loaded raises: the fault is the worker's set-up."""
    function, task = pickle.loads(call)
    try:
        with nanny_setting_lifted():
            return dumps(function(task))
    except BaseException as error:  # Dask would take a task's SystemExit as an order to close the worker
        return dumps(failure_from(error))

"""Keep Dask's logs off the terminal while a pool is open.

Dask logs a dead worker or a cancelled task as an error with a traceback. Here those are routine, and what is
not routine becomes a ClusterError.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import distributed  # noqa: F401  (sets its loggers' levels when imported, which must come first)

SILENT = logging.CRITICAL + 1
_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "tornado.general")

_lock = threading.Lock()
_open_pools = 0
_levels: dict[str, int] = {}


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Pools on several threads may close in any order, so the last to close restores the levels."""
    global _open_pools
    with _lock:
        if not _open_pools:
            for name in _LOGGERS:
                _levels[name] = logging.getLogger(name).level
                logging.getLogger(name).setLevel(SILENT)
        _open_pools += 1
    try:
        yield
    finally:
        with _lock:
            _open_pools -= 1
            if not _open_pools:
                for name, level in _levels.items():
                    logging.getLogger(name).setLevel(level)

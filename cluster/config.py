"""Dask's settings for the schedulers and workers that we start, and its logs."""

import logging
from collections.abc import Iterator
from typing import Any

import distributed  # noqa: F401  (sets its loggers' levels when imported, which must come first)

from cluster.process_state import shared_by_threads

WORKER_TTL = 20.0  # seconds of silence after which a worker counts as frozen
SETTINGS: dict[str, Any] = {
    # A worker holds only the task that it runs, so Dask blames no other for its death.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.work-stealing": True,
    # Monitoring would only take CPU from the tasks.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.diagnostics.nvml": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    # A worker holds no data worth spilling, and its nanny watches its memory.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Settings meant for a user's own clusters must not close or redirect ours.
    "distributed.worker.lifetime.duration": None,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}
_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "tornado.general")


@shared_by_threads
def quiet_logs() -> Iterator[None]:
    """Dask logs a dead worker or a cancelled task with a traceback, and here those are routine."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)

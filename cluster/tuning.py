"""Dask's settings for the schedulers and workers that we start."""

from typing import Any

# Our tasks are independent and pinned to workers, so most of Dask's background work only takes CPU from them.
LEAN: dict[str, Any] = {
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.diagnostics.nvml": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    # A worker holds no data worth spilling, and its supervisor watches its memory.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.lifetime.duration": None,
    # Compiled code can hold the GIL, and so the heartbeat, for any time. TCP keepalive finds lost nodes.
    "distributed.scheduler.worker-ttl": None,
    # Settings meant for a user's own clusters must not close or redirect ours.
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}

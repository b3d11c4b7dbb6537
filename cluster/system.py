"""The memory that this process may use. `distributed.system` is slow to import, and skips parent cgroups."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil


def usable_memory() -> int:
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _cgroup_limit_files() -> Iterator[Path]:
    """A limit may be set on the process's own cgroup or on any above it, as batch systems do."""
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield Path("/sys/fs/cgroup", folder, "memory.max")
            elif "memory" in controllers.split(","):
                yield Path("/sys/fs/cgroup/memory", folder, "memory.limit_in_bytes")

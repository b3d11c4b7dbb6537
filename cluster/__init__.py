"""Get Dask workers (local, at an address, from a batch queue) and stream tasks through them, despite faults.

Importing this package does not import Dask: only a `connect` that needs workers does.
"""

from cluster.connection import connect, planned_memory
from cluster.pool import ClusterError, Failure, Pool

__all__ = ["ClusterError", "Failure", "Pool", "connect", "planned_memory"]

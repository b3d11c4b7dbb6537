"""What decides a result's last bits besides the code: the kind of CPU, and the number of threads."""

import platform
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from threadpoolctl import ThreadpoolController

from cluster.process_state import shared_by_threads

_threads_before: dict[str, tuple[Any, int]] = {}  # by the file of each BLAS


@cache
def cpu_kind() -> str:
    """numba, numpy and BLAS each choose their machine code by the CPU, unless they are told otherwise."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = ",".join(name for name, has in sorted(get_host_cpu_features().items()) if has)
        features += "" if numba.config.ENABLE_AVX else " without AVX"
    simd = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])  # type: ignore[index]
    pools = _thread_pools().select(user_api="blas").info()
    pools.sort(key=lambda pool: "numpy" not in Path(pool["filepath"]).parent.name)  # scipy's may load later
    details = zlib.crc32(repr((features, simd, [pool.get("architecture") for pool in pools[:1]])).encode())
    return f"{platform.machine()} {numba.config.CPU_NAME or get_host_cpu_name()} (features {details:08x})"


@contextmanager
def one_thread() -> Iterator[None]:
    """Workers would fight over cores, and a sum's bits could depend on how many threads there are."""
    pools = _thread_pools()
    with pools.select(user_api="openmp").limit(limits=1), _blas_restored():  # OpenMP's is each thread's own
        for pool in pools.select(user_api="blas").lib_controllers:
            _threads_before.setdefault(pool.filepath, (pool, pool.num_threads))
            pool.set_num_threads(1)
        yield


@shared_by_threads
def _blas_restored() -> Iterator[None]:
    """Workers may be threads of the user's own process."""
    yield
    while _threads_before:
        _, (pool, threads) = _threads_before.popitem()
        pool.set_num_threads(threads)


def _thread_pools() -> ThreadpoolController:
    return _found_pools("scipy.linalg" in sys.modules)


@cache
def _found_pools(with_scipy: bool) -> ThreadpoolController:
    """Looking for libraries is slow, so it is done again only once scipy has brought its own."""
    return ThreadpoolController()

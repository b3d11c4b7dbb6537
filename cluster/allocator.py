"""Keep glibc from returning memory to the system between one numpy temporary and the next.

Dask's nannies start workers with MALLOC_TRIM_THRESHOLD_=65536. Each large temporary then faults its pages in
again, which makes array code several times slower.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress

from cluster.process_state import shared_by_threads

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h
FIRST_MMAP_THRESHOLD = 128 * 1024
LAST_MMAP_THRESHOLD = 32 * 1024**2  # where glibc's own tuning ends, with the trim threshold at twice this


def keep_freed_memory() -> None:
    _set_thresholds(trim=2 * LAST_MMAP_THRESHOLD, mmap=LAST_MMAP_THRESHOLD)


@shared_by_threads
def nanny_setting_lifted() -> Iterator[None]:
    """The worker is someone else's, so it gets its setting back when the last of our tasks ends."""
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if lifted := setting.isdecimal() and int(setting) < LAST_MMAP_THRESHOLD:
        keep_freed_memory()
    yield
    if lifted:
        _set_thresholds(trim=int(setting), mmap=FIRST_MMAP_THRESHOLD)


def _set_thresholds(trim: int, mmap: int) -> None:
    with suppress(AttributeError, OSError, TypeError):  # not glibc
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_TRIM_THRESHOLD, trim)
        mallopt(M_MMAP_THRESHOLD, mmap)

"""Keep the C library from handing a step's temporary arrays back to the system."""

from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """Make and free one large array.

    glibc maps afresh each array over 128 kB and trims its heap at twice that, so that every step would pay
    page faults for its temporaries. It raises both limits to the size of any mapped block that is freed.
    """
    np.empty(2**21)

"""Keep a user's numba functions in step with the values that they read.

numba compiles the values of globals, and the functions that are called, into a function. It compiles again
only when the function's own file changes, so without this an edited helper would run as it was before.
"""

import functools
from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

from numba.core.caching import Cache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

from sweeps.spec.code.live import fingerprint
from sweeps.spec.code.ownership import is_users

_compiled_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


@functools.cache
def key_numba_cache_by_values() -> None:
    """With `cache=True`, name a user's function's cache files by the hash of all that it refers to."""
    start, index_key = Cache.__init__, Cache._index_key

    def started(cache: Any, function: Any) -> None:
        try:
            start(cache, function)
        except RuntimeError:  # as on a worker, whose disk does not have the function's file
            if not function.__module__.startswith("_bips_"):
                raise
            cache.disable()

    def keyed(cache: Any, *arguments: Any) -> Any:
        if is_users(cache._py_func):
            name = f"{cache._impl.filename_base}.{fingerprint(cache._py_func)[:16]}"
            stamp = cache._impl.locator.get_source_stamp()
            cache._cache_file = IndexDataCacheFile(cache.cache_path, name, stamp)
        return index_key(cache, *arguments)

    Cache.__init__, Cache._index_key = started, keyed


def refresh(wrappers: Iterable[Any]) -> None:
    """Drop what live functions compiled or memoised under other values. Each comes after those it calls."""
    for wrapper in wrappers:
        if not isinstance(wrapper, Dispatcher | functools._lru_cache_wrapper) or not is_users(wrapper):
            continue
        if _compiled_from.get(wrapper) != (now := fingerprint(wrapper)):
            if isinstance(wrapper, Dispatcher):
                vars(wrapper).pop("_MemoMixin__uuid", None)  # or a worker would use the copy that it has
                if wrapper.overloads:
                    wrapper.recompile()
            else:
                wrapper.cache_clear()
            _compiled_from[wrapper] = now

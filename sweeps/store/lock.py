"""One writer at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sweeps.errors import SweepError


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies. Its file is beside the store, which may not exist."""
    file = path.with_name(f".{path.name}.lock")
    lock = FileLock(file, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise SweepError(
            f"{path} is being written by another run; wait for it to end, or name another store with -o"
        ) from None
    except NotImplementedError:
        raise SweepError(f"{path}: this file system has no locks; put the store on another") from None
    try:
        yield
    finally:
        with suppress(OSError):
            file.unlink()  # while it is still held: filelock takes no lock on a file that has been removed
        lock.release()

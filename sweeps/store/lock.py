"""Lock a store, so that only one run writes to it at a time."""

import errno
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from sweeps.errors import SweepError


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies. Its file is beside the store, which may not exist."""
    file = path.with_name(f".{path.name}.lock")
    file.parent.mkdir(parents=True, exist_ok=True)
    native = _has_locks(file.parent)
    lock = (FileLock if native else SoftFileLock)(file, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        if native:
            raise SweepError(
                f"{path} is being written by another run; wait for it to end, or name another store with -o"
            ) from None
        raise SweepError(
            f"{path} is marked as being written, but this file system has no locks (flock), so a run that was"
            " killed leaves its mark behind. If no other run is writing it, on any machine, remove the mark"
            f" with `rm {shlex.quote(str(file))}`; or keep stores on a file system that has locks"
        ) from None
    try:
        yield
    finally:
        if native:
            with suppress(OSError):
                file.unlink()  # while still held: filelock takes no lock on a file that has been removed
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Asked here because filelock, by its release and the error, fails or falls back without a word."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other is for the lock itself to report
        return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
    return True

"""Compiled kernels on disk. Whatever is wrong with the files, the worst that follows is compiling afresh.

A kernel holds its own copy of every function and constant that it uses, from whichever file. So each state of
the package's source has a folder of its own, and making one removes those of the earlier states.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_FOLDER = re.compile(r"kernels-([0-9a-f]{16})-[0-9a-f]{16}")
_KEPT_SECONDS = 30 * 86_400  # after which the folder of another installation counts as abandoned
_PATIENCE = 30.0  # seconds to wait for another process's compiler, which may have been suspended


def digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]


class KernelCache:
    """The kernels of one package, as its source was when this was made. `compiler` names all the tools."""

    def __init__(self, package: Path, compiler: str, chosen_root: str | None) -> None:
        self.package, self.chosen_root = package, chosen_root
        self.sources = self._read_sources()
        self.installation = digest(str(package), sys.prefix)
        self.name = f"kernels-{self.installation}-{digest(compiler, self.sources)}"
        self.patience = _PATIENCE

    def covers(self, file: Path) -> bool:
        """Whether a file that is being imported now is still as it was."""
        return file in self.sources and self.sources[file] == _checksum_of(file)

    def read(self, key: str) -> bytes | None:
        for folder in self._folders():
            with suppress(OSError):
                checksum, _, content = (folder / f"{key}.nbc").read_bytes().partition(b"\n")
                if checksum == self._checksum(key, content):  # damaged machine code would not raise
                    return content
        return None

    def write(self, key: str, content: bytes) -> None:
        if self._read_sources() != self.sources:  # what was compiled may be of either state
            return
        for folder in self._writable_folders():
            draft = folder / f"{key}.{os.urandom(8).hex()}.tmp"
            try:
                draft.write_bytes(self._checksum(key, content) + b"\n" + content)
                draft.replace(folder / f"{key}.nbc")
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Make processes take turns, where the system has locks, so that one compiles and the others load."""
        handle = None
        with suppress(ImportError, OSError, StopIteration):
            handle = os.open(next(self._writable_folders()), os.O_RDONLY)
            self._lock(handle)
        try:
            yield
        finally:
            if handle is not None:
                os.close(handle)

    def _lock(self, handle: int) -> None:
        import fcntl

        deadline = time.monotonic() + self.patience
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            time.sleep(0.02)
        self.patience = 0.0

    def _read_sources(self) -> dict[Path, str]:
        return {file: _checksum_of(file) for file in sorted(self.package.rglob("*.py"))}

    def _checksum(self, key: str, content: bytes) -> bytes:
        return hashlib.sha256(f"{self.name}/{key}".encode() + content).hexdigest().encode()

    def _folders(self) -> Iterator[Path]:
        """Where the user chose, beside the source, in the home folder, and in a private temporary folder."""
        if self.chosen_root:
            yield Path(self.chosen_root, self.name)
        else:
            yield self.package / "__pycache__" / self.name
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        if home.is_absolute():
            yield home / "bips" / self.name
        with suppress(OSError, AttributeError):
            private = Path(tempfile.gettempdir(), f"bips-kernels-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            # A cache holds machine code: never load one that another user could have written.
            if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o022:
                yield private / self.name

    def _writable_folders(self) -> Iterator[Path]:
        for folder in self._folders():
            with suppress(OSError):
                if not folder.is_dir():
                    self._remove_stale(folder)  # first, since they may be what fills the quota
                    folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    yield folder

    def _remove_stale(self, current: Path) -> None:
        for folder in current.parent.glob("kernels-*"):
            with suppress(OSError):
                if folder != current and (named := _FOLDER.fullmatch(folder.name)):
                    abandoned = folder.stat().st_mtime < time.time() - _KEPT_SECONDS
                    if named[1] == self.installation or abandoned:
                        shutil.rmtree(folder)
        for file in self.package.rglob("__pycache__/*.nb[ic]"):  # numba's own cache, of an earlier release
            with suppress(OSError):
                file.unlink()


def _checksum_of(file: Path) -> str:
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:  # such as an editor's lock, which is a broken link
        return ""

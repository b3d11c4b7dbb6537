"""The files of the kernel cache, with any bytes in place of machine code."""

import errno
import os
import time
from pathlib import Path

import pytest

from bips_core.numerics.kernel_cache import KernelCache


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Makes the cache that a new process would, for a package of two files."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "package/inner").mkdir(parents=True)
    for name in ("caller.py", "inner/callee.py"):
        (tmp_path / "package" / name).write_text("1")
    return lambda compiler="tools", root=None: KernelCache(tmp_path / "package", compiler, root)


@pytest.mark.parametrize(
    "damage",
    [lambda held: b"", lambda held: held[:-1], lambda held: held[:-1] + b"?", lambda held: bytes(len(held))],
)
def test_a_damaged_file_is_not_read_and_is_replaced(cache, tmp_path, damage):
    cache().write("kernel", b"code")
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert cache().read("kernel") is None
    cache().write("kernel", b"code")
    assert cache().read("kernel") == b"code"


@pytest.mark.parametrize("blocked", range(4))
def test_it_uses_the_first_folder_that_it_can_write(cache, tmp_path, blocked):
    places = [tmp_path / name for name in ("package/__pycache__", "home", f"bips-kernels-{os.getuid()}")]
    for place in places[:blocked]:  # a file in a folder's place stops root too
        place.touch()
    with cache().turn():
        cache().write("kernel", b"code")
    assert [place for place in places if any(place.rglob("*.nbc"))] == places[blocked : blocked + 1]
    assert cache().read("kernel") == (b"code" if blocked < 3 else None)


def test_a_temporary_folder_that_others_can_write_is_not_trusted(cache, tmp_path):
    for name in ("package/__pycache__", "home"):
        (tmp_path / name).touch()
    cache().write("kernel", b"code")
    (tmp_path / f"bips-kernels-{os.getuid()}").chmod(0o777)
    assert cache().read("kernel") is None


def test_a_full_quota_leaves_no_error_and_no_file(cache, tmp_path, monkeypatch):
    def write_nothing(path, content):
        path.touch()
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", write_nothing)
    cache().write("kernel", b"code")
    assert not any(tmp_path.rglob("kernel.*"))


def test_stale_folders_are_removed_and_nothing_else(cache, tmp_path):
    root = tmp_path / "shared"
    other, abandoned = (root / f"kernels-{digit * 16}-{digit * 16}" for digit in "01")
    for folder in (other, abandoned, root / "kernels-of-the-user", tmp_path / "package/__pycache__"):
        folder.mkdir(parents=True)
    (tmp_path / "package/__pycache__/caller.f-1.py311.nbi").touch()
    for folder in (abandoned, root / "kernels-of-the-user"):
        os.utime(folder, (0, time.time() - 40 * 86_400))
    cache("old tools", root).write("kernel", b"old")
    assert cache(root=root).read("kernel") is None
    cache(root=root).write("kernel", b"new")
    assert {folder.name for folder in root.iterdir()} == {other.name, "kernels-of-the-user", cache().name}
    assert not any(tmp_path.rglob("*.nbi"))


def test_a_process_that_outlives_an_edit_keeps_its_code_to_itself(cache, tmp_path):
    running, edited = cache(), tmp_path / "package/inner/callee.py"
    edited.write_text("2")
    running.write("kernel", b"of either state")
    assert not any(tmp_path.rglob("*.nbc"))
    assert running.covers(tmp_path / "package/caller.py") and not running.covers(edited)


def test_a_suspended_compiler_holds_nobody_up_for_ever(cache):
    waiting = cache()
    waiting.patience = 0.05
    with cache().turn(), waiting.turn():
        assert waiting.patience == 0

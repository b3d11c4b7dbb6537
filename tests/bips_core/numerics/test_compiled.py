"""A kernel is compiled once, even by processes that start together, and even where nothing can be written."""

import os
import subprocess
import sys

import pytest

MODULE = """
from bips_core.numerics.compiled import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_misses))
"""


@pytest.mark.parametrize(
    ("blocked", "compilations"),
    [([], 1), (["__pycache__", "home"], 1), (["__pycache__", "home", "private"], 2)],
)
def test_kernels_compile_once_wherever_a_cache_can_be(tmp_path, blocked, compilations):
    (tmp_path / "module.py").write_text(MODULE)
    for name in blocked:  # a file in a folder's place stops root too
        (tmp_path / name.replace("private", f"bips-kernels-{os.getuid()}")).touch()
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path}
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | places
    command = [sys.executable, tmp_path / "module.py"]
    processes = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    results, misses = zip(*(map(int, process.communicate()[0].split()) for process in processes), strict=True)
    assert results == (42, 42) and sum(misses) == compilations

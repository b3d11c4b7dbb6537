"""Real kernels through the private parts of numba, in a package that is cut down to its way of compiling."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bips_core

PACKAGE = Path(bips_core.__file__).parent
IMPORT = "from bips_core.numerics.compiled import kernel\n"
CALLEE = IMPORT + "@kernel\ndef factor():\n    return 2\n"
CALLER = IMPORT + "from bips_core.callee import factor\n@kernel\ndef scaled(x):\n    return factor() * x\n"
PROGRAM = "from bips_core.caller import scaled; print(scaled(21), len(scaled.stats.cache_misses))"


@pytest.fixture
def run(tmp_path):
    """Runs processes side by side, and gives the result of each and whether it compiled."""
    (tmp_path / "bips_core/numerics").mkdir(parents=True)
    for name in ("compiled.py", "kernel_cache.py", "numba_private.py"):
        shutil.copy(PACKAGE / "numerics" / name, tmp_path / "bips_core/numerics")
    for name, text in {"__init__": "", "callee": CALLEE, "caller": CALLER}.items():
        (tmp_path / f"bips_core/{name}.py").write_text(text)
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": ""}, "stdout": subprocess.PIPE}

    def run(count=1):
        processes = [subprocess.Popen([sys.executable, "-Bc", PROGRAM], **options) for _ in range(count)]
        return sorted(tuple(map(int, process.communicate()[0].split())) for process in processes)

    return run


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_empty(run, tmp_path):
    assert run(2) == [(42, 0), (42, 1)]
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(b"")
    assert run() == [(42, 1)]


def test_an_upgrade_of_a_callee_in_another_file_runs_the_new_code(run, tmp_path):
    """Case M4. An installer may keep a file's size and time."""
    assert run() == [(42, 1)]
    before = (callee := tmp_path / "bips_core/callee.py").stat()
    callee.write_text(CALLEE.replace("2", "3"))
    os.utime(callee, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run(2) == [(63, 0), (63, 1)]
    assert len(list(tmp_path.rglob("kernels-*"))) == 1


def test_no_other_file_reaches_into_numba():
    private = re.compile(r"numba\.(?!extending|types|u?int\d|njit)\w|\._cache\b|dispatcher\.compile")
    code = {
        file: re.sub(r'""".*?"""|#[^\n]*', "", file.read_text(), flags=re.S) for file in PACKAGE.rglob("*.py")
    }
    assert [file.name for file in code if private.search(code[file])] == ["numba_private.py"]

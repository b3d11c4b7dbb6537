"""Print the path of the newest Python for which numba is built. `make newest` runs the tests on it.

It looks along the PATH, and among the versions that pyenv and uv have installed.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path


def version_of(path: Path) -> tuple[int, ...]:
    """Nothing for a pre-release, or for a shim of a version that is not in use."""
    try:
        said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
    except OSError:
        return ()
    match = re.fullmatch(r"Python (\d+)\.(\d+)\.(\d+)\s*", said)
    return tuple(map(int, match.groups())) if match else ()


def has_numba(version: tuple[int, ...]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-deps", "--only-binary=:all:", f"--python-version={version[0]}.{version[1]}"]
        command = [sys.executable, "-m", "pip", "download", *options, f"--dest={folder}", "numba"]
        return subprocess.run(command, capture_output=True).returncode == 0


def newest() -> Path:
    folders = [Path(folder) for folder in os.get_exec_path()]
    for managed in (".pyenv/versions", ".local/share/uv/python"):
        folders += (Path.home() / managed).glob("*/bin")
    named = (path for folder in folders for path in folder.glob("python3*"))
    paths = {path.resolve() for path in named if re.fullmatch(r"python3(\.\d+)?", path.name)}
    found = {version_of(path): path for path in sorted(paths)}
    for version in sorted(found, reverse=True):
        if version[:2] <= sys.version_info[:2] or has_numba(version):
            return found[version]
        print(f"Passing over {found[version]}, for which pip finds no numba.", file=sys.stderr)
    return Path(sys.executable)


if __name__ == "__main__":
    print(newest())

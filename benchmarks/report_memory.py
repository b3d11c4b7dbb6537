"""The peak memory of `bips report -o` on a store of 2 GB, which must stay under 500 MB.

    python benchmarks/report_memory.py [--gigabytes 2] [--folder DIR]

The store comes from a real sweep with few particles and many replicas and times, and is deleted afterwards.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIMIT = 5e8
BIPS = [sys.executable, "-c", "from sweeps.cli import main; main()"]
SPEC = """
replicas = {replicas}

[model]
name = "local_level"
initial_mean = 0.0
initial_variance = 1.0
state_variance = 0.1
observation_variance = 4.0

[data]
steps = 250

[grid]
N = [8, 16]
law = ["multinomial", "bernoulli"]
"""


def size(store: Path) -> int:
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file())


def fill(store: Path, wanted: float) -> int:
    """Add replicas until the store is that large on disk, compressed; returns their number."""
    spec, replicas = store.with_suffix(".toml"), 4096
    while True:
        spec.write_text(SPEC.format(replicas=replicas))
        subprocess.run([*BIPS, "run", spec, "-o", store], check=True, stdout=subprocess.DEVNULL)
        if size(store) >= wanted:
            return replicas
        replicas = int(1.03 * replicas * wanted / size(store))


def measure(*arguments: str | Path) -> tuple[float, float, float]:
    """One command's peak resident bytes, CPU seconds and wall seconds."""
    start = time.perf_counter()
    process = subprocess.Popen([*BIPS, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"bips {arguments[0]} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit, usage.ru_utime + usage.ru_stime, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=2.0, help="the store's size on disk")
    parser.add_argument("--folder", type=Path, help="where to put it; by default the temporary folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        store, page = Path(folder, "large.zarr"), Path(folder, "large.html")
        replicas = fill(store, options.gigabytes * 1e9)
        print(f"store: {size(store) / 1e9:.2f} GB on disk; 4 cells, {replicas:,} replicas, 250 times")
        peak, cpu, wall = measure("report", store, "-o", page)
        print(f"bips report -o: peak {peak / 1e6:.0f} MB, {cpu:.0f} CPU s, {wall:.0f} s")
        print(f"page: {page.stat().st_size / 1e6:.1f} MB, {page.read_text('utf-8').count('<img')} plots")
    if peak >= LIMIT:
        sys.exit("the peak is over 500 MB")


if __name__ == "__main__":
    main()

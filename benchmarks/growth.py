"""Time, the driver's memory and the number of files, as replicas and cells grow tenfold."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from bench import BIPS, print_figure, print_hardware, write_spec


def run(replicas: int, grid: str) -> tuple[float, int, int]:
    """Wall seconds, the driver's peak memory, and the files in the store."""
    with tempfile.TemporaryDirectory() as folder:
        # An exact filter for each value of the parameter would take longer than all that is measured here.
        spec = write_spec(Path(folder), replicas, grid, steps=20, output="theory = false")
        store = Path(folder, "sweep.zarr")
        started, peak = time.perf_counter(), 0
        command = [*BIPS, "run", str(spec), "-o", str(store), "--workers", "2"]
        driver = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while driver.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, driver.memory_info().rss)
            time.sleep(0.05)
        if driver.wait():
            sys.exit(f"{command} failed")
        return time.perf_counter() - started, peak, sum(file.is_file() for file in store.rglob("*"))


def cells(count: int) -> tuple[int, str]:
    levels = [round(-1 + i / count, 6) for i in range(count // 10)]
    return 32, f"N = [250, 500]\nperiod = [1, 2, 3, 4, 5]\n[grid.model]\nmu = {levels}"


def main() -> None:
    print_hardware()
    pairs = {
        "10^5 to 10^6 replicas": ((10**5, "N = 100"), (10**6, "N = 100")),
        "10^3 to 10^4 cells": (cells(10**3), cells(10**4)),
    }
    for name, (small, large) in pairs.items():
        (before, _, _), (after, memory, files) = run(*small), run(*large)
        print(f"{name}: {before:.1f} s, then {after:.1f} s")
        print_figure("  times as long", after / before, most=10)
        print_figure("  the driver's peak memory, MB", memory / 1e6, most=1000)
        print_figure("  files in the store", files, most=50_000)


if __name__ == "__main__":
    main()

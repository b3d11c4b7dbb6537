"""The whole command, start-up and storage included: against `multiSMC`, and on one worker against two."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from bench import BIPS, CONTENDERS, environment, peer_python, print_figure, print_hardware, write_spec
from contest import confirm_agreement

import sweeps

SIZES = [100, 300, 1000, 3000, 10_000]
REPLICAS = 1280


def timed(command: list[str], variables: dict[str, str] | None = None) -> tuple[float, float, str]:
    """Wall seconds, CPU seconds of every process that the command starts, and what it prints."""
    started, used = time.perf_counter(), {}
    with tempfile.TemporaryFile("w+") as printed:
        process = psutil.Popen(command, stdout=printed, stderr=subprocess.DEVNULL, env=variables)
        while process.poll() is None:
            try:
                used |= {
                    member.pid: sum(member.cpu_times()[:2]) for member in [process, *process.children(True)]
                }
                process.wait(0.25)
            except (psutil.NoSuchProcess, psutil.TimeoutExpired):
                continue
        if process.wait():
            sys.exit(f"{command} failed")
        printed.seek(0)
        return time.perf_counter() - started, sum(used.values()), printed.read()


def run(replicas: int, workers: int, times: str = "all") -> tuple[float, float, float, list[float]]:
    """Wall seconds, CPU seconds in all and in filtering, and the log-likelihoods at the largest N."""
    with tempfile.TemporaryDirectory() as folder:
        spec = write_spec(Path(folder), replicas, f"N = {SIZES}", output=f"times = '{times}'")
        store = f"{folder}/sweep.zarr"
        wall, cpu, _ = timed([*BIPS, "run", str(spec), "-o", store, "--workers", str(workers)])
        ds = sweeps.open(store)
        found = ds.log_likelihood.sel(N=SIZES[-1]).isel(time=-1).values.ravel().tolist()
        return wall, cpu, float(ds.seconds.sum()), found


def against_particles() -> None:
    ours, _, _, found = run(REPLICAS, 2, "last")  # multiSMC, too, keeps only the last step
    command = [peer_python("particles"), str(CONTENDERS / "run_particles.py"), *map(str, [REPLICAS, *SIZES])]
    theirs, _, printed = timed(command, environment("particles"))
    confirm_agreement("multiSMC", found, json.loads(printed))
    print(f"bips run {ours:.1f} s, multiSMC {theirs:.1f} s; they agree on the likelihood")
    print_figure("bips run on two workers, times as fast as multiSMC on two", theirs / ours, least=11)


def two_workers() -> None:
    (one, _, alone, _), (two, cpu, shared, _) = run(6 * REPLICAS, 1), run(6 * REPLICAS, 2)
    print(f"one worker {one:.1f} s, two workers {two:.1f} s")
    print(f"the same filtering took {alone:.1f}, then {shared:.1f} CPU s: cores may slow each other")
    print_figure("two workers, times as fast as one", one / two, least=1.8)
    print_figure(
        "% of CPU time in start-up, scheduling, storage and the table", 100 * (1 - shared / cpu), most=8
    )


def help_time() -> None:
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([*BIPS, "--help"], stdout=subprocess.DEVNULL, check=True)
        seconds.append(time.perf_counter() - started)
    print_figure("bips --help, seconds (median of 5)", sorted(seconds)[2], most=0.3)


if __name__ == "__main__":
    print_hardware()
    run(1, 0)  # compiles the kernels, if this installation has not yet
    for part in (help_time, against_particles, two_workers):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()

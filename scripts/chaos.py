"""Kill and freeze a sweep's processes at random, and check that it ends with the bits of an unbroken run.

    .venv/bin/python scripts/chaos.py

The spec grows as the run goes on, by replicas, records and axis values, and some kills land while the store
is being extended. After every fault the store is opened, and all that it calls done is compared with a store
that was made in one go. The model sleeps, so that there is time to strike it without much CPU.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

STORE = Path("chaos.zarr")
PATIENCE = 600  # seconds after which something has hung
FAULT_SECONDS = 4  # of the sweep that are kept in hand for each fault to come

MODEL = """
import os, time
from dataclasses import dataclass
import bips_core

@dataclass(frozen=True)
class Walk(bips_core.Model):
    sigma: float = 1.0

    def initial(self, rng, n):
        if n % 20_000:  # not the reference
            time.sleep(float(os.readlink("pause")) * n)
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return 0.9 * x + self.sigma * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2

    def observe(self, rng, t, x):
        return x + rng.standard_normal(len(x))
"""

SPEC = """
seed = 7
replicas = {replicas}
model = {{ name = "walk.py:Walk" }}
data = {{ steps = 3, records = {records} }}
grid = {{ N = {N}, law = {law}, period = {period}, model = {{ sigma = {sigma} }} }}
output = {{ clouds = [1] }}
reference = {{ N = 20_000, replicas = 2 }}
"""

FIRST = {"replicas": 1600, "records": 2, "N": [4000], "law": ["systematic"], "period": [1], "sigma": [1.0]}
GROWTH = [
    {"replicas": 3000, "N": [4000, 500]},
    {"records": 3, "law": ["systematic", "bernoulli"]},
    {"period": [1, "log(N)"]},
    {"replicas": 3050, "sigma": [1.0, 0.5]},
]
# How often each kind is drawn. Besides these, each larger spec begins with kills while the store is extended.
KINDS = {
    "worker killed": 8,
    "worker frozen": 4,
    "worker frozen and thawed": 2,
    "all frozen and thawed": 2,
    "node frozen": 0.7,
    "nanny killed": 0.7,
    "driver killed, writing": 1.5,
    "driver killed, at any time": 1.5,
}
EXTENDING = "driver killed, extending"


def set_pause(seconds: float) -> None:
    """For each particle. A link is replaced in one step, and the model reads it for every block."""
    Path("draft").symlink_to(repr(seconds))
    Path("draft").replace("pause")


def start(store: Path, workers: int) -> psutil.Popen:
    command = [sys.executable, "-m", "sweeps", "run", "spec.toml", "-o", store, f"--workers={workers}"]
    with open("log", "a") as log:
        return psutil.Popen(command, stdout=log, stderr=log)


def finish(driver: psutil.Popen) -> None:
    if status := driver.wait(PATIENCE):
        sys.exit(f"FAILED: bips exited with status {status}\n{Path('log').read_text()[-2000:]}")


def wait_for(condition: Callable[[], object], driver: psutil.Popen, step: float) -> bool:
    """False if the driver ends first."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if driver.poll() is not None:
            return False
        if time.monotonic() > deadline:
            sys.exit("FAILED: the run hangs")
        time.sleep(step)
    return True


def change_in(name: str) -> Callable[[], bool]:
    """Whether a file has been written in one of the store's folders since now."""

    def stamp() -> int:
        with suppress(FileNotFoundError):
            return (STORE / name).stat().st_mtime_ns
        return 0

    before = stamp()
    return lambda: stamp() != before


def workers_of(driver: psutil.Popen) -> list[psutil.Process]:
    """Those that are not frozen."""
    with suppress(psutil.NoSuchProcess):
        workers = [worker for nanny in driver.children() for worker in nanny.children()]
        return [worker for worker in workers if worker.status() not in ("stopped", "zombie")]
    return []


def any_frozen(driver: psutil.Popen) -> bool:
    with suppress(psutil.NoSuchProcess):
        return any(process.status() == "stopped" for process in driver.children(recursive=True))
    return True


def send(number: int, processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Witness:
    """Compares the store with the unbroken one, and sees that nothing done is ever lost or done again."""

    def __init__(self, unbroken: xr.Dataset) -> None:
        self.unbroken, self.seconds = unbroken, np.empty((0,) * unbroken.status.ndim)

    def look(self) -> xr.Dataset:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            ds = xr.open_zarr(STORE, chunks=None)
            done = ds.status.load() != 0  # before the values, since the driver may be writing
            ds.load()
        # Labels are added at the end, so the store is a corner of the unbroken one.
        corner = self.unbroken.isel({dim: slice(size) for dim, size in ds.sizes.items()})
        for name in ("status", "estimate", "log_likelihood", "population", "ess"):
            if not np.array_equal(*(d[name].values[done.values] for d in (ds, corner)), equal_nan=True):
                sys.exit(f"FAILED: {name} differs where the store says that it is done")
        seconds, kept = ds.seconds.where(done).values, ~np.isnan(self.seconds)
        if (seconds[tuple(map(slice, kept.shape))][kept] != self.seconds[kept]).any():
            sys.exit("FAILED: a finished replica was lost, or run again")
        self.seconds = seconds
        return ds


def strike(kind: str, driver: psutil.Popen, rng: random.Random) -> bool:
    """Cause a fault of this kind. False if the run ended first."""
    # The run must get over each freeze by itself, so nothing that would clear one away comes before it has.
    if not kind.startswith("worker") and not wait_for(lambda: not any_frozen(driver), driver, 0.2):
        return False
    moment, longest_delay = {
        EXTENDING: (change_in("record"), 0.06),  # the first folder that a run writes in
        "driver killed, writing": (change_in("seconds"), 0.05),
    }.get(kind, (lambda: workers_of(driver), 2.0))
    if not wait_for(moment, driver, longest_delay / 20):
        return False
    time.sleep(rng.uniform(0, longest_delay))
    if driver.poll() is not None:
        return False
    if kind.startswith("driver"):
        driver.kill()
        return driver.wait() == -signal.SIGKILL
    if not (workers := workers_of(driver)):
        return strike(kind, driver, rng)
    family = driver.children(recursive=True)
    victims = {"worker": [rng.choice(workers)], "nanny": driver.children(), "node": family}
    chosen = victims.get(kind.split()[0], [driver, *family])
    send(signal.SIGKILL if "killed" in kind else signal.SIGSTOP, chosen)
    if "thawed" in kind:
        time.sleep(rng.uniform(0, 30 if kind.startswith("all") else 5))  # at times past the workers' TTL
        send(signal.SIGCONT, chosen)
    return True


def torment(faults: int, witness: Witness, rng: random.Random, tally: Counter[str]) -> None:
    """Finish the present spec, with so many faults on the way. The last is a freeze."""
    driver, extending = None, STORE.exists()
    sizes = dict(witness.look().sizes) if extending else None
    set_pause(1e-5)
    try:
        for left in range(faults, 0, -1):
            driver = driver or start(STORE, 2)
            kind = "worker frozen" if left == 1 else rng.choices(list(KINDS), list(KINDS.values()))[0]
            kind = EXTENDING if extending and faults - left < 3 else kind
            if not strike(kind, driver, rng):
                finish(driver)
                sys.exit("FAILED: the sweep ended before its faults; raise FAULT_SECONDS")
            driver = None if kind.startswith("driver") else driver
            ds = witness.look()
            if kind == EXTENDING:
                extending = dict(ds.sizes) == sizes
                kind += ", before the commit" if extending else ", after the commit"
            if particles := int(((ds.status == 0) * ds.N).sum()):
                set_pause(min(2 * FAULT_SECONDS * (left + 15) / particles, 5e-5))
            tally[kind] += 1
            done = int((ds.status != 0).sum())
            print(f"{tally.total():3} {kind:44} {done:6} of {ds.status.size} done", flush=True)
        set_pause(0)
        driver = driver or start(STORE, 2)
        finish(driver)
    finally:
        if driver and driver.poll() is None:
            send(signal.SIGKILL, [*driver.children(recursive=True), driver])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1, help="for the kinds and moments of the faults")
    parser.add_argument("--faults", type=int, default=40, help="for each of the five specs")
    options = parser.parse_args()
    rng, tally = random.Random(options.seed), Counter[str]()
    specs = [FIRST]
    for growth in GROWTH:
        specs.append(specs[-1] | growth)

    with tempfile.TemporaryDirectory(prefix="bips-chaos-") as folder, chdir(folder):
        Path("walk.py").write_text(MODEL)
        Path("spec.toml").write_text(SPEC.format(**specs[-1]))
        set_pause(0)
        finish(start(Path("unbroken.zarr"), 0))
        witness = Witness(xr.open_zarr("unbroken.zarr", chunks=None).load())
        for spec in specs:
            Path("spec.toml").write_text(SPEC.format(**spec))
            torment(options.faults, witness, rng, tally)
        ours, unbroken = (ds.drop_vars("seconds") for ds in (witness.look(), witness.unbroken))
    xr.testing.assert_equal(ours, unbroken)
    if any(ours[name].values.tobytes() != unbroken[name].values.tobytes() for name in ours.data_vars):
        sys.exit("FAILED: the values are equal, but not their bits")
    if not (ours.status == 1).all():
        sys.exit("FAILED: some replicas are not done")
    print(*(f"{count:3} {kind}" for kind, count in sorted(tally.items())), sep="\n")
    print(
        f"PASSED: after {tally.total()} faults, {len(ours.data_vars)} variables have the unbroken run's bits"
    )


if __name__ == "__main__":
    main()

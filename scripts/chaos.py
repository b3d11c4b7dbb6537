"""Kill a sweep's driver and workers at random, and check that it ends with the bits of an unbroken run.

    .venv/bin/python scripts/chaos.py

The spec grows as the run goes on, by replicas, records and axis values, and some kills land while the store
is being extended. After every kill the store is opened, and all that it calls done is compared with a store
that was made in one go. The model sleeps, so that there is time to kill it without much CPU.
"""

import argparse
import os
import random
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

MODEL = """
import os, time
from dataclasses import dataclass
import bips_core

@dataclass(frozen=True)
class Walk(bips_core.Model):
    sigma: float = 1.0

    def initial(self, rng, n):
        if n % 20_000:  # not the reference
            time.sleep(float(os.environ["PAUSE"]) * n / 16_000)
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

FIRST = {"replicas": 800, "records": 2, "N": [4000], "law": ["systematic"], "period": [1], "sigma": [1.0]}
GROWTH = [
    {"replicas": 1100, "N": [4000, 500]},
    {"records": 3, "law": ["systematic", "bernoulli"]},
    {"period": [1, "log(N)"]},
    {"replicas": 1150, "sigma": [1.0, 0.5]},
]
PAUSES = [0.15, 0.25, 0.04, 0.025, 0.012]  # for 16,000 particles: about a minute of sleep for each spec


def start(store: Path, workers: int, pause: float) -> psutil.Popen:
    command = [sys.executable, "-m", "sweeps", "run", "spec.toml", "-o", store, f"--workers={workers}"]
    with open("log", "a") as log:
        return psutil.Popen(command, stdout=log, stderr=log, env=os.environ | {"PAUSE": str(pause)})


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
    with suppress(psutil.NoSuchProcess):
        return [worker for supervisor in driver.children() for worker in supervisor.children()]
    return []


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
    """Kill at a moment of this kind. False if the run ended first."""
    moment, longest_delay = {
        "driver, extending": (change_in("record"), 0.06),  # the first folder that a run writes in
        "driver, writing": (change_in("seconds"), 0.05),
        "driver, at any time": (lambda: workers_of(driver), 4.0),
        "worker": (lambda: workers_of(driver), 2.0),
    }[kind]
    if not wait_for(moment, driver, longest_delay / 50):
        return False
    time.sleep(rng.uniform(0, longest_delay))
    victims = workers_of(driver) if kind == "worker" else [driver]
    if driver.poll() is not None or not victims:
        return False
    with suppress(psutil.NoSuchProcess):
        rng.choice(victims).kill()
        return True
    return False


def torment(kills: int, pause: float, witness: Witness, rng: random.Random, tally: Counter[str]) -> None:
    """Finish the present spec, with `kills` kills on the way."""
    driver, extending = None, STORE.exists()
    sizes = dict(witness.look().sizes) if extending else None
    try:
        for number in range(kills):
            driver = driver or start(STORE, 2, pause)
            kind = rng.choice(["worker", "worker", "driver, writing", "driver, at any time"])
            kind = "driver, extending" if extending and number < 3 else kind
            if not strike(kind, driver, rng):
                finish(driver)
                sys.exit("FAILED: the sweep ended before its kills; raise PAUSES")
            if kind != "worker":
                driver.wait()
                driver = None
            ds = witness.look()
            if kind == "driver, extending":
                extending = dict(ds.sizes) == sizes
                kind += ", before the commit" if extending else ", after the commit"
            tally[kind] += 1
            print(f"{tally.total():3} {kind:38} {int((ds.status != 0).sum()):5} of {ds.status.size} done")
        driver = driver or start(STORE, 2, 0)
        finish(driver)
    finally:
        if driver and driver.poll() is None:
            driver.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1, help="for the kinds and moments of the kills")
    parser.add_argument("--kills", type=int, default=10, help="for each of the five specs")
    options = parser.parse_args()
    rng, tally = random.Random(options.seed), Counter[str]()
    specs = [FIRST]
    for growth in GROWTH:
        specs.append(specs[-1] | growth)

    with tempfile.TemporaryDirectory(prefix="bips-chaos-") as folder, chdir(folder):
        Path("walk.py").write_text(MODEL)
        Path("spec.toml").write_text(SPEC.format(**specs[-1]))
        finish(start(Path("unbroken.zarr"), 0, 0))
        witness = Witness(xr.open_zarr("unbroken.zarr", chunks=None).load())
        for spec, pause in zip(specs, PAUSES, strict=True):
            Path("spec.toml").write_text(SPEC.format(**spec))
            torment(options.kills, pause * options.kills / 10, witness, rng, tally)
        ours, unbroken = (ds.drop_vars("seconds") for ds in (witness.look(), witness.unbroken))
    xr.testing.assert_equal(ours, unbroken)
    if any(ours[name].values.tobytes() != unbroken[name].values.tobytes() for name in ours.data_vars):
        sys.exit("FAILED: the values are equal, but not their bits")
    if not (ours.status == 1).all():
        sys.exit("FAILED: some replicas are not done")
    print(*(f"{count:3} {kind}" for kind, count in sorted(tally.items())), sep="\n")
    print(
        f"PASSED: after {tally.total()} kills, {len(ours.data_vars)} variables have the unbroken run's bits"
    )


if __name__ == "__main__":
    main()

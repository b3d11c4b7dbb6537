"""Print the figures of docs/steering.md: python -m benchmarks.calibration.steering decide|tune"""

import argparse
import io
import shutil
import sys
import tempfile
import time
from contextlib import nullcontext, redirect_stderr
from pathlib import Path

import pandas as pd

import analysis
import sweeps
from sweeps.running import load, open_run
from sweeps.steering.decide import settle
from sweeps.steering.growth import GrowingRun

from . import faults, gallery
from .scores import large_enough

FIRST, EVEN = 200, 10_000  # replicas in a cell: at the start, and in the even sweep
PLANTS = {
    "bias": faults.biased,
    "clt_variance": faults.too_variable,
    "unbiased_likelihood": faults.wrong_constant,
}


def decide(model, seed, folder):
    """From one small sweep: an even one, and `--decide` with half the CPU time that this took."""
    spec, start = gallery.spec(model, seed), folder / "start.zarr"
    records = spec["data"].get("records", 1)
    spec["replicas"] = FIRST // records
    analysis.checks(_run(spec, start))  # which also loads every kernel

    def copy(name):
        return shutil.copytree(start, folder / f"{name}.zarr")

    store, began = copy("even"), time.process_time()
    even = analysis.checks(pool := _run(spec | {"replicas": EVEN // records}, store))
    budget = (time.process_time() - began) / 2
    decision = _settled(spec, copy("decided"), budget)
    row = {}
    for name, checks, seconds in (("even", even, 2 * budget), ("decide", decision.after, decision.seconds)):
        verdicts = [check.verdict for check in checks]
        row |= {f"{name}: checks": len(checks), f"{name}: CPU seconds": seconds}
        row[f"{name}: settled"] = len(checks) - verdicts.count("inconclusive")
        row[f"{name}: disagree"] = verdicts.count("disagrees")
        for check in checks:
            if check.verdict == "disagrees":
                print(f"{name}: {check}", file=sys.stderr)

    # Each model takes one fault, in turn, in the statistics for which its largest N is large enough.
    fit, turn = large_enough(pool.isel(time=[-1]).load()), (list(gallery.GALLERY).index(model) + seed) % 4
    if fit and turn < len(PLANTS):
        name, plant = list(PLANTS.items())[turn]
        found = [
            check.verdict == "disagrees"
            for check in _settled(spec, copy("faulty"), budget, plant).after
            if (check.name, check.where.get("N")) == (name, pool.N.max()) and check.where["statistic"] in fit
        ]
        row |= {f"{plant.__name__}: planted": len(found), f"{plant.__name__}: caught": sum(found)}
    elif fit and faults.law_can_be_biased(model, spec):
        checks = _settled(spec, folder / "faulty.zarr", budget, law=spec["grid"]["law"]).after
        row |= {"biased_law: planted": 1, "biased_law: caught": any(c.verdict == "disagrees" for c in checks)}
    return [row]


def _run(spec, store):
    return sweeps.run(spec, store, workers=0, progress=False)


def _settled(spec, store, budget, plant=lambda ds: ds, law=None):
    class Planted(GrowingRun):
        def dataset(self):
            return plant(super().dataset())

    with (
        faults.biased_law(law) if law else nullcontext(),
        redirect_stderr(io.StringIO()),
        open_run(*load(spec, store), {"workers": 0}) as run,
    ):
        run.complete()
        return settle(Planted(run), budget)


def main():
    commands = {"decide": decide}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11])
    parser.add_argument("--models", nargs="+", choices=gallery.GALLERY, default=gallery.GALLERY, metavar="M")
    parser.add_argument("--csv", type=Path, help="write every case here")
    arguments, rows = parser.parse_args(), []
    for seed in arguments.seeds:
        for model in arguments.models:
            with tempfile.TemporaryDirectory() as folder:
                found = commands[arguments.command](model, seed, Path(folder))
            rows += [{"model": model, "seed": str(seed)} | row for row in found]
            print(f"{model}, seed {seed}: {time.process_time():.0f} CPU seconds so far", file=sys.stderr)
            if arguments.csv:
                pd.DataFrame(rows).to_csv(arguments.csv, index=False)
    totals = pd.DataFrame(rows).drop(columns=["model", "seed", "case"], errors="ignore").astype(float).sum()
    print(totals.round().astype(int).to_string())


if __name__ == "__main__":
    main()

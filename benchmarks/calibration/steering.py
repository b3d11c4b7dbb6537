"""Print the figures of docs/steering.md: python -m benchmarks.calibration.steering decide|tune"""

import argparse
import io
import shutil
import sys
import tempfile
import time
from contextlib import nullcontext, redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import analysis
import sweeps
from sweeps.running import load, open_run
from sweeps.steering.decide import settle
from sweeps.steering.growth import GrowingRun

from . import faults, gallery
from .scores import large_enough

FIRST = 200  # replicas in a cell at the start
SHARE = 0.45  # of the even sweep's CPU time: under half, since a last task may run over
TUNING, AFRESH = 20, 4000  # CPU seconds for a target, and the replicas that then test the answer
PLANTS = {
    "bias": faults.biased,
    "clt_variance": faults.too_variable,
    "unbiased_likelihood": faults.wrong_constant,
}


def decide(model, seed, folder, replicas):
    """From one small sweep: an even one, and `--decide` with under half the CPU time that this took."""
    spec, start = gallery.spec(model, seed), folder / "start.zarr"
    records = spec["data"].get("records", 1)
    spec["replicas"] = FIRST // records
    analysis.checks(_run(spec, start))  # which also loads every kernel

    def copy(name):
        return shutil.copytree(start, folder / f"{name}.zarr")

    store, began = copy("even"), time.process_time()
    even = analysis.checks(pool := _run(spec | {"replicas": replicas // records}, store))
    budget = SHARE * (time.process_time() - began)
    decision = _settled(spec, copy("decided"), budget)
    row = {}
    for name, checks, seconds in (
        ("even", even, budget / SHARE),
        ("decide", decision.after, decision.seconds),
    ):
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


def tune(model, seed, folder):
    """Between two laws: for 0.6 of the RMS error at the last N but one, and for its likelihood variance."""
    spec = gallery.spec(model, seed)
    grid, records = spec["grid"], spec["data"].get("records", 1)
    small = spec | {"replicas": FIRST // records, "grid": grid | {"N": grid["N"][-2]}}
    pilot = _run(small, folder / "pilot.zarr").isel(time=-1, statistic=0)
    truth = pilot["reference" if "reference" in pilot else "exact"].values

    def rmse(ds):
        return float(np.sqrt(((ds.estimate - xr.DataArray(truth.ravel(), dims="record")) ** 2).mean()))

    def loglik_variance(ds):
        return float(ds.log_likelihood.where(np.isfinite).var("replica", ddof=1).mean())

    laws = {"law": list(dict.fromkeys([grid["law"], "residual", "stratified"]))[:2]} if "law" in grid else {}
    for measure, factor in ((rmse, 0.6), (loglik_variance, 1.0)):
        if not (target := factor * measure(pilot)) > 0:
            continue
        store, options = folder / f"{measure.__name__}.zarr", {"workers": 0, "progress": False}
        table = sweeps.tune(
            spec | {"grid": grid | laws}, store, **{measure.__name__: target}, budget=TUNING, **options
        )
        best = table.iloc[0]
        row = {"case": f"{measure.__name__} {target:.3g}: N = {best.N}; {best.note}", "targets": 1}
        row |= {"CPU seconds": table.attrs["cpu_seconds"], "confirmed": best.confirmed}
        if best.confirmed:
            seen = sweeps.open(store).sizes["replica"]
            setting = {"N": [int(best.N)]} | {name: [best[name]] for name in laws}
            ds = _run(spec | {"replicas": seen + AFRESH // records, "grid": grid | setting}, store)
            reached = measure(ds.sel(setting).isel(time=-1, statistic=0, replica=slice(seen, None))) / target
            row["case"] += f"; afresh {reached:.3f} of the target"
            row |= {"afresh: at most 1.1 of the target": reached <= 1.1, "afresh: under 0.9": reached < 0.9}
        yield row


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["decide", "tune"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[13])
    parser.add_argument("--models", nargs="+", choices=gallery.GALLERY, default=gallery.GALLERY, metavar="M")
    parser.add_argument("--even", type=int, default=20_000, help="replicas in a cell of the even sweep")
    parser.add_argument("--csv", type=Path, help="write every case here")
    arguments, rows = parser.parse_args(), []
    measure = tune if arguments.command == "tune" else partial(decide, replicas=arguments.even)
    for seed in arguments.seeds:
        for model in arguments.models:
            with tempfile.TemporaryDirectory() as folder:
                found = list(measure(model, seed, Path(folder)))
            rows += [{"model": model, "seed": str(seed)} | row for row in found]
            print(f"{model}, seed {seed}: {time.process_time():.0f} CPU seconds so far", file=sys.stderr)
            if arguments.csv:
                pd.DataFrame(rows).to_csv(arguments.csv, index=False)
    totals = pd.DataFrame(rows).drop(columns=["model", "seed", "case"], errors="ignore").astype(float).sum()
    print(totals.round().astype(int).to_string())


if __name__ == "__main__":
    main()

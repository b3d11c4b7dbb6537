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
TUNING, AFRESH = 20, 4000  # CPU seconds for a target, and the replicas that then test the answer
PLANTS = {
    "bias": faults.biased,
    "clt_variance": faults.too_variable,
    "unbiased_likelihood": faults.wrong_constant,
}


def decide(models, seed, folder, replicas, share):
    """From one small sweep of each model: an even one, and `--decide` with the same budget for all models."""
    evens = {model: _even(model, seed, folder / model, replicas) for model in models}
    budget = share * np.mean([row["even: CPU seconds"] for _, row, _ in evens.values()])
    print(f"Seed {seed}: each model has a budget of {budget:.1f} CPU seconds", file=sys.stderr)
    for model, (spec, row, fit) in evens.items():
        decision = _settled(spec, _copy(folder / model, "decided"), budget)
        row |= _counted("decide", decision.after, decision.seconds)
        yield model, row | _planted(model, seed, spec, folder / model, budget, fit)
        shutil.rmtree(folder / model)


def _even(model, seed, folder, replicas):
    """The small sweep's spec, the even one's counts, and the statistics for which its largest N is enough."""
    spec = gallery.spec(model, seed)
    records = spec["data"].get("records", 1)
    spec["replicas"] = FIRST // records
    folder.mkdir()
    analysis.checks(_run(spec, folder / "start.zarr"))  # which also loads every kernel
    store, began = _copy(folder, "even"), time.process_time()
    checks = analysis.checks(pool := _run(spec | {"replicas": replicas // records}, store))
    row = _counted("even", checks, time.process_time() - began)
    fit = large_enough(pool.isel(time=[-1]).load())
    shutil.rmtree(store)
    return spec, row, fit


def _counted(name, checks, seconds):
    verdicts = [check.verdict for check in checks]
    for check in checks:
        if check.verdict == "disagrees":
            print(f"{name}: {check}", file=sys.stderr)
    return {
        f"{name}: checks": len(checks),
        f"{name}: CPU seconds": seconds,
        f"{name}: settled": len(checks) - verdicts.count("inconclusive"),
        f"{name}: disagree": verdicts.count("disagrees"),
    }


def _planted(model, seed, spec, folder, budget, fit):
    """Each model takes one fault, in turn, in the statistics that are `fit`."""
    turn, largest = (list(gallery.GALLERY).index(model) + seed) % 4, max(spec["grid"]["N"])
    if fit and turn < len(PLANTS):
        name, plant = list(PLANTS.items())[turn]
        found = [
            check.verdict == "disagrees"
            for check in _settled(spec, _copy(folder, "faulty"), budget, plant).after
            if (check.name, check.where.get("N")) == (name, largest) and check.where["statistic"] in fit
        ]
        return {f"{plant.__name__}: planted": len(found), f"{plant.__name__}: caught": sum(found)}
    if fit and faults.law_can_be_biased(model, spec):
        checks = _settled(spec, folder / "faulty.zarr", budget, law=spec["grid"]["law"]).after
        return {"biased_law: planted": 1, "biased_law: caught": any(c.verdict == "disagrees" for c in checks)}
    return {}


def _copy(folder, name):
    return shutil.copytree(folder / "start.zarr", folder / f"{name}.zarr")


def tune(models, seed, folder):
    for model in models:
        (folder / model).mkdir()
        yield from ((model, row) for row in _tuned(model, seed, folder / model))
        shutil.rmtree(folder / model)


def _tuned(model, seed, folder):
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
    parser.add_argument("--even", type=int, default=50_000, help="replicas in a cell of the even sweep")
    parser.add_argument(
        "--share", type=float, default=0.9, help="each model's budget, over the even sweeps' mean CPU time"
    )
    parser.add_argument("--csv", type=Path, help="write every case here")
    arguments, rows = parser.parse_args(), []
    deciding = partial(decide, replicas=arguments.even, share=arguments.share)
    measure = tune if arguments.command == "tune" else deciding
    for seed in arguments.seeds:
        with tempfile.TemporaryDirectory() as folder:
            for model, row in measure(dict.fromkeys(arguments.models), seed, Path(folder)):
                rows.append({"model": model, "seed": str(seed)} | row)
                print(f"{model}, seed {seed}: {time.process_time():.0f} CPU seconds so far", file=sys.stderr)
                if arguments.csv:
                    pd.DataFrame(rows).to_csv(arguments.csv, index=False)
    totals = pd.DataFrame(rows).drop(columns=["model", "seed", "case"], errors="ignore").astype(float).sum()
    print(totals.round().astype(int).to_string())


if __name__ == "__main__":
    main()

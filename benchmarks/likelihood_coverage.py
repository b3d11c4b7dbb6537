"""How often ±1.96 standard errors of `analysis.likelihood` cover the exact value, where it gives no warning.

    python benchmarks/likelihood_coverage.py [--seed 1] [--replicas 40000] [--folder DIR]

Each cell's replicas are cut into disjoint groups, and each group is analysed as a sweep of its own. For the
totals, groups stand in for series. Give a folder to keep the stores for another run.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import analysis
import sweeps

GROUPS = (5, 10, 20, 50, 200, 1000)
SERIES = 10
OUTLIER = [0.1, -0.4, 0.3, 0.0, 5.0, 0.5, 0.2, -0.3, 0.1, 0.4]
GALLERY: dict[str, dict[str, Any]] = {
    "local level": {"model": {"name": "local_level"}},
    "an outlier": {"model": {"name": "local_level"}, "data": {"values": OUTLIER}},
    "no selection": {"model": {"name": "local_level", "state_variance": 0.2}, "grid": {"period": "never"}},
    "vector state": {"model": {"name": "linear_gaussian", "initial_mean": [0, 0, 0]}},
    "volatility": {"model": {"name": "stochastic_volatility"}, "grid": {"law": "multinomial"}},
    "growth": {"model": {"name": "growth"}},
    "counts": {"model": {"name": "poisson_hmm"}, "grid": {"law": "bernoulli"}},
    "dying out": {"model": {"name": "finite_state"}, "grid": {"law": "poisson", "N": [4, 16, 64]}},
}


def pool(name: str, seed: int, replicas: int, folder: Path) -> xr.Dataset:
    case = GALLERY[name]
    spec = {"seed": seed, "replicas": replicas, "data": {"steps": 10}, "output": {"times": "last"}} | case
    spec["grid"] = {"N": [16, 64, 256]} | case.get("grid", {})
    ds = sweeps.run(spec, folder / f"{name}-{seed}.zarr", workers=0)
    names = [name for name in ds.data_vars if "log_likelihood" in str(name) or name == "status"]
    return ds[names].isel(record=0, drop=True).load()


def regrouped(ds: xr.Dataset, group: int, series: int) -> xr.Dataset:
    """The same replicas as independent trials, each of so many series."""
    trials = ds.sizes["replica"] // (group * series)
    ds = ds.isel(replica=slice(trials * series * group)).drop_vars("replica")
    ds = ds.coarsen(replica=series * group).construct(replica=("trial", "both"))
    return ds.coarsen(both=group).construct(both=("record", "replica"))


def coverage(ds: xr.Dataset, group: int, series: int) -> pd.DataFrame:
    """For each N: the trials, those without a warning, and those of them that cover."""
    with warnings.catch_warnings(action="ignore"):
        found = analysis.likelihood(regrouped(ds, group, series))
    quiet = found.total_warning == ""
    covers = abs(found.total - found.exact_total) <= 1.96 * found.total_standard_error
    counts = xr.Dataset({"trials": quiet | True, "quiet": quiet, "covered": quiet & covers})
    table = counts.sum([dim for dim in counts.dims if dim != "N"]).reset_coords(drop=True).to_dataframe()
    return table.reset_index().assign(replicas=group, series=series)


def shares(counts: pd.DataFrame) -> pd.DataFrame:
    found = {"no warning": counts.quiet / counts.trials, "coverage": counts.covered / counts.quiet}
    return (100 * pd.DataFrame(found)).round(1).assign(of=counts.quiet)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replicas", type=int, default=40_000, help="in each cell")
    parser.add_argument("--folder", type=Path, help="where to keep the stores")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        pools = {name: pool(name, options.seed, options.replicas, folder) for name in GALLERY}
    table = pd.concat(
        coverage(ds, group, series).assign(model=name)
        for name, ds in pools.items()
        for group in GROUPS
        for series in (1, SERIES)
    )
    for by in (["series", "replicas"], ["series", "model"], ["series", "N"]):
        print(shares(table.groupby(by)[["trials", "quiet", "covered"]].sum()), end="\n\n")
    each = shares(table.set_index(["series", "model", "N", "replicas"])).query("of >= 200")
    outside = each.query("coverage < 92 or coverage > 97")
    print(
        f"Of {len(each)} designs with 200 trials or more that have no warning, these lie outside 92 to 97%:"
    )
    print(outside.to_string())


if __name__ == "__main__":
    main()

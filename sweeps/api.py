"""The functions that Python users call."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweeps.errors import SweepError

if TYPE_CHECKING:
    import pandas
    import xarray
    from distributed import Client

TUNING_SECONDS = 300.0


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    dashboard: str | None = None,
    part: str | None = None,
    decide: float | None = None,
    verify: bool = False,
    retry_failed: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Run a sweep, and open its results. Run it again to resume it, or with a larger spec to extend it.

    Args:
        spec: a TOML file, the name of a built-in study, or the same content as a dict.
        store: the folder for the results; by default the spec's name with `.zarr`, in the working directory.
        workers: the number of local processes; by default one for each core, unless the work is small.
            0 runs it in this process.
        scheduler: the address or scheduler file of a running Dask scheduler.
        cluster: a TOML file that describes jobs for SLURM, PBS or SGE.
        client: any Dask client.
        dashboard: a port on loopback, or "HOST:PORT", on which to serve Dask's dashboard.
        part: "K/N" runs only the Kth of N shares, into a store of its own, for `merge`.
        decide: then add replicas where they would settle a verdict, for up to this many CPU seconds.
        verify: check every chunk first, and compute again what is damaged.
        retry_failed: run again the replicas that failed, which have status 4.
        overwrite: replace the store, once the spec has passed its checks.
        progress: show a progress bar, and what `decide` has left undecided.

    Returns:
        The store as a dataset, whose variables docs/dataset.md lists. Values are read when they are used.

    Raises:
        SweepError: if the sweep cannot start or go on, or it has ended with failed cells. In every case what
            was computed is in the store, and `sweeps.open` opens it.
    """
    from sweeps.running import load, run_sweep

    where = {"workers": workers, "scheduler": scheduler, "cluster_file": cluster, "client": client}
    where |= {"dashboard": dashboard}
    options = {"verify": verify, "retry_failed": retry_failed, "progress": progress, "overwrite": overwrite}
    sweep, path = load(spec, store, part)
    if decide is None:
        outcome = run_sweep(sweep, path, where, **options)
    else:
        from sweeps.steering.decide import run_and_decide
        from sweeps.steering.text import decision_lines

        outcome, decision = run_and_decide(sweep, path, where, decide, **options)
        if decision and progress:
            print(*decision_lines(decision), sep="\n", file=sys.stderr)
    if outcome.failure:
        raise SweepError(outcome.failure)
    return open(outcome.path)


def tune(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | None = None,
    *,
    rmse: float | None = None,
    loglik_variance: float | None = None,
    statistic: str | None = None,
    time: Any = None,
    budget: float = TUNING_SECONDS,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    overwrite: bool = False,
) -> "pandas.DataFrame":
    """Find the cheapest of the spec's settings that reaches a target, and confirm it on fresh replicas.

    Give either `rmse` or `loglik_variance`.

    Args:
        spec: a TOML file, the name of a built-in study, or the same content as a dict. The search starts from
            its smallest N.
        store: a folder in which to keep the runs for a later `tune`; by default they are discarded.
        rmse: the root mean square error that one run's estimate should have.
        loglik_variance: the variance that one run's log-likelihood should have; about 1 suits MCMC.
        statistic: the name of the statistic that `rmse` is for; by default the first.
        time: the output time that the target is for; by default the last.
        budget: the most CPU seconds to spend, over all workers.
        workers: the number of local processes; by default one for each core, unless the work is small. 0 runs
            it in this process.
        scheduler: the address or scheduler file of a running Dask scheduler.
        cluster: a TOML file that describes jobs for SLURM, PBS or SGE.
        client: any Dask client.
        progress: print a line for each round of the search.
        overwrite: replace the runs of an earlier `tune` in `store`.

    Returns:
        The table of `analysis.advise`, with further columns. `measured`, `low` and `high` are the error or
        variance at each row's `N`, with its 95% interval. `confirmed` marks the setting that was confirmed;
        if there is none, `note` says why.

    Raises:
        SweepError: if the spec or the target is at fault, or the first runs have failed.
    """
    from sweeps.steering import tune as tuning

    def say(line: str) -> None:
        if progress:
            print(line, file=sys.stderr, flush=True)

    where = {"workers": workers, "scheduler": scheduler, "cluster_file": cluster, "client": client}
    return tuning.tune(spec, store, where, (rmse, loglik_variance, statistic, time), budget, say, overwrite)


def fit(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    budget: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> "xarray.DataTree":
    """Fit the parameters under the spec's `[priors]`, or go on with that fit, and open the result.

    Args:
        spec: a TOML file, or the same content as a dict.
        store: the folder for the results; by default the spec's name with `.fit.zarr`.
        workers: the number of local processes; by default one for each core, unless the work is small.
            0 runs it in this process.
        scheduler: the address or scheduler file of a running Dask scheduler.
        cluster: a TOML file that describes jobs for SLURM, PBS or SGE.
        client: any Dask client.
        budget: the most CPU seconds that this call may spend, over all workers; by default no limit.
        overwrite: start afresh, even if the store holds another fit.
        progress: show the stages and a progress bar. Warnings are printed in any case.

    Returns:
        The groups `posterior` and `summary`, and the others that docs/fitting.md lists.

    Raises:
        SweepError: if the spec is at fault, the model has failed, or the budget has run out. What was
            computed is in the store, and the same call goes on from there.
    """
    import json

    from sweeps.fitting import fit as fitting
    from sweeps.fitting.store import open_fit

    where = {"workers": workers, "scheduler": scheduler, "cluster_file": cluster, "client": client}
    tree = open_fit(fitting.fit(spec, store, where, budget, overwrite, progress))
    for warning in json.loads(tree.attrs["warnings"]):
        print(f"warning: {warning}", file=sys.stderr)
    return tree


def merge(parts: Sequence[str | os.PathLike[str]], store: str | os.PathLike[str]) -> "xarray.Dataset":
    """Join the parts of a sweep into one store, and open it.

    Args:
        parts: the stores that `run` made with `part`.
        store: the folder for the whole. If earlier parts were merged into it, these are added.

    Returns:
        The whole as a dataset, as from `run`.

    Raises:
        SweepError: if the parts do not belong together; or if some are missing or unfinished, or have failed
            cells, in which case all that they hold is in the store.
    """
    from sweeps.merging import merge_parts

    merged = merge_parts(parts, store)
    for note in merged.notes:
        print(note, file=sys.stderr)
    if merged.failure:
        raise SweepError(merged.failure)
    return open(merged.path)


def export(store: str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path:
    """Write the spec, code and data that repeat a store. None of the store's code is run.

    Args:
        store: a store on a disk, finished or not.
        folder: a new or empty folder. Nothing is written outside it.

    Returns:
        The path of the spec, for `run`.

    Raises:
        SweepError: if the folder cannot be written; or if the store lacks something that a repeat needs, in
            which case the message says what, and the folder has all the rest.
    """
    from sweeps.exporting.export import export_store

    exported = export_store(store, folder)
    for note in exported.notes:
        print(note, file=sys.stderr)
    if exported.failure:
        raise SweepError(exported.failure)
    return exported.path / "spec.toml"


def open(store: str | os.PathLike[str]) -> Any:
    """Open a store, finished or not. None of its code is run.

    Args:
        store: the folder of a sweep or a fit, or the URL of a sweep.

    Returns:
        For a sweep, an `xarray.Dataset` whose values are read when they are used. For a fit, an
        `xarray.DataTree`.

    Raises:
        SweepError: if it is not a store, is damaged, or has a newer format than this release knows.
    """
    import xarray

    from sweeps.fitting.store import fit_attributes, open_fit
    from sweeps.store.metadata import read_root
    from sweeps.store.netcdf import exportable
    from sweeps.store.paths import is_url
    from sweeps.store.watched import WatchedStore

    files: Any
    if is_url(store) and not os.path.exists(store):
        from sweeps.store.remote import remote_store

        files = remote_store(str(store))
    elif fit_attributes(path := Path(store).expanduser()):
        return open_fit(path)
    else:
        read_root(path)
        files = WatchedStore(path.resolve())
    try:
        return exportable(xarray.open_zarr(files, chunks=None, zarr_format=3))
    except (ValueError, RuntimeError) as error:
        raise SweepError(
            f"{store} is damaged ({error}); run its spec again with --verify to mend it"
        ) from None

"""The two functions that Python users call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray
    from distributed import Client


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    dashboard: str | None = None,
    verify: bool = False,
    retry_failed: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Compute what `store` lacks of `spec`, and open it.

    Args:
        spec: a TOML file, the name of a built-in study, or the same content as a dict.
        store: by default the spec's name with `.zarr`, in the working directory.
        workers: local processes; by default one for each core. 0 runs in this process.
        scheduler: the address or scheduler file of a running Dask scheduler.
        cluster: a TOML file that describes jobs for SLURM, PBS or SGE.
        client: any Dask client.
        dashboard: a port on loopback, or "HOST:PORT", on which to serve Dask's dashboard.
        verify: check every chunk first, and compute again what is damaged.
        retry_failed: try again what has status 4.
        overwrite: replace the store, once the spec has passed its checks.
        progress: show a progress bar.

    Raises:
        SweepError: the sweep cannot start or go on, or it has ended with failed cells. In every case what
            was computed is in the store, and `sweeps.open` opens it.
    """
    from sweeps.errors import SweepError
    from sweeps.running import load, run_sweep

    where = {"workers": workers, "scheduler": scheduler, "cluster_file": cluster, "client": client}
    outcome = run_sweep(
        *load(spec, store),
        where | {"dashboard": dashboard},
        verify=verify,
        retry_failed=retry_failed,
        progress=progress,
        overwrite=overwrite,
    )
    if outcome.failure:
        raise SweepError(outcome.failure)
    return open(outcome.path)


def open(store: str | os.PathLike[str]) -> "xarray.Dataset":
    """A finished or half-finished store as a dataset. Its values are read when they are used."""
    import xarray

    from sweeps.errors import SweepError
    from sweeps.store.metadata import read_root
    from sweeps.store.watched import WatchedStore

    path = Path(store).expanduser()
    read_root(path)
    try:
        return xarray.open_zarr(WatchedStore(path.resolve()), chunks=None, zarr_format=3)
    except (ValueError, RuntimeError) as error:
        raise SweepError(
            f"{path} is damaged ({error}); run its spec again with --verify to mend it"
        ) from None

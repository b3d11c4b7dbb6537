"""`bips fit`."""

from typing import Annotated

import typer

from sweeps.cli import run


def fit(
    spec: Annotated[str, typer.Argument(metavar="SPEC", help="A TOML file with a table [priors].")],
    store: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="STORE", help="Where results go; by default NAME.fit.zarr here."
        ),
    ] = None,
    workers: run.Workers = None,
    scheduler: run.Scheduler = None,
    cluster: run.Cluster = None,
    budget: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stop at this CPU time, over all workers; a later run goes on."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start afresh, whatever fit STORE holds.")
    ] = False,
) -> None:
    """Fit parameters: their posterior, the evidence and the maximum likelihood. Run it again to resume it."""
    with run.interruptible():
        from rich.console import Console

        from sweeps.fitting import fit as fitting
        from sweeps.fitting.store import open_fit

        where = {"workers": workers, "scheduler": scheduler, "cluster_file": cluster}
        path = fitting.fit(spec, store, where, budget, overwrite)
    from analysis.report.fit import FitReport

    FitReport(open_fit(path), str(path)).print(Console())

"""`bips tune`."""

import sys
from typing import Annotated

import typer

from sweeps.api import TUNING_SECONDS
from sweeps.cli import report, run
from sweeps.cli.text import say
from sweeps.errors import InputError


def tune(
    spec: run.Spec,
    rmse: report.Rmse = None,
    loglik_variance: report.LoglikVariance = None,
    statistic: report.Statistic = None,
    time: report.Time = None,
    budget: Annotated[
        float, typer.Option(metavar="SECONDS", help="The most CPU time to spend, over all workers.")
    ] = TUNING_SECONDS,
    store: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="STORE", help="Keep the runs here, and use them again."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the runs that an earlier tune kept in STORE.")
    ] = False,
    workers: run.Workers = None,
    scheduler: run.Scheduler = None,
    cluster: run.Cluster = None,
    as_json: report.AsJson = False,
    as_csv: report.AsCsv = False,
) -> None:
    """Find the cheapest setting that reaches a target, and confirm it on fresh replicas."""
    report.prepare_output(as_json, as_csv)
    report.check_one_target(rmse, loglik_variance)
    from rich.console import Console

    import sweeps
    from analysis.report.terminal import print_tuning

    try:
        table = sweeps.tune(
            spec,
            store,
            rmse=rmse,
            loglik_variance=loglik_variance,
            statistic=statistic,
            time=time,
            budget=budget,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            overwrite=overwrite,
        )
    except InputError as error:
        raise InputError(str(error).replace("loglik_variance", "--loglik-variance")) from None
    except KeyboardInterrupt:
        again = "the same command" + " without --overwrite" * overwrite
        kept = f"The runs are in {store}, and {again} uses them" if store else "-o STORE keeps the runs"
        say(f"Interrupted. {kept}.", sys.stderr)
        raise typer.Exit(130) from None
    if as_json or as_csv:
        report.write_advice(table, as_json)
    else:
        print_tuning(table, report.target_in_words(table, rmse, loglik_variance), Console())

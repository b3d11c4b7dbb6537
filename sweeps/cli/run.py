"""`bips run`."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli.text import say
from sweeps.errors import SweepError
from sweeps.units import duration_text, size_text

if TYPE_CHECKING:
    from sweeps.dry_run import Cost

Spec = Annotated[
    str, typer.Argument(metavar="SPEC_OR_STUDY", help="A TOML file, or a name from `bips list`.")
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="K",
        help="Local processes; by default one for each core, unless the work is small. 0 starts none.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler, or its scheduler file.")
]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE.toml", help="Start workers as SLURM, PBS or SGE jobs.")
]


def run(
    spec: Spec,
    store: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="STORE", help="Where results go; by default NAME.zarr here."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    dashboard: Annotated[
        str | None, typer.Option(metavar="PORT", help="Serve Dask's dashboard on loopback, or at HOST:PORT.")
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(
            metavar="K/N", help="Run only the Kth of N shares, into its own store, for `bips merge`."
        ),
    ] = None,
    decide: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Then add replicas where they would settle a verdict, within this CPU time.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what the run would cost, and stop.")
    ] = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Find damaged chunks, and compute them again.")
    ] = False,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Try failed cells again.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the store, once the spec has passed its checks.")
    ] = False,
) -> None:
    """Run a sweep. Run it again to resume it, or with a larger spec to extend it."""
    with interruptible():
        with _without_collecting():
            from sweeps.running import load, run_sweep

        sweep, path = load(spec, store, part)
    where = {"workers": workers, "scheduler": scheduler, "cluster_file": cluster, "dashboard": dashboard}
    if dry_run:
        from sweeps.dry_run import estimate_cost

        if decide is not None:
            from sweeps.steering.decide import checked_budget

            checked_budget(sweep, decide)
        _print_cost(estimate_cost(sweep, path, where, retry_failed=retry_failed, overwrite=overwrite))
        if decide is not None:
            say(f"--decide         up to {duration_text(decide)} more")
        return
    options = {"verify": verify, "retry_failed": retry_failed, "progress": True, "overwrite": overwrite}
    with interruptible():
        if decide is None:
            outcome, decision = run_sweep(sweep, path, where, **options), None
        else:
            from sweeps.steering.decide import run_and_decide

            outcome, decision = run_and_decide(sweep, path, where, decide, **options)
    earlier = f"; {outcome.already_done:,} were there already" if outcome.already_done else ""
    say(f"{path}: ran {outcome.computed:,} replicas{earlier}.")
    if outcome.failure:
        raise SweepError(outcome.failure)
    if part:
        say(f"Part {part} is done. `bips merge` makes the whole from all its parts.")
        return

    from rich.console import Console

    import sweeps

    try:
        ds = sweeps.open(path)
        with _without_collecting():
            from analysis.report.summary import Summary
            from analysis.report.terminal import print_closing
        print_closing(Summary(ds), Console())
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise SweepError(f"{path}: a chunk is damaged; run again with --verify to recompute it") from None
    if decision:
        from sweeps.steering.text import decision_lines

        for line in ("", *decision_lines(decision)):
            say(line)


def _print_cost(cost: "Cost") -> None:
    say(f"cells            {cost.cells:,}")
    say(f"replicas to run  {cost.pending:,} of {cost.replicas:,}")
    seconds = duration_text(cost.cpu_seconds)
    say(f"CPU time         about {seconds}, from trial blocks; exact answers are extra")
    say(f"memory per task  up to {size_text(cost.task_bytes)}")
    say(f"store size       up to {size_text(cost.store_bytes)}")
    say(f"exact answers    {cost.exact_answers}")
    if cost.exact_cost:
        say(cost.exact_cost)
    if cost.error:
        raise SweepError(f"a trial block failed at {cost.error}")


@contextmanager
def interruptible() -> Iterator[None]:
    """A run that has reached its store notes on the interruption how to go on."""
    try:
        yield
    except KeyboardInterrupt as interruption:
        notes = getattr(interruption, "__notes__", ["Nothing has been changed; run the same command again."])
        say(f"Interrupted. {notes[-1]}", sys.stderr)
        raise typer.Exit(130) from None


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Imports make many objects and little garbage, and looking through them costs a tenth of a short run."""
    before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before:
            gc.freeze()
        gc.enable()

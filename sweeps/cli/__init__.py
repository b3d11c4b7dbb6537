"""The `bips` command. Heavy imports are made inside the commands, so that `bips --help` stays quick."""

import atexit
import gc
import os
import signal
import sys

import typer

from sweeps.cli import export, fit, merge, profile, report, run, status, studies, tune
from sweeps.cli.text import say
from sweeps.errors import InputError, SweepError

app = typer.Typer(
    help="Sweep branching and interacting particle filters, and check them against theory.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run.run,
    merge.merge,
    status.status,
    export.export,
    report.report,
    report.advise,
    tune.tune,
    fit.fit,
    profile.profile,
    studies.new,
):
    app.command()(command)
app.command("list")(studies.list_built_ins)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("bips", version("bips-sweeps"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    for name in ("SIGTERM", "SIGHUP"):  # end as Ctrl-C does: keep finished work, and cancel queued jobs
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)  # unless it is ignored, as under nohup
    # Work is shared out by process, and idle threads of a linear algebra library only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # the system frees a process's memory sooner than the collector does
    try:
        app(prog_name="bips")
    except SweepError as error:
        say(f"error: {error}", sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}", sys.stderr)
        sys.exit(1)
    except MemoryError as error:
        say(f"error: out of memory. {error}", sys.stderr)
        sys.exit(1)

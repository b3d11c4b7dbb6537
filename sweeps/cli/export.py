"""`bips export`."""

import shlex
import sys
from typing import Annotated

import typer

from sweeps.cli.text import say
from sweeps.errors import SweepError


def export(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A store, finished or not.")],
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Write the spec, code and data that repeat a store. None of its code is run."""
    from sweeps.exporting.export import export_store

    exported = export_store(store, folder)
    say(f"{exported.path}: wrote {', '.join(sorted(exported.files))}.")
    for note in exported.notes:
        say(note, sys.stderr)
    if exported.failure:
        raise SweepError(exported.failure)
    say(f"To repeat the store: {shlex.join(['bips', 'run', str(exported.path / 'spec.toml')])}")

"""`bips merge`."""

import sys
from typing import Annotated

import typer

from sweeps.cli.text import say
from sweeps.errors import SweepError


def merge(
    parts: Annotated[list[str], typer.Argument(metavar="PARTS...", help="Stores of `bips run --part`.")],
    store: Annotated[str, typer.Option("--output", "-o", metavar="STORE", help="Where the whole goes.")],
) -> None:
    """Make one store from a sweep's parts. Run it again to go on, or to add parts that were missing."""
    from sweeps.merging import merge_parts

    try:
        merged = merge_parts(parts, store)
    except KeyboardInterrupt:
        say("Interrupted. The same command goes on from here.", sys.stderr)
        raise typer.Exit(130) from None
    for note in merged.notes:
        say(note, sys.stderr)
    say(f"{merged.path}: holds {merged.replicas:,} replicas.")
    if merged.failure:
        raise SweepError(merged.failure)

"""`bips list` and `bips new`."""

from pathlib import Path
from typing import Annotated

import typer

from sweeps.cli.text import say


def list_built_ins() -> None:
    """List the built-in studies, models, branching laws, options and outputs."""
    import inspect

    from bips_core.laws import LAWS
    from bips_core.methods import METHODS
    from bips_core.models import MODELS
    from bips_core.settings import OPTIONS, OUTPUTS
    from sweeps.catalogue import description, studies

    say("Studies (bips run NAME, or bips new NAME for a copy to edit)")
    for name, study in studies().items():
        say(f"  {name:<23}{description(study)}")
    say("\nModels, with their parameters")
    for name, model in MODELS.items():
        say(f"  {name:<23}{', '.join(inspect.signature(model).parameters)}")
    say(f"\nLaws\n  {', '.join(LAWS)}")
    say("\nOptions ([grid])")
    say(f'  {"method":<23}{", ".join(METHODS)}, or "mine.py:name"')
    for name, option in OPTIONS.items():
        default = "" if option.default_label is None else f" (default {option.default_label})"
        say(f"  {name:<23}{option.help}{', or a rule' if option.rule else ''}{default}")
    say("\nOutputs ([output])")
    for name, output in OUTPUTS.items():
        say(f"  {name:<23}{output.help}")


def new(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A name from `bips list`.")],
    target: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PATH", help="A .toml file or a folder; by default STUDY.toml here."
        ),
    ] = None,
) -> None:
    """Copy a built-in study, with its data, as a starting point."""
    from sweeps.catalogue import copy_study

    written = copy_study(study, target)
    say(f"Wrote {' and '.join(map(str, written))}. Edit the spec, then: bips run {written[0]}")

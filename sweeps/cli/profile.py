"""`bips profile`."""

import linecache
from pathlib import Path
from typing import Any

from sweeps.cli.run import Spec
from sweeps.cli.text import say

_LEAST_SHOWN = 0.03  # of a step, for a line
_WIDEST = 72


def profile(spec: Spec) -> None:
    """Show where the time of a step goes, and what would be faster. It writes nothing."""
    from sweeps.profiling.methods import profile as measured
    from sweeps.profiling.replacements import replacements
    from sweeps.spec.reading import read_spec
    from sweeps.spec.resolve import resolve

    found = measured(resolve(read_spec(spec)))
    reduced = f", run at N = {found.N:,}" if found.N != found.cell.settings.N else ""
    say(f"{found.cell}{reduced}, in blocks of {found.replicas:,}")
    if found.step_seconds:
        say(f"{1e9 * found.step_seconds:,.1f} ns for each particle and step")
    say(_of_tracing(found.tracing, found.cell.settings.trace))
    say()
    for method, share in sorted(found.shares.items(), key=lambda entry: -entry[1]):
        if share >= 0.005:
            say(f"{share:4.0%}  {method}")
        for line in found.lines:
            if line.method == method and line.share >= _LEAST_SHOWN:
                text = line.text if len(line.text) <= _WIDEST else line.text[: _WIDEST - 3] + "..."
                say(f"{line.share:10.0%}  {line.place}  {text}")
    settings = found.cell.settings
    rest = (
        f"the rest of {settings.method}"
        if settings.has_own_method
        else "the engine: weights, estimates and branching"
    )
    say(f"{max(0.0, 1 - sum(found.shares.values())):4.0%}  {rest}")
    say()
    for share, advice in (slow := replacements(found.lines)):
        say(f"{share:4.0%}  {advice}.")
    if not slow:
        say("No call has a faster replacement that we know of.")


def _of_tracing(tracing: Any, is_asked: bool) -> str:
    if tracing.is_on:
        return "The model is traced. The shares below are those of its numpy, with trace = false."
    if (obstacle := tracing.obstacle) is None:
        why = "this filter has no step for it" if is_asked else "the spec says trace = false"
        return f"The model is not traced: {why}."
    since = "" if tracing.sample is None else f" from step {obstacle.step} on"
    said = f"The model is not traced{since}: it {obstacle.reason}."
    if obstacle.place:
        file, line = obstacle.place
        said += f"\n      {Path(file).name}:{line}  {linecache.getline(file, line).strip()}"
    return said

"""The text of the user's code, which a store keeps in its attribute `code`. Nothing here runs it."""

import difflib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sweeps.spec.code.source import CLASS_BODIES, LIBRARY
from sweeps.spec.sweep import Sweep
from sweeps.store.metadata import Root

_MOST_LINES, _WIDTH = 40, 160  # of the differences that a refusal shows


@dataclass(frozen=True)
class KeptCode:
    key: str  # of the spec, such as "model.name" or "grid.law"
    name: str  # of the definition, in the first file
    files: dict[str, str]  # by relative path
    gaps: list[str] = field(default_factory=list)  # what the files lack
    unwatched: list[str] = field(default_factory=list)  # modules that the store's first runs did not hash
    keys: dict[str, Any] = field(default_factory=dict)  # further keys of its table in a spec


def kept_code(root: Root) -> dict[str, KeptCode]:
    """Under "model", or the label on its axis. Empty for a store whose runs did not keep their code."""
    return {label: KeptCode(**kept) for label, kept in json.loads(root.attrs.get("code", "{}")).items()}


def encoded(code: dict[str, KeptCode]) -> str:
    return json.dumps({label: asdict(kept) for label, kept in code.items()})


def united_code(sweep: Sweep, old: Root | None) -> dict[str, KeptCode]:
    """The latest run's text, with the functions and modules that only earlier runs used."""
    code, hashed = (kept_code(old), old.decoded("identity")) if old else ({}, {})
    keys = {own.law.name: own.keys for own in sweep.laws}
    for label, source in sweep.sources.items():
        if text := source.text:
            kept = KeptCode(source.key, text.name, text.files, list(text.gaps), keys=keys.get(label, {}))
            if held := code.get(label):
                earlier = {
                    path: lines for path, lines in list(held.files.items())[1:] if path not in text.files
                }
                kept = replace(kept, files=text.files | earlier, unwatched=held.unwatched)
            elif old and (label == "model" or f"code.{label}" in hashed):
                own = [name for name, h in source.imports().items() if h != LIBRARY and name != CLASS_BODIES]
                kept = replace(kept, unwatched=own)
            code[label] = kept
    return code


def changes(was: dict[str, KeptCode], now: dict[str, KeptCode], labels: Iterable[str]) -> str:
    """The lines that differ in the named models and functions, as `diff -u` shows them."""
    shown: dict[str, None] = {}  # a model and a law may share a file
    for label in (label for label in labels if label in was and label in now):
        (_, main), *others = was[label].files.items()
        old, new = {next(iter(now[label].files)): main} | dict(others), now[label].files
        for path in new | old:
            a, b = (files.get(path, "").splitlines() for files in (old, new))
            lines = difflib.unified_diff(a, b, f"{path} (in the store)", f"{path} (now)", n=1, lineterm="")
            shown["\n".join(line[:_WIDTH] for line in lines)] = None
    every = "\n".join(filter(None, shown)).splitlines()
    more = [f"... and {len(every) - _MOST_LINES:,} more lines"] * (len(every) > _MOST_LINES)
    return "".join(f"    {line.expandtabs()}\n" for line in [*every[:_MOST_LINES], *more])

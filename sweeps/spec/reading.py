"""Find a spec (a file, a built-in study or a dict) and parse it."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bips_core.errors import suggestion
from sweeps.catalogue import studies
from sweeps.data import decode
from sweeps.errors import InputError

MAX_BYTES = 1_000_000
_FENCED = re.compile(r"\A(\s*)```\w* *(\n.*\n)```\s*\Z", re.DOTALL)  # as copied from Markdown

SpecLike = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Document:
    name: str  # what messages call it
    stem: str | None  # what a store is named after
    folder: Path  # what its paths are relative to
    content: Mapping[str, Any]


def read_spec(spec: SpecLike) -> Document:
    if isinstance(spec, Mapping):
        return Document("spec", None, Path(), spec)
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"a spec is a path, the name of a study or a dict, not {type(spec).__name__}")
    name = os.fspath(spec)
    path = Path(name).expanduser()
    if not os.path.isfile(path):
        if name.lower() not in studies():
            is_folder = os.path.isdir(path)
            found = "is a folder, not a spec" if is_folder else "no such spec file or built-in study"
            raise InputError(f"{name}: {found}; {suggestion(name, studies())}")
        path = studies()[name.lower()]
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{name}: a spec may be at most 1 MB; put the data in a file of their own")
    return Document(name, path.stem, path.parent, _parsed(decode(raw, name), name))


def _parsed(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_FENCED.sub(r"\1\2", text))
    except RecursionError:
        raise InputError(f"{name}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        hint = ""
        if "\\" in text and any(word in str(error) for word in ("scape", "hex")):
            hint = "; write a path with / or in 'single quotes'"
        elif any(quote in text for quote in "“”‘’"):
            hint = '; if an editor has curled the quotes, use straight ones (")'
        elif "\N{NO-BREAK SPACE}" in text:
            hint = "; the file holds no-break spaces, as text copied from a page may: type plain ones"
        raise InputError(f"{name}: not valid TOML: {error}{hint}") from None

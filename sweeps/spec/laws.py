"""The laws of a grid that are the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bips_core.interface.model import Signal
from bips_core.laws import LAWS, Law, own_law
from bips_core.laws.own import OwnLaw
from bips_core.laws.trial import tried
from sweeps.errors import InputError
from sweeps.spec.code.source import Source, function_source, live_source


@dataclass(frozen=True)
class GivenLaw:
    law: OwnLaw
    source: Source
    warning: str

    def declaration(self) -> dict[str, object]:
        return Law(self.law.load(), self.law.population).declaration() | {"warning": self.warning}

    @property
    def keys(self) -> dict[str, Any]:
        """Those that its table in a spec needs, beside `name` and `label`."""
        return {"population": self.law.population} if self.law.whole_block else {}


def read_law(entry: Any, folder: Path, model: Signal) -> GivenLaw | None:
    """None unless `entry` is a function, names one in a file, or names one that was added to `LAWS`."""
    if isinstance(entry, str) and ".py" in entry:
        entry = {"name": entry}
    if isinstance(entry, Mapping):
        _check_table(entry)
        source = function_source("grid.law", folder, entry["name"])
        label, population = entry.get("label", entry["name"].strip()), entry.get("population")
        law = OwnLaw(label, source.load, population or "random", whole_block=population is not None)
    elif own := own_law(entry):
        source = live_source("grid.law", own.name, own.load())
        law = OwnLaw(own.name, source.load, own.population, own.whole_block)
    else:
        return None
    law, warning = tried(law, model)
    return GivenLaw(law, source, warning)


def _check_table(entry: Mapping[str, Any]) -> None:
    known = {"name"} <= entry.keys() <= {"name", "label", "population"}
    if not known or not all(isinstance(value, str) and value for value in entry.values()):
        raise InputError('grid.law: a table must be as in { name = "my_laws.py:geometric", label = "mine" }')
    if entry.get("population", "random") not in ("chosen", "kept", "random"):
        raise InputError('grid.law: population must be "chosen", "kept" or "random"')
    if (label := entry.get("label", "")).lower() in LAWS and not own_law(label):
        raise InputError(f'grid.law: the label "{label}" is that of a built-in law; choose another')

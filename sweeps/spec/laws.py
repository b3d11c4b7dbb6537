"""The laws of a grid that are the user's own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bips_core.interface.model import Signal
from bips_core.laws import Law, own_law
from bips_core.laws.own import OwnLaw
from bips_core.laws.trial import tried
from sweeps.errors import InputError
from sweeps.spec.code.source import Source, file_source, live_source


@dataclass(frozen=True)
class GivenLaw:
    law: OwnLaw
    source: Source
    warning: str

    def declaration(self) -> dict[str, object]:
        return Law(self.law.load(), self.law.population).declaration() | {"warning": self.warning}


def read_law(entry: Any, folder: Path, model: Signal) -> GivenLaw | None:
    """None unless `entry` is a function, names one in a file, or names one that was added to `LAWS`."""
    if isinstance(entry, str) and ".py" in entry:
        file, _, name = entry.strip().rpartition(":")
        if not file or name.endswith(".py"):
            raise InputError(f'grid.law: name the function too, as in "{entry}:my_law"')
        source = file_source("grid.law", folder, file, name, "function", _is_function)
        law = OwnLaw(entry.strip(), source.load)
    elif own := own_law(entry):
        source = live_source("grid.law", own.name, own.load())
        law = OwnLaw(own.name, source.load, own.population, own.whole_block)
    else:
        return None
    law, warning = tried(law, model)
    return GivenLaw(law, source, warning)


def _is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, type)

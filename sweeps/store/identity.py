"""Refuse a spec whose results would not belong beside those that a store holds."""

from pathlib import Path
from typing import Any

from bips_core.settings import OUTPUTS
from sweeps.errors import InputError
from sweeps.spec.sweep import Sweep
from sweeps.spec.values import canonical
from sweeps.store.metadata import Root

_UNSET = "not set"


def united_identity(path: Path, sweep: Sweep, old: Root | None) -> dict[str, Any]:
    """A `[reference]` may be added later or left out, since no other result depends on it."""
    # The statistics can change with no change to the source, if the model takes them from a library.
    new = sweep.identity() | {"statistics": sweep.labels["statistic"].tolist()}
    defaults = {f"output.{name}": output.default for name, output in OUTPUTS.items()}  # for later outputs
    held = defaults | old.decoded("identity") if old else new
    changes = [
        _change(key, held.get(key, _UNSET), new.get(key, _UNSET))
        for key in held | new
        if canonical(held.get(key, _UNSET)) != canonical(new.get(key, _UNSET))
        and (not key.startswith("reference.") or (key in held and key in new))
    ]
    if changes:
        raise InputError(
            f"{path} holds another sweep: {'; '.join(changes)}. Only replicas, records and the values of"
            " its axes can be added to a store; put the change back, or name a new store with -o"
        )
    return held | new


def _change(key: str, held: Any, new: Any) -> str:
    if key.endswith("sha256"):
        return "the data have changed" if key.startswith("data") else "the model's source has changed"
    was, now = (value if value is _UNSET else _shortened(canonical(value)) for value in (held, new))
    return f"{key} was {was} and is now {now}"


def _shortened(text: str) -> str:
    return text if len(text) <= 70 else f"{text[:40]} … {text[-25:]}"

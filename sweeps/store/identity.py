"""Refuse a spec whose seed, model, data or outputs differ from those of the store."""

from typing import Any

from bips_core.settings import OUTPUTS
from sweeps.spec.sweep import Sweep
from sweeps.spec.values import canonical
from sweeps.store.metadata import Root

_UNSET = "not set"
_SOURCE, _CODE = "model.source sha256", "code.model"


class AnotherSweep(Exception):
    """Its text says what differs. `changes` has a clause for each key of the identity that does."""

    def __init__(self, text: str = "", changes: dict[str, str] | None = None) -> None:
        self.changes = changes or {"": text}
        super().__init__("; ".join(dict.fromkeys(self.changes.values())))

    @property
    def changed_code(self) -> list[str]:
        """The labels of the model and functions whose code differs."""
        return list(dict.fromkeys(filter(None, map(_code_label, self.changes))))


def _code_label(key: str) -> str:
    """The keys are "code.LABEL" and "code.LABEL imports MODULE"."""
    if key == _SOURCE:
        return "model"
    return key.removeprefix("code.").partition(" imports ")[0] if key.startswith("code.") else ""


def united_identity(sweep: Sweep, old: Root | None) -> dict[str, Any]:
    """A `[reference]` or a law may be added later or left out, since no other result depends on it.

    So may the hash of an imported module: earlier releases kept none, and only some cells may need it.
    """
    # The statistics can change with no change to the source, if the model takes them from a library.
    new = sweep.identity() | {"statistics": sweep.labels["statistic"].tolist()}
    if old is None:
        return new
    held = {f"output.{name}": output.default for name, output in OUTPUTS.items()} | old.decoded("identity")
    held.pop("grid axes", None)  # of format 1
    if _CODE in held:  # format 1 knows a model only by how it is written
        held[_SOURCE] = new[_SOURCE]
    if held.get("data.sha256") == sweep.records.digest_as_saved != new.get("data.sha256"):
        raise AnotherSweep(
            "its data run from latest to earliest, and were filtered in that order, backwards in time; they"
            " are now put in order first"
        )
    if ("data.series" in held) != ("data.series" in new):
        raise AnotherSweep(
            f"it holds {'several series' if 'data.series' in held else 'no series with names'}"
        )
    changes = {
        key: change(key, held.get(key, _UNSET), new.get(key, _UNSET))
        for key in held | new
        if canonical(held.get(key, _UNSET)) != canonical(new.get(key, _UNSET))
        and (not key.startswith(("reference.", "code.")) or (key in held and key in new))
    }
    if changes:
        raise AnotherSweep(changes=changes)
    return held | new


def differences(one: Root, other: Root) -> str:
    """What tells the sweeps of two stores apart, their sizes included; empty if nothing does."""

    # The order of a store's labels depends on how it grew. That of its latest spec decides a part's share.
    specs = [root.decoded("spec") for root in (one, other)]
    alike = all(specs[0].get(table) == specs[1].get(table) for table in ("grid", "points"))

    def described(root: Root) -> dict[str, Any]:
        identity = root.decoded("identity")
        if _CODE in identity:
            del identity[_SOURCE]
        counts = {f"{dim}s": root.arrays[dim].shape[0] for dim in ("record", "replica")}
        axes = {f"grid.{name}": labels for name, labels in root.decoded("axes").items()}
        return (
            identity
            | counts
            | {key: sorted(axes[key], key=_in_order) if alike else axes[key] for key in axes}
        )

    a, b = described(one), described(other)
    pairs = {key: (a.get(key, _UNSET), b.get(key, _UNSET)) for key in a | b}
    pairs = {key: pair for key, pair in pairs.items() if " imports " not in key or _UNSET not in pair}
    found = [change(key, *pair) for key, pair in pairs.items() if canonical(pair[0]) != canonical(pair[1])]
    shapes = [{(name, a.dims, a.shape) for name, a in root.arrays.items()} for root in (one, other)]
    unshared = sorted({name for name, *_ in shapes[0] ^ shapes[1]})
    return "; ".join(dict.fromkeys(found)) or (
        f"they differ in {', '.join(unshared[:3])}" if unshared else ""
    )


def _in_order(label: Any) -> tuple[bool, Any]:
    return isinstance(label, str), label


def change(key: str, held: Any, new: Any) -> str:
    if label := _code_label(key):
        return "the model's source has changed" if label == "model" else f"the code of {label} has changed"
    if key.startswith("data.series "):
        return f'the series "{key.removeprefix("data.series ")}" has changed'
    if key == "data.times sha256":
        return "the data have other times than it has room for"
    if key.endswith("sha256"):
        return "the data have changed"
    was, now = (value if value is _UNSET else _shortened(canonical(value)) for value in (held, new))
    return f"{key} was {was} and is now {now}"


def _shortened(text: str) -> str:
    return text if len(text) <= 70 else f"{text[:40]} … {text[-25:]}"

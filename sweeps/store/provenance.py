"""Where a store's results come from: which part of a sweep it is, and the kinds of CPU that filled it."""

import json
from dataclasses import asdict, dataclass

from sweeps.store.metadata import Root


@dataclass(frozen=True)
class StoredPart:
    number: int
    count: int
    finished: bool = False  # whether nothing of its share is pending

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


def part_of(root: Root) -> StoredPart | None:
    return StoredPart(**root.decoded("part")) if "part" in root.attrs else None


def mark_part(root: Root, part: StoredPart | None) -> None:
    root.attrs.pop("part", None)
    if part:
        root.attrs["part"] = json.dumps(asdict(part))


def first_run(root: Root) -> str | None:
    """Its date, which tells a store from one that has replaced it."""
    return root.decoded("runs")[0]["date"] if "runs" in root.attrs else None


def cpu_kinds(root: Root) -> set[str]:
    """A run of format 1 has none, and nor has one that computed nothing."""
    return {kind for run in root.decoded("runs") for kind in run.get("cpus", ())}


def mixed_cpus(root: Root) -> str:
    """A sentence if there are several kinds, and otherwise nothing."""
    if len(kinds := sorted(cpu_kinds(root))) < 2:
        return ""
    return (
        f"The store has results from {len(kinds)} kinds of CPU: {'; '.join(kinds)}."
        " They agree in law, but may have other bits than a run on one kind."
    )

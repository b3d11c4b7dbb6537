"""The kinds of CPU that have filled a store, as its `runs` attribute keeps them."""

from sweeps.store.metadata import Root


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

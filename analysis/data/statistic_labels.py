"""What a label along `statistic` stands for: `I`, `cdf(I, 10)`, `quantile(I, 0.05)` or `cdf(10)`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# The number comes last, so a statistic's own name may hold commas and brackets.
_LABEL = re.compile(r"(cdf|quantile)\((?:(.*), )?(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)\)", re.DOTALL)


class Label(NamedTuple):
    kind: str  # "mean", "cdf" or "quantile"
    of: str | None  # the model's statistic; None where the label leaves out the first one's name
    at: float | None  # the point or level


def parsed(label: str) -> Label:
    found = _LABEL.fullmatch(label)
    return Label(found[1], found[2], float(found[3])) if found else Label("mean", label, None)


def grouped(labels: Iterable[str], kind: str) -> dict[str | None, dict[float, str]]:
    """The labels of one kind, by their `of` and then by their point or level."""
    groups: dict[str | None, dict[float, str]] = {}
    for label in labels:
        found, of, at = parsed(label)
        if found == kind and at is not None:
            groups.setdefault(of, {})[at] = label
    return groups

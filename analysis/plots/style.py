"""The look that all plots share. It is set on the axes, so a user's rcParams are left alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from analysis.estimates.intervals import Interval
from analysis.text import describe, printable, varying

SIZE = (6.4, 4.0)
MOST_LINES = 12
BARS = "bars: 95% intervals"
INK, GREY = "#222222", "#8a8a8a"
# Okabe and Ito's colours and two of Tol's, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#666666")
_MARKERS = "os^Dv<>PX"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
_LEGENDS: dict[str, dict[str, Any]] = {
    "inside": {"loc": "best", "edgecolor": "none", "framealpha": 0.85},
    "beside": {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "frameon": False},
    "below": {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "frameon": False},
}


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return printable(text, 200).replace("$", r"\$")


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def telling(places: Sequence[Mapping[str, Any]]) -> list[str]:
    """The labels that tell these places apart. A point goes by its parameters, unless they are many."""
    dims = varying(places)
    if "point" not in dims:
        return dims
    cut = dims.index("point")
    return dims[: cut + 1] if len(dims) - cut not in (2, 3) else dims[:cut] + dims[cut + 1 :]


def styles(places: Sequence[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """For each line: a colour by its method, law or first label, dashes by the rest, and its name.

    If the rest are too many for the dashes, the two change places.
    """
    dims = sorted(telling(places), key=lambda dim: (dim != "method", dim != "law"))
    firsts, rests = ([tuple(map(place.get, some)) for place in places] for some in (dims[:1], dims[1:]))
    if len(set(rests)) > len(_DASHES):
        firsts, rests = rests, firsts
    if len(set(rests)) > len(_DASHES) or len(set(firsts)) > len(COLOURS):
        colours, dashes = zip(*(divmod(i, len(COLOURS))[::-1] for i in range(len(places))), strict=True)
    else:
        colours, dashes = (tuple(map(list(dict.fromkeys(keys)).index, keys)) for keys in (firsts, rests))
    for place, colour, dash in zip(places, colours, dashes, strict=True):
        name = literal(describe({dim: place[dim] for dim in dims}).removeprefix("method = "))
        yield {
            "color": COLOURS[colour],
            "marker": _MARKERS[(colour + 4 * (dash // 2)) % len(_MARKERS)],
            "markersize": 4.5,
            "markerfacecolor": "white" if dash % 2 else COLOURS[colour],
            "linestyle": _DASHES[dash],
            "linewidth": 1.3,
            "label": " " * name.startswith("_") + name,  # a legend skips what begins with an underscore
        }


def shared(places: Sequence[Mapping[str, Any]]) -> str:
    """The labels that all these places have in common."""
    differing = varying(places)
    return describe({dim: label for dim, label in places[0].items() if dim not in differing})


def finish(ax: Axes, xlabel: str, ylabel: str, *remarks: str, legend: str = "inside") -> Axes:
    """Name the axes, say above them what was drawn and what was left out, and add the legend."""
    ax.set_xlabel(literal(xlabel))
    ax.set_ylabel(literal(ylabel))
    lines = [""]
    for remark in filter(None, remarks):
        if lines[-1] and len(lines[-1] + remark) > 70:
            lines.append("")
        lines[-1] += "; " * bool(lines[-1]) + literal(remark)
    ax.set_title("\n".join(lines), loc="left", fontsize="small", color="#555555")
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        crowded = legend == "inside" and len(handles) > 5
        options = _LEGENDS["beside" if crowded else legend]
        if legend == "below":  # as many columns as the figure has room for
            options = options | {"ncols": min(5, max(1, 100 // (max(map(len, labels)) + 6)))}
        ax.legend(handles, labels, fontsize="small", **options)
    return ax


def bars(interval: Interval) -> np.ndarray:
    """An interval as `errorbar` takes it. One with no end is drawn a thousand times its value."""
    low, value, high = interval.low.values, interval.measured.values, interval.high.values
    return np.abs([value - np.fmax(low, value / 1e3), np.fmin(high, value * 1e3) - value])

"""The look that all plots share. It is set on the axes, so a user's rcParams are left alone."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.estimates.intervals import Interval
from analysis.text import describe, printable, varying

SIZE = (6.4, 4.0)
MOST_LINES = 12
BARS = "bars: 95% intervals"
INK, GREY, RED = "#222222", "#8a8a8a", "#EE3377"
# Okabe and Ito's colours and two of Tol's, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#666666")
MARKERS = "os^Dv<>PX"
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


class LineStyles:
    """The styles that a figure has given out, so that each means one thing in all of its panels."""

    def __init__(self) -> None:
        self.dims: list[str] = []  # by which some panel tells its lines apart
        self._colours: dict[Hashable, int] = {}
        self._dashes: dict[Hashable, int] = {}
        self._lines: dict[Hashable, tuple[int, int]] = {}
        self._guides: dict[tuple[str, str], int] = {}

    def colour(self, meaning: Hashable, preferred: int = 0) -> int:
        """A place in COLOURS that nothing else has; past their end, if none is left."""
        taken = {*self._colours.values(), *(colour for colour, _ in self._lines.values())}
        free = (colour for colour in (preferred, *range(len(COLOURS) + 1)) if colour not in taken)
        return self._colours.setdefault(meaning, next(free, len(COLOURS)))

    def line(self, of_colour: Any, of_dashes: Any, *, is_crowded: bool) -> tuple[int, int]:
        """A colour and dashes for these two sets of labels. If either has run out, any pair that is free."""
        if (meaning := frozenset([*of_colour, *of_dashes])) not in self._lines:
            pairs = ((colour, dash) for dash in count() for colour in range(len(COLOURS)))
            pair = next(pair for pair in pairs if pair not in self._lines.values())
            if not is_crowded:
                dash = self._dashes.setdefault(of_dashes, len(self._dashes))
                own = self.colour(of_colour), dash
                pair = own if own[0] < len(COLOURS) and own not in self._lines.values() else pair
            self._lines[meaning] = pair
        return self._lines[meaning]

    def solid(self, label: str, preferred: int) -> int:
        colour = self.colour(label, preferred)
        return self._lines.setdefault(label, (colour if colour < len(COLOURS) else preferred, 0))[0]

    def guide(self, colour: str, label: str) -> int:
        return self._guides.setdefault((colour, label), sum(key[0] == colour for key in self._guides))


_OF_FIGURES: WeakKeyDictionary[Any, LineStyles] = WeakKeyDictionary()


def use_styles(figure: Figure, given: LineStyles) -> None:
    """For figures that are read together, as on a page."""
    _OF_FIGURES[figure] = given


def _styles_of(ax: Axes) -> LineStyles:
    return _OF_FIGURES.setdefault(ax.figure.figure, LineStyles())  # the whole figure, if it has parts


def _dashes(k: int) -> Any:
    """After the first few come long dashes, with ever more dots between them."""
    return _DASHES[k] if k < len(_DASHES) else (0, (9, 1.5, *(1, 1.5) * (k - len(_DASHES))))


def styles(ax: Axes, places: Sequence[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """For each line: a colour by its method, law or first label, dashes by the rest, and its name.

    If the rest are too many for the dashes, the two change places. A label that tells lines apart in an
    earlier panel counts here too, so a law that is drawn alone keeps its colour.
    """
    given, named = _styles_of(ax), sorted(telling(places), key=lambda dim: (dim != "method", dim != "law"))
    given.dims = list(dict.fromkeys([*given.dims, *named]))
    dims = sorted(
        (dim for dim in given.dims if dim in places[0] and (dim in named or dim != "N")),
        key=lambda dim: (dim != "method", dim != "law"),
    )
    firsts, rests = (
        [tuple((dim, place[dim]) for dim in some) for place in places] for some in (dims[:1], dims[1:])
    )
    if len(set(rests)) > len(_DASHES):
        firsts, rests = rests, firsts
    is_crowded = len(set(rests)) > len(_DASHES) or len(set(firsts)) > len(COLOURS)
    for place, first, rest in zip(places, firsts, rests, strict=True):
        colour, dash = given.line(first, rest, is_crowded=is_crowded)
        name = literal(describe({dim: place[dim] for dim in named}).removeprefix("method = "))
        yield {
            "color": COLOURS[colour],
            "marker": MARKERS[(colour + 4 * (dash // 2)) % len(MARKERS)],
            "markersize": 4.5,
            "markerfacecolor": "white" if dash % 2 else COLOURS[colour],
            "linestyle": _dashes(dash),
            "linewidth": 1.3,
            "label": " " * name.startswith("_") + name,  # a legend skips what begins with an underscore
        }


def colour_of(ax: Axes, label: str, preferred: int) -> str:
    """For what is no setting, such as the signal: that one of the COLOURS, unless another thing has it."""
    return COLOURS[_styles_of(ax).solid(label, preferred)]


def guide(ax: Axes, label: str, colour: str = GREY, first: int = 1) -> dict[str, Any]:
    """The style of a broken line, such as a slope from theory. Each label has dashes of its own."""
    dashes = _dashes(first + _styles_of(ax).guide(colour, label))
    return {"color": colour, "linestyle": dashes, "label": label}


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

"""The plots of a page: each one that the dataset allows, as an SVG image."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, product
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from analysis import plots
from analysis.data.smoothers import smoothed
from analysis.data.sweep import Sweep
from analysis.plots.choices import NothingToPlot
from analysis.plots.parameters import sections_of
from analysis.plots.style import MOST_LINES, SIZE, LineStyles, use_styles
from analysis.report.sheets import is_predicted
from analysis.report.summary import Summary

_MOST_PANELS, _MOST_SECTIONS = 6, 12
_MOST_POINTS = 4  # with more, the filter's own plots are of the best one
_SAME_LINES = (  # plots that show the same settings, and so share their styles, as do those of one title
    ("Error against N", "Error against CPU time", "Normality"),
    ("Error over time", "Effective sample size", "Population"),
)


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str = field(repr=False)


def gallery(summary: Summary) -> tuple[list[Picture], dict[str, list[str]]]:
    """The pictures, and for each reason the titles of those that could not be drawn."""
    pictures: list[Picture] = []
    undrawn: dict[str, list[str]] = {}
    styles: dict[Any, LineStyles] = defaultdict(LineStyles)
    for title, caption, draw in _wanted(summary):
        figure = Figure(figsize=SIZE, layout="constrained")
        use_styles(figure, styles[next((titles for titles in _SAME_LINES if title in titles), title)])
        try:
            draw(ax=figure.subplots())
        except NothingToPlot as reason:
            undrawn.setdefault(str(reason), []).append(title)
        else:
            pictures.append(Picture(title, caption, data_url(figure)))
    return pictures, {reason: list(dict.fromkeys(titles)) for reason, titles in undrawn.items()}


def _wanted(summary: Summary) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    ds, sweep, points = summary.ds, summary.sweep, summary.surface
    last: Any = sweep  # the plots of the last time share what the checks have worked out
    sections = sections_of(points) if points else []
    for names in sections[:_MOST_SECTIONS]:
        caption = "Along one parameter." if len(names) == 1 else "Brighter is more likely."
        yield "Likelihood", caption, partial(plots.likelihood, last, parameters=names)
    if points and points.best and len(points.cells) > _MOST_POINTS:
        ds = sweep.ds.isel(points.best, missing_dims="ignore")
        sweep = last = Sweep(ds)
    slope = "Theory gives a grey line's slope, not its height."
    slope += " A broad pale line is the error that it predicts." * is_predicted(sweep).any().item()
    panels = list(islice(_panels(sweep), _MOST_PANELS + 1)) if sweep.size > 1 else []
    more = " Not every setting is drawn: select others with analysis.plots." * (len(panels) > _MOST_PANELS)
    for panel in panels[:_MOST_PANELS]:
        yield "Error against N", slope + more, partial(plots.error, panel)
    if sweep.mesh:
        plane = "Along a row the error stops falling where the discretisation takes over."
        yield f"Error over N and {sweep.mesh}", plane, partial(plots.error_plane, last)
    limit = "Where theory has a formula, the points should settle on its line as N grows."
    settles = "M" not in sweep.dims or sweep.method(lambda method: method.growth == 0).any()  # as M grows
    settles = settles or is_predicted(sweep).any()
    for name in summary.sweep.statistics if settles else ():
        yield "Variance", limit, partial(plots.variance, last, statistic=name)
    for panel in panels[:_MOST_PANELS]:
        lowest = "The lowest line gives most for the time."
        yield "Error against CPU time", lowest + more, partial(plots.cost, panel)
    if points and not sections:
        yield "Likelihood", "Its mean is unbiased at every N.", partial(plots.likelihood, last)
    yield "Normality", "Normal estimates lie along the diagonal.", partial(plots.qq, last)
    yield from _bands("The filter", "One run at the largest N.", ds, sweep)
    yield from _fans(ds, sweep) if "forecast" in ds else ()
    yield "Error over time", "A filter that forgets keeps it level.", partial(plots.error_over_time, ds)
    if "smoothed" in ds:
        view, first = smoothed(ds), sweep.all_times[sweep.in_order[0]]
        yield from _bands("The smoother", "One run, given all the data.", view, sweep)
        early = "At the first output time."
        yield "The smoothers' error against N", early, partial(plots.error, view, time=first)
        lines = "A genealogy thins out towards the start."
        yield "The smoothers' error over time", lines, partial(plots.error_over_time, view)
    yield "Effective sample size", "It dips where an observation surprises.", partial(_ess, ds)
    if "mass" in sweep.known or _has_changing_population(sweep):
        yield "Population", "Branching lets the number of particles wander.", partial(plots.population, ds)
    yield "Particles", "Areas are in proportion to weights.", partial(plots.cloud, ds)
    if "exact_quantiles" in ds:
        yield "Density", "Of the exact filter, on the first record.", partial(plots.density, ds)
    yield "Genealogy", "Going back in time, the lines of descent merge.", partial(plots.genealogy, ds)


def _bands(title: str, caption: str, ds: Any, sweep: Sweep) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    """The first statistic, and the others whose quantiles were asked for."""
    caption += " Shading is uncertainty about the state, which remains at any N; bars are Monte Carlo error."
    yield title, caption, partial(plots.bands, ds, observations=ds.attrs.get("model") == "local_level")
    others = [name for name in sweep.estimated[1:] if sweep.quantiles_of(name)]
    more = " Not every statistic is drawn: choose others with plots.bands." * (len(others) > _MOST_PANELS)
    for name in others[:_MOST_PANELS]:
        yield f"{title}: {name}", caption + more, partial(plots.bands, ds, statistic=name)


def _fans(ds: Any, sweep: Sweep) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    """Of the same statistics as the bands, and of the observations."""
    caption = "One run at the largest N. Shading is uncertainty about the future, at these parameters."
    yield "The forecast", caption, partial(plots.fan, ds)
    for name in [name for name in sweep.estimated[1:] if sweep.quantiles_of(name)][:_MOST_PANELS]:
        yield f"The forecast: {name}", caption, partial(plots.fan, ds, statistic=name)
    for column in range(min(ds.sizes.get("column", 1), _MOST_PANELS) * ("forecast_observations" in ds)):
        yield "The forecast of the observations", caption, partial(plots.fan, ds, column=column)


def _ess(ds: Any, ax: Any) -> None:
    if "M" in ds.dims and "ess" in ds and "population" in ds and ds.sizes["time"] > 1:
        first = ds[["ess", "population"]].isel(replica=0)
        if not (first.ess < 0.999 * first.population).any():
            raise NothingToPlot("the estimates are taken after selection, when the weights are equal")
    plots.ess(ds, ax)


def _has_changing_population(sweep: Sweep) -> bool:
    return bool(sweep.law(lambda law: law.population == "random").any()) or "schedule" in sweep.dims


def _panels(sweep: Sweep) -> Iterator[Any]:
    """Split a grid that has too many settings for one plot, keeping the methods and the laws together."""
    sizes = {dim: size for dim, size in sweep.ds.sizes.items() if dim in sweep.dims and dim != "N"}
    split: dict[Any, range] = {}
    lines = len(sweep.indices(without="N"))
    for dim in reversed([dim for dim in sizes if dim not in ("law", "method")]):
        if lines > MOST_LINES:
            split[dim], lines = range(sizes[dim]), lines // sizes[dim]
    for index in product(*split.values()):
        yield sweep.ds.isel(dict(zip(split, index, strict=True))) if split else sweep


def data_url(figure: Figure) -> str:
    """Text stays text in the SVG, so the browser finds a font for letters that matplotlib's lacks."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bips"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", dpi=160, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

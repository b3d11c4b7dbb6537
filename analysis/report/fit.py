"""The report of a fit: for a terminal, as a page, and as JSON or CSV."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.text import Text

from analysis.data.likelihood_test import likelihood_fault
from analysis.data.sweep import Sweep
from analysis.report import export
from analysis.text import counted, duration, printable, to_its_error

if TYPE_CHECKING:
    from analysis.report.gallery import Picture
    from analysis.report.sheets import Sheet

_MOST_PANELS = 6
_TOTALS = {"Log evidence": "log_evidence", "Maximum log-likelihood": "max_log_likelihood"}
_NOTE = "± is a Monte Carlo standard error; the columns show the uncertainty that the data leave."


class FitReport:
    def __init__(self, fit: xr.DataTree, name: str) -> None:
        self.fit, self.name, self.attrs = fit, name, fit.attrs
        self.summaries = {key: fit[key].to_dataset() for key in ("summary", "exact") if key in fit.children}
        self.best = fit["best"].to_dataset() if "best" in fit.children else None

    @property
    def headline(self) -> str:
        if not self.summaries:
            return f"A fit of {printable(self.attrs['model'])} that has no posterior yet"
        count = counted(self.summaries["summary"].sizes["parameter"], "parameter")
        return f"A fit of {count} of {printable(self.attrs['model'])}"

    @cached_property
    def warnings(self) -> list[str]:
        found = json.loads(self.attrs["warnings"])
        if self.best is not None and (fault := likelihood_fault(Sweep(self.best))):
            found.insert(0, fault)
        if self.attrs["state"] != "finished":
            found.insert(0, "The fit is unfinished; run `bips fit` on its spec again to go on.")
        return [printable(warning) for warning in found]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each parameter, and then one for each in the exact fit."""
        rows = []
        for group, ds in self.summaries.items():
            for name in ds["parameter"].values:
                row = {key: float(value) for key, value in ds.sel(parameter=name).data_vars.items()}
                ends = (
                    np.quantile(self.fit["posterior"][name], [0.05, 0.95])
                    if group == "summary"
                    else [np.nan] * 2
                )
                labels = {"parameter": str(name), "likelihood": "exact" if group == "exact" else "estimated"}
                rows.append(
                    labels
                    | {str(key): row[key] for key in sorted(row, key=str)}
                    | {"low": ends[0], "high": ends[1]}
                )
        return rows

    def as_json(self) -> str:
        return export.to_json({"estimates": self.rows, "warnings": self.warnings})

    def as_csv(self) -> str:
        columns = list(self.rows[0]) if self.rows else []
        return export.to_csv(columns, ([row[key] for key in columns] for row in self.rows))

    def as_latex(self) -> str:
        from analysis.report import latex

        return latex.document([(self.name, self._sheets(), self.warnings)])

    def _sheets(self) -> dict[str, "Sheet"]:
        from analysis.report.sheets import Line, Sheet

        if not self.rows:
            return {}
        (_, *headers), *cells = self.table
        # With an exact fit, each parameter has two rows, and a second label says which is which.
        kinds, names = (
            ["estimated", "exact"][: len(self.summaries)],
            self.summaries["summary"]["parameter"].values,
        )
        dims, places = ["parameter", "likelihood"][: len(kinds)], product(map(printable, names), kinds)
        lines = [Line(list(place[: len(dims)]), row[1:]) for place, row in zip(places, cells, strict=True)]
        totals = [
            Line([topic], [_with_error(row, key, 1.0) for row in (self.rows[0], self.rows[-1])[: len(kinds)]])
            for topic, key in _TOTALS.items()
        ]
        note = "± is a Monte Carlo standard error"
        return {
            "estimates": Sheet(self.headline, note, dims, headers, lines),
            "evidence": Sheet("The evidence and the likelihood of the fit", note, [""], kinds, totals),
        }

    @property
    def table(self) -> list[list[str]]:
        """The headers, and then the cells."""
        table = [["", "posterior mean", "sd", "90% interval", "maximum likelihood", "standard error"]]
        order = [row["parameter"] for row in self.rows]
        for row in sorted(self.rows, key=lambda row: order.index(row["parameter"])):
            is_exact, sd = row["likelihood"] == "exact", row["sd"]
            interval = "" if is_exact else f"{_to(row['low'], sd)} to {_to(row['high'], sd)}"
            name = "  exact" if is_exact else printable(row["parameter"])
            keys = ("mean", "sd", "mle", "mle_standard_error")
            estimates = [_with_error(row, key, sd) for key in keys]
            table.append([name, *estimates[:2], interval, *estimates[2:]])
        return table

    @property
    def answers(self) -> list[tuple[str, str]]:
        if not self.rows:
            return []
        attrs, sizes, found = self.attrs, self.fit["posterior"].sizes, []
        for topic, key in _TOTALS.items():
            exact = f" (exact: {_with_error(self.rows[-1], key, 1.0)})" if "exact" in self.summaries else ""
            found.append((topic, _with_error(self.rows[0], key, 1.0) + exact))
        summary = self.summaries["summary"]
        effective = float(((summary["sd"] / summary["mean_error"]) ** 2).min())
        effective = float(f"{effective:.1g}")
        chains = (
            f"{sizes['chain']} of {sizes['draw']:,} draws each, worth roughly {effective:,.0f} independent"
            f" draws. N = {attrs['N']:,} gives the log-likelihood a variance of"
            f" {attrs['log_likelihood_variance']:.2g}."
        )
        points = (
            f"{attrs['evaluations']:,} parameter values were tried, in {duration(attrs['cpu_seconds'])} of"
            " CPU time."
            + f" The model refused {attrs['refused']:,} ({printable(attrs['refusal'], 200)})."
            * bool(attrs["refused"])
            + f" At {attrs['died']:,} of them, every particle died." * bool(attrs["died"])
        )
        found += [("Chains", chains), ("Points", points)]
        if "forecast" in self.fit.children:
            found.append(
                ("Forecast", 'The group "forecast" of the store has it, averaged over the posterior.')
            )
        if "exact" in self.summaries:
            how = self.summaries["exact"].attrs
            gaps = f"; at {counted(how['estimated'], 'point')} it had no answer, and an estimate stood in"
            found.append(("Exact fit", f"{printable(how['method'], 200)}{gaps * bool(how['estimated'])}."))
        elif "no_exact_fit" in attrs:
            found.append(("Exact fit", f"None: {attrs['no_exact_fit']}."))
        return found

    def print(self, console: Console) -> None:
        console.print(Text.assemble((printable(self.name), "underline"), ": ", self.headline, style="bold"))
        if self.rows:
            table = self.table
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            console.print()
            for k, (name, *cells) in enumerate(table):
                line = "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
                console.print(Text(line, "dim" if name == "  exact" or not k else ""), soft_wrap=True)
            console.print()
        for topic, text in self.answers:
            console.print(Text.assemble((f"{topic}: ", "bold"), text))
        if self.rows:
            console.print(Text(f"{_NOTE} `bips report STORE -o PAGE.html` adds the plots.", "dim"))
        for warning in self.warnings:
            console.print(Text(f"warning: {warning}", "yellow"))

    def page(self) -> str:
        from analysis.report.page import template

        spec = json.dumps(json.loads(self.attrs["spec"]), indent=1, ensure_ascii=False)
        return template("fit.html").render(
            report=self, note=_NOTE, pictures=list(self._pictures()), spec=spec
        )

    def _pictures(self) -> Iterator["Picture"]:
        from matplotlib.figure import Figure

        from analysis import plots
        from analysis.plots.choices import NothingToPlot
        from analysis.plots.style import SIZE
        from analysis.report.gallery import Picture, data_url

        if self.rows:
            caption = (
                "Where the chains' outlines differ by much, they disagree. Up to eight parameters are drawn."
            )
            yield Picture(
                "The posterior", caption, data_url(plots.pairs(self.fit, Figure(layout="constrained")))
            )
        for title, caption, draw in self._at_the_best_point():
            canvas = Figure(figsize=SIZE, layout="constrained")
            try:
                draw(ax=canvas.subplots())
            except NothingToPlot:
                continue
            yield Picture(title, caption, data_url(canvas))

    def _at_the_best_point(self) -> Iterator[tuple[str, str, Callable[..., Any]]]:
        from analysis import plots

        if (best := self.best) is None:
            return
        sweep, records = Sweep(best), range(min(best.sizes["record"], _MOST_PANELS))
        fits = "At the best point. If the model fits, about one in ten lies outside the band."
        for record, column in list(np.ndindex(best.sizes["record"], best.sizes.get("column", 0)))[
            :_MOST_PANELS
        ]:
            caption = fits if "predicted_observations" in best else ""
            yield "The data", caption, partial(plots.fitted_data, self.fit, record=record, column=column)
        names = [name for name in sweep.estimated if sweep.quantiles_of(name)] or sweep.estimated[:1]
        shading = "At the best point. Shading is uncertainty about the state, with the parameters held fixed."
        for record, name in [(record, name) for record in records for name in names][:_MOST_PANELS]:
            draw = partial(plots.bands, best.isel(record=[record]), statistic=name)
            yield f"The filter: {printable(name)}", shading, draw
        future = "Over the posterior: shading includes the uncertainty about the parameters."
        columns = range(best.sizes.get("column", 0) * ("forecast_observations" in best))
        choices = [{"column": column} for column in columns] + [{"statistic": name} for name in names]
        for record, choice in [(record, choice) for record in records for choice in choices][:_MOST_PANELS]:
            yield "The forecast", future, partial(plots.fitted_fan, self.fit, record=record, **choice)
        yield "Effective sample size", "It dips where an observation surprises.", partial(plots.ess, best)


def _to(value: float, error: float) -> str:
    """With the digits that its error leaves meaningful."""
    if error > 0 and abs(value) > 0 and (error < 1e-6 or abs(value) >= 1e9) and np.isfinite(value / error):
        return f"{value:.{int(np.clip(np.log10(abs(value) / error) + 1, 1, 12))}e}"
    return to_its_error(value, error)


def _with_error(row: dict[str, Any], key: str, scale: float) -> str:
    """An error under a thousandth of `scale` is left out."""
    value, error = row.get(key, np.nan), row.get(f"{key}_error", np.nan)
    if not error > 1e-3 * scale:
        return _to(value, 1e-2 * scale)
    return f"{_to(value, error)} ± {_to(error, error)}"

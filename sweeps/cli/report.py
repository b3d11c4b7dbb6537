"""`bips report` and `bips advise`.

Imports are made inside the functions, so that `bips --help` stays quick.
"""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from analysis.report.summary import Summary

AsJson = Annotated[bool, typer.Option("--json", help="Print only the numbers, as JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print only the numbers, as CSV.")]
Rmse = Annotated[float | None, typer.Option(metavar="E", help="The root mean square error to reach.")]
LoglikVariance = Annotated[
    float | None, typer.Option(metavar="V", help="The variance of the log-likelihood to reach.")
]
Statistic = Annotated[str | None, typer.Option(help="What --rmse is of; by default the first.")]
Time = Annotated[str | None, typer.Option(help="An output time; by default the last.")]


def report(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Paths or URLs, finished or not.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PAGE.html", help="Also write a self-contained page with plots."
        ),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Also print every check.")] = False,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    as_latex: Annotated[
        bool, typer.Option("--latex", help="Print only the tables, as LaTeX; or write them to -o TABLES.tex.")
    ] = False,
) -> None:
    """Say what a sweep shows: problems, rates, variances, the cheapest setting and the likelihood.

    Of a fit, it gives the estimates and any warnings.
    """
    prepare_output(as_json, as_csv)
    if as_latex and (as_json or as_csv):
        raise InputError(f"give either --latex or --{'json' if as_json else 'csv'}, not both")
    form = "json" if as_json else "csv" if as_csv else "latex" if as_latex else ""
    is_tex = as_latex and output is not None and output.suffix.lower() == ".tex"
    if output is not None:
        _check_path(output, is_tex)
    from analysis.text import printable

    is_fit = any(map(_is_fit, stores))
    if is_fit and len(stores) > 1:
        raise InputError("a fit has a report of its own; give its store alone")
    text, warnings, page = _of_fit(stores[0], form) if is_fit else _of_sweeps(stores, form, everything)
    print("" if is_tex else text, end="", flush=True)
    for warning in warnings if form else ():
        print(warning, file=sys.stderr)
    if output is not None:
        with _reading(*stores):
            content = text if is_tex else page()
        _write(output, content)
        print(f"Wrote {printable(output)}", file=sys.stderr if form else sys.stdout)


# The text in the form that was asked for, the warnings, and how to make the page. With no form, the
# report has been printed instead.
_Report = tuple[str, list[str], Callable[[], str]]


def _of_sweeps(stores: list[str], form: str, everything: bool) -> _Report:
    from rich.console import Console

    from analysis.report import export, latex, terminal

    def page() -> str:
        from analysis.report.page import render_page

        return render_page(summaries)

    summaries = [_open(store) for store in stores]
    for store, summary in zip(stores, summaries, strict=True):
        with _reading(store):
            summary.checks, summary.findings  # noqa: B018 (worked out here, so that an error names its store)
    if form:
        write = {"json": export.checks_json, "csv": export.checks_csv, "latex": latex.of_sweeps}[form]
        with _reading(*stores):
            return write(summaries), _warnings(summaries), page
    for index, (store, summary) in enumerate(zip(stores, summaries, strict=True)):
        print(end="\n" * bool(index))
        with _reading(store):
            terminal.print_report(summary, Console(), everything)
    return "", [], page


def _is_fit(store: str) -> bool:
    from sweeps.fitting.store import fit_attributes

    return fit_attributes(Path(store).expanduser()) is not None


def _of_fit(store: str, form: str) -> _Report:
    from rich.console import Console

    import sweeps
    from analysis.report.fit import FitReport
    from analysis.text import printable

    fit = FitReport(sweeps.open(store), store.rstrip("/"))
    if not form:
        fit.print(Console())
        return "", [], fit.page
    write = {"json": fit.as_json, "csv": fit.as_csv, "latex": fit.as_latex}[form]
    return write(), [f"{printable(fit.name)}: {warning}" for warning in fit.warnings], fit.page


def advise(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A path or URL, finished or not.")],
    rmse: Rmse = None,
    loglik_variance: LoglikVariance = None,
    statistic: Statistic = None,
    time: Time = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Rank a sweep's settings by the CPU time that they need to reach a target."""
    prepare_output(as_json, as_csv)
    check_one_target(rmse, loglik_variance)
    from rich.console import Console

    from analysis import advice
    from analysis.report import terminal
    from analysis.text import printable

    summary = _open(store)
    try:
        with _reading(store):
            table = advice.advise(
                summary.ds, rmse=rmse, loglik_variance=loglik_variance, statistic=statistic, time=time
            )
    except ValueError as error:
        raise InputError(printable(error).replace("loglik_variance", "--loglik-variance")) from None
    if as_json or as_csv:
        write_advice(table, as_json)
        sys.stdout.flush()
        sys.stderr.writelines(f"{warning}\n" for warning in _warnings([summary]))
    else:
        terminal.print_advice(summary, table, target_in_words(table, rmse, loglik_variance), Console())


def check_one_target(rmse: float | None, loglik_variance: float | None) -> None:
    if (rmse is None) == (loglik_variance is None):
        raise InputError("give one target: either --rmse E or --loglik-variance V")


def target_in_words(table: "pd.DataFrame", rmse: float | None, loglik_variance: float | None) -> str:
    from analysis.text import printable

    if rmse is None:
        return f"a log-likelihood variance of {loglik_variance:g}"
    return f"an RMS error of {rmse:g} in {printable(table.attrs['statistic'])}"


def write_advice(table: "pd.DataFrame", as_json: bool) -> None:
    from analysis.report import export

    rows = table.to_dict("records")
    as_table = export.to_csv(list(table.columns), (list(row.values()) for row in rows))
    sys.stdout.write(export.to_json({"advice": rows}) if as_json else as_table)


def _open(store: str) -> "Summary":
    import sweeps
    from analysis.report.summary import Summary

    if _is_fit(store):
        raise InputError(f"{store} holds a fit, not a sweep; `bips report` shows it")
    ds = sweeps.open(store)
    with _reading(store):
        return Summary(ds, store.rstrip("/"))


@contextmanager
def _reading(*stores: str) -> Iterator[None]:
    """A damaged chunk shows only when it is read, as an error of the codec."""
    try:
        yield
    except (RuntimeError, OSError, ValueError) as error:
        if isinstance(error, ValueError) and "checksum" not in str(error):
            raise
        raise InputError(
            f"{', '.join(stores)}: cannot be read ({error}); "
            "`bips run --verify` finds damaged chunks and computes them again"
        ) from None


def _warnings(summaries: "list[Summary]") -> list[str]:
    from analysis.text import printable

    return [
        f"{printable(summary.name)}: {warning}"
        for summary in summaries
        for warning in (*summary.accusations.contradictions, *summary.warnings)
    ]


def prepare_output(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give either --json or --csv, not both")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may hold letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")


def _check_path(output: Path, is_tex: bool) -> None:
    """A page may replace only another page, and tables only those that this command wrote."""
    path = Path(os.path.realpath(output))
    instead = f"give -o another name, such as {'tables.tex' if is_tex else 'report.html'}"
    try:
        if any((folder / "zarr.json").is_file() for folder in (path, *path.parents)):
            raise InputError(f"{output}: this is a store, or inside one; {instead}")
        if path.exists() and not (_are_tables if is_tex else _is_page)(path):
            what = "was not written by `bips report --latex`" if is_tex else "is not an HTML page"
            raise InputError(f"{output}: this exists and {what}, so it is left alone; {instead}")
        if not is_tex and output.suffix.lower() not in ("", ".html", ".htm"):
            others = "--json and --csv print the numbers, and --latex writes a .tex file"
            raise InputError(f"{output}: -o writes HTML ({others}); {instead}")
        if not path.parent.is_dir():
            raise InputError(f"{output}: there is no folder {output.parent}; make it, or {instead}")
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); {instead}") from None


def _is_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(100).lstrip().lower()
    return path.suffix.lower() in (".html", ".htm") or start.startswith(b"<!doctype html")


def _are_tables(path: Path) -> bool:
    from analysis.report.latex import FIRST_LINE

    return path.is_file() and path.read_bytes().startswith(FIRST_LINE.encode())


def _write(output: Path, content: str) -> None:
    """Whole or not at all, so that a full disk does not cost the file that was there."""
    path = Path(os.path.realpath(output))
    draft = path.with_name(f".bips-{os.getpid()}.partial")
    try:
        draft.write_text(content, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"{output}: cannot be written ({error.strerror}); give -o another place") from None

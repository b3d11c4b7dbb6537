"""Reports for a terminal. Every string goes out as `Text`, so none is read as markup."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from analysis.claims.rates import rate_rows
from analysis.claims.variances import clt_variance, scaled_variances
from analysis.claims.verdicts import testable
from analysis.data import truth
from analysis.report.answers import (
    Answer,
    answers,
    contradictions,
    likelihood_answers,
    omitted_variances,
    supporting_sheets,
)
from analysis.report.methods import MethodRanking
from analysis.report.sheets import (
    BEST_SETTING,
    Line,
    Sheet,
    advice_sheet,
    check_sheet,
    estimate_sheet,
    finding_sheet,
)
from analysis.report.summary import Summary
from analysis.text import counted, describe, duration, measurement, printable

CLOSING_LINES, BRIEF_LINES = 16, 8
_COLOURS = {"agrees": "green", "faster": "cyan", "inconclusive": "yellow", "disagrees": "bold red"}


def print_report(summary: Summary, console: Console, everything: bool = False) -> None:
    """The answers; then what bears them out, in brief or with every check."""
    console.print(
        Text.assemble(
            (printable(summary.name), "underline"), ": " * bool(summary.name), summary.headline, style="bold"
        )
    )
    _print_answers(answers(summary), console)
    for sheet in supporting_sheets(summary):
        _print_sheet(sheet, console, None if everything else BRIEF_LINES)
    if everything and (findings := finding_sheet(summary.findings)):
        _print_sheet(findings, console)
    for group in summary.groups.values():
        if shown := [check for check in group if everything or check.verdict == "disagrees"]:
            _print_sheet(check_sheet(shown), console, None if everything else BRIEF_LINES)
    if summary.checks and not everything:
        console.print(Text("\n`bips report --all` gives every check, and `-o PAGE.html` the plots.", "dim"))


@np.errstate(all="ignore")
def print_closing(summary: Summary, console: Console) -> None:
    """The rates, and the variances at the largest N, of the first statistic and the log-likelihood."""
    sweep = summary.sweep
    _print_answers(contradictions(summary), console)
    # Checks that lack a value to be compared with are not shown, and a large sweep's take long to word.
    has_target = np.isfinite(truth.target(sweep, "total").value).any()
    rates = testable(rate_rows(sweep, "rate")) if has_target else []
    if not rates and sweep.has("discretised"):  # at a fixed M, only this part of the error falls
        rates = testable(rate_rows(sweep, "particle_rate", part="particle"))
    variances = clt_variance(sweep) if rates or np.isfinite(scaled_variances(sweep)[1]).any() else []
    variances = [row for row in variances if np.isfinite(row.check.measured)]
    variances = [row for row in variances if summary.at_largest_N(row.check)]
    sheets = [check_sheet(rates)] if rates else []
    if testable(variances) or (variances and rates and not sweep.mesh):
        sheets.append(check_sheet([row.check for row in variances]))
    if not (summary.has_truth and sheets) and (estimates := estimate_sheet(summary.sweep)):
        sheets.append(estimates)
    for sheet in sheets:
        _print_sheet(sheet, console, CLOSING_LINES, notes=False)
    if ranking := MethodRanking(summary).sheet:
        _print_sheet(ranking, console)
    _print_answers(likelihood_answers(summary), console)
    lines = [line for sheet in sheets for line in sheet.first(CLOSING_LINES)]
    omitted = omitted_variances(summary.sweep)
    unless = ", or that its value was not computed" * bool(omitted)
    remarks = [
        f"A dash means that theory has no formula for that setting{unless}."
        * any(line.numbers[-1] == "-" for line in lines),
        omitted,
        "To fit a rate, give two or more values of N." * (summary.has_truth and len(sweep.labels["N"]) < 2),
        summary.how_to_get_truth,
        "`bips report` gives the conclusions, and `--all` gives every check.",
    ]
    _print_remarks(console, remarks, summary.warnings)


def print_advice(summary: Summary, advice: pd.DataFrame, target: str, console: Console) -> None:
    _print_sheet(advice_sheet(advice, target), console)
    remarks = [
        "* Extrapolated: add this N to the sweep to confirm it." * bool(advice["extrapolated"].any()),
        "CPU time is for one run among many, on the machine that ran the sweep."
        if advice["N"].notna().any()
        else "No setting can be advised for this target.",
    ]
    _print_remarks(console, remarks, [*summary.accusations.contradictions, *summary.warnings])
    for row in advice[advice["rank"] == 1].to_dict("records"):
        setting = describe({dim: row[dim] for dim in (*advice.attrs["settings"], "N")})
        caution = f" (but {printable(row['warning'])})" * bool(row["warning"])
        console.print(Text(f"Cheapest: {setting}{caution}", "bold"))


def _print_answers(found: list[Answer], console: Console) -> None:
    found = [answer for answer in found if answer.text]
    indent = max((len(answer.topic) + 2 for answer in found), default=0)
    console.print(end="\n" * bool(found))
    for topic, text, tone in found:
        for k, line in enumerate(Text(text).wrap(console, max(min(console.width, 110) - indent, 20))):
            line.rstrip()
            console.print(
                Text.assemble(((topic * (k == 0)).ljust(indent), f"{_COLOURS.get(tone, '')} bold"), line)
            )


def _print_remarks(console: Console, remarks: Iterable[str], warnings: Iterable[str]) -> None:
    console.print()
    for remark in filter(None, remarks):
        console.print(Text(remark))
    for warning in warnings:
        console.print(Text(warning, "yellow"))


def _print_sheet(sheet: Sheet, console: Console, most: int | None = None, notes: bool = True) -> None:
    lines = sheet.lines if most is None else sheet.first(most)
    footnotes = {note: i for i, note in enumerate(dict.fromkeys(filter(None, (x.note for x in lines))), 1)}
    footnotes = footnotes if notes else {}
    console.print()
    gap = " " if cell_len(sheet.title + sheet.common) + 3 <= console.width else "\n"
    console.print(Text.assemble((sheet.title, "bold"), f"{gap}({sheet.common})" * bool(sheet.common)))
    console.print(Text("\n").join(_table(sheet, lines, footnotes, console.width)), soft_wrap=True)
    for note, mark in footnotes.items():
        console.print(Text(f"[{mark}] {note}", "dim"))
    if left := len(sheet.lines) - len(lines):
        console.print(
            Text(f"... and {counted(left, 'more row')}; `bips report --all` prints them all", "dim")
        )


def _table(sheet: Sheet, lines: list[Line], footnotes: dict[str, int], width: int) -> Iterator[Text]:
    """Numbers are never cut and lines keep their order: labels that do not fit become headings."""
    marks = [f"[{footnotes[line.note]}]" if line.note in footnotes else "" for line in lines]
    rows = [
        [*line.labels, *line.numbers, line.verdict, mark] for line, mark in zip(lines, marks, strict=True)
    ]
    header = [*sheet.dims, *sheet.headers, "verdict" * any(line.verdict in _COLOURS for line in lines), ""]
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    labels = len(sheet.dims)
    headed = next((k for k in range(labels) if sum(w + 2 for w in widths[k:] if w) - 2 <= width), labels)

    def aligned(row: list[str], style: str = "") -> Text:
        cells = []
        for j in (j for j in range(headed, len(row)) if widths[j]):
            space = " " * (widths[j] - cell_len(row[j]))
            is_number = labels <= j < len(row) - 2 or header[j] == "N"
            colour = _COLOURS.get(row[j], "") if j == len(row) - 2 else ""
            cells.append(Text(space + row[j] if is_number else row[j] + space, colour))
        text = Text("  ", style).join(cells)
        text.rstrip()
        return text

    yield aligned(header, "dim")
    for heading, group in groupby(rows, lambda row: row[:headed]):
        if heading:
            parts = [
                label if dim == BEST_SETTING else f"{dim} = {label}"
                for dim, label in zip(sheet.dims, heading, strict=False)
            ]
            yield Text((", " if cell_len(", ".join(parts)) < width else ",\n").join(parts) + ":", "italic")
        yield from map(aligned, group)


def print_tuning(table: pd.DataFrame, target: str, console: Console) -> None:
    _print_sheet(advice_sheet(table, target), console)
    console.print()
    if table["extrapolated"].any():
        console.print(Text("* Extrapolated."))
    console.print(Text(f"Tuning took {duration(table.attrs['cpu_seconds'])} of CPU time."))
    for row in table[table["confirmed"]].to_dict("records"):
        setting = describe({dim: row[dim] for dim in (*table.attrs["settings"], "N")})
        value, span = measurement(row["measured"], row["low"], row["high"])
        console.print(Text(f"Confirmed: {setting} gives {value}" + f" ({span})" * bool(span), "bold"))
    if not table["confirmed"].any():
        console.print(Text("No setting was confirmed; the notes say why.", "bold"))

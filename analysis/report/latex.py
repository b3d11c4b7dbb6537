"""The tables of a report as LaTeX, in one file that compiles alone and that a paper can `\\input`."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

from analysis.report.answers import supporting_sheets
from analysis.report.latex_text import escaped, label, number, prose
from analysis.report.sheets import BEST_SETTING, Line, Sheet, check_sheet, estimate_sheet
from analysis.report.summary import VERDICTS, Summary
from analysis.text import printable

FIRST_LINE = "% Tables from bips report --latex."
_OPENING = r"""
% Compile this file alone, or \input it in a paper that has \usepackage{booktabs,graphicx}.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\bipsend{}
\else
  \documentclass{article}
  \usepackage{booktabs,graphicx}
  \begin{document}
  \def\bipsend{\end{document}}
\fi
% A character that LaTeX has no command for: itself if the font has it, else its code point.
\DeclareRobustCommand{\bipscharacter}[1]{%
  \ifnum0\ifdefined\Umathcode\iffontchar\font"#1 1\fi\fi>0 \char"#1 \else[U+#1]\fi}
% Shrinks a table that is wider than the text.
\providecommand{\bipsfit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}
"""
_WIDTH, _HEIGHT = 90, 38  # of a table with its notes, in characters and lines, on an article's page
_LONGEST_HEADER = 12  # any longer takes two lines
_MOST_FLOATS = 16  # that are left waiting for a place, since LaTeX can hold only so many


def of_sweeps(summaries: Sequence[Summary]) -> str:
    return document([(s.name, _sheets(s), [*s.accusations.contradictions, *s.warnings]) for s in summaries])


def _sheets(summary: Summary) -> dict[str, Sheet]:
    """By the names that end their LaTeX labels."""
    estimates = estimate_sheet(summary.sweep.only(summary.estimated)) if summary.has_results else None
    others = [
        sheet for sheet in supporting_sheets(summary) if not estimates or sheet.title != estimates.title
    ]
    sheets = {"estimates": estimates} if estimates else {}
    sheets |= {" ".join(sheet.title.split()[:5]): sheet for sheet in others}
    return sheets | {name: check_sheet(group) for name, group in summary.groups.items()}


def document(stores: Sequence[tuple[str, Mapping[str, Sheet], Sequence[str]]]) -> str:
    """From each store's name, its tables by name, and its warnings, which become comments."""
    blocks, keys, floats = [FIRST_LINE + _OPENING], set[str](), 0
    for store, sheets, warnings in stores:
        remarks = [
            store,
            *(f"Warning: {warning}" for warning in warnings),
            *["It has no tables."] * (not sheets),
        ]
        blocks.append(
            "".join(f"% {printable(r).encode('ascii', 'backslashreplace').decode()}\n" for r in remarks)
        )
        for name, sheet in sheets.items():
            key = re.sub(r"[^a-z0-9]+", "-", f"{PurePath(store).stem} {name}".lower()).strip("-")
            while key in keys:
                key += "+"
            keys.add(key)
            caption = f"{escaped(printable(store, 60))}: " * (len(stores) > 1) + prose(sheet.title)
            for table in _tables(sheet, caption + f" ({prose(sheet.common)})" * bool(sheet.common), key):
                floats += 1
                blocks.append(table + "\\clearpage\n" * (floats % _MOST_FLOATS == 0))
    return "\n".join([*blocks, "\\bipsend\n"])


def _tables(sheet: Sheet, caption: str, key: str) -> Iterator[str]:
    """One for each page. Labels that leave no room for the numbers become headings, as on a terminal."""
    layout = _Layout(sheet)
    for k, lines in enumerate(layout.pages()):
        notes = list(dict.fromkeys(line.note for line in lines if line.note))
        yield "\n".join(
            [
                r"\begin{table}[htbp]",
                rf"\addtocounter{{table}}{{-1}}\caption[]{{{caption}, continued.}}"
                if k
                else rf"\caption{{{caption}.}}\label{{tab:{key}}}",
                r"\centering\small\smallskip",
                rf"\bipsfit{{\begin{{tabular}}{{{layout.alignment}}}",
                r"\toprule",
                layout.header,
                r"\midrule",
                *layout.rows(lines, notes),
                r"\bottomrule",
                r"\end{tabular}}",
                *[r"\par\smallskip\raggedright\footnotesize"] * bool(notes),
                *(rf"$^{{{mark}}}${prose(note)}\par" for mark, note in enumerate(notes, 1)),
                "\\end{table}\n",
            ]
        )


class _Layout:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, lines = sheet, sheet.lines
        self.has_verdicts = any(line.verdict or line.note for line in lines)
        verdict = "verdict" * any(line.verdict in VERDICTS for line in lines)
        self.headers = [
            _halves(name) for name in [*sheet.dims, *sheet.headers, *[verdict] * self.has_verdicts]
        ]
        cells = zip(*([*line.labels, *line.numbers, line.verdict] for line in lines), strict=True)
        widths = [
            2 + max(map(len, (*halves, *column))) for halves, column in zip(self.headers, cells, strict=False)
        ]
        dims = len(sheet.dims)
        self.headed = next((k for k in range(dims) if sum(widths[k:]) <= _WIDTH), dims)
        labels = "".join("r" if dim == "N" else "l" for dim in sheet.dims[self.headed :])
        self.alignment = labels + "r" * len(sheet.headers) + "l" * self.has_verdicts

    @property
    def header(self) -> str:
        cells = [[prose(half) for half in halves] for halves in self.headers[self.headed :]]
        return _row(
            [r"\shortstack{" + r"\\".join(rf"{x}\strut" for x in c) + "}" if c[1:] else c[0] for c in cells]
        )

    def _heading(self, line: Line) -> list[str]:
        """Its lines."""
        lines: list[list[str]] = []
        used = _WIDTH
        for dim, text in zip(self.sheet.dims[: self.headed], line.labels, strict=False):
            if (used := used + len(dim + text) + 5) > _WIDTH - 20:
                lines, used = [*lines, []], len(dim + text) + 5
            lines[-1].append(f"{prose(dim)} = " * (dim != BEST_SETTING) + label(dim, text))
        return [", ".join(parts) for parts in lines]

    def pages(self) -> Iterator[list[Line]]:
        page: list[Line] = []
        height = 0
        for line in self.sheet.lines:
            if page and height + self._height(line, page) > _HEIGHT:
                yield page
                page, height = [], 0
            height += self._height(line, page)
            page.append(line)
        yield page

    def _height(self, line: Line, above: list[Line]) -> int:
        """With the heading and the note that it brings."""
        is_new = not above or above[-1].labels[: self.headed] != line.labels[: self.headed]
        note = "" if any(other.note == line.note for other in above) else line.note
        return 1 + is_new * (len(self._heading(line)) + bool(self.headed)) + len(textwrap.wrap(note, _WIDTH))

    def rows(self, lines: list[Line], notes: list[str]) -> Iterator[str]:
        heading: list[str] = []
        for line in lines:
            if (new := self._heading(line)) != heading:
                yield from [r"\addlinespace"] * bool(heading)
                yield from (
                    rf"\multicolumn{{{len(self.alignment)}}}{{l}}{{\itshape {text}}} \\" for text in new
                )
                heading = new
            labels = list(map(label, self.sheet.dims, line.labels))[self.headed :]
            mark = f"$^{{{notes.index(line.note) + 1}}}$" if line.note else ""
            yield _row([*labels, *map(number, line.numbers), *[line.verdict + mark] * self.has_verdicts])


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _halves(header: str) -> list[str]:
    """A long header is broken at the space nearest its middle."""
    spaces = [match.start() for match in re.finditer(" ", header)]
    if len(header) <= _LONGEST_HEADER or not spaces:
        return [header]
    cut = min(spaces, key=lambda place: abs(2 * place - len(header)))
    return [header[:cut], header[cut + 1 :]]

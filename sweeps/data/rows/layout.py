"""Where the table lies among the rows: titles, the header, the body, notes."""

import re
from collections import Counter

import numpy as np

from sweeps.data.rows.ragged import SAMPLE, Rows
from sweeps.data.source import DataSource, quoted
from sweeps.data.spelling import COMMENT_MARKS, Kind, canonical, kind

SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|mean|average|avg|median|std|sd|min|max|count)\b[^\d]*$",
    re.I,
)
_NOTE = re.compile(r"[#%*]|//|sep=|(?:sources?|notes?|end)\b|[^\d:]+:|\(\d+ rows?\b", re.I)
_RULE = re.compile(r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*|```\w*")


def is_comment(lead: str) -> bool:
    """By a row's first cell, which #N/A and #DIV/0! are not."""
    return lead.startswith(COMMENT_MARKS) and not re.match(r"#[A-Z/0]+[!?]?$|#\d", lead)


class TableLayout:
    """Rows `start` to `stop` are the body. `valued` lists the columns that hold numbers or times.

    Odd rows are judged against the usual row at the top of the file. One is left out only if it is clearly
    no observation; a doubtful one stays, to be refused.
    """

    def __init__(self, rows: Rows, source: DataSource) -> None:
        self.rows, self.source, self.options = rows, source.at(rows.lines), source.options
        self.used: list[int] = np.flatnonzero(rows.filled)[:SAMPLE].tolist()
        if not self.used:
            raise source.error("the file is empty; save the data in it")
        self.head = {row: self.kinds(row) for row in self.used}
        data = [row for row in self.used if Kind.VALUE in self.head[row] and not self.is_commented(row)]
        if not data:
            raise self.source.error(
                f"found {quoted(rows.text(self.used[0]))} and no numbers from here on; "
                "check that this is the data file, and the delimiter under [data]",
                self.used[0],
            )
        self.width = Counter(rows.widths[data[::-1]].tolist()).most_common(1)[0][0]
        data = [row for row in data if rows.widths[row] == self.width]
        counts = Counter(pair for row in data for pair in enumerate(self.head[row]))
        self.valued = [j for j in range(self.width) if counts[j, Kind.VALUE] >= max(counts[j, Kind.WORDS], 1)]
        self.labelled = counts[0, Kind.WORDS] > counts[0, Kind.VALUE]
        self.anchor = next((row for row in data if Kind.WORDS not in self.in_valued(row)), data[0])

        above = [row for row in self.used if row < self.anchor]
        header = None if self.options.header is False else self.header(above)
        self.names = None if header is None else self.names_in(header)
        if header is None:
            self.start = max((row + 1 for row in above if self.is_note(row, apart=True)), default=0)
        else:
            below = header + 1
            self.start = below + (below < len(rows) and (self.is_rule(below) or self.is_formats(below)))
        self.stop = self.end_of_body(self.start)

    def kinds(self, row: int) -> list[Kind]:
        return [kind(cell, self.options.missing) for cell in self.rows[row]]

    def is_commented(self, row: int) -> bool:
        return self.rows[row][0].startswith(COMMENT_MARKS)

    def in_valued(self, row: int) -> list[Kind]:
        return [self.head[row][j] for j in self.valued if j < len(self.head[row])]

    def names_in(self, row: int) -> list[str]:
        """numpy writes its header as a comment."""
        names = self.rows[row]
        if names[0] in (COMMENT_MARKS if self.options.names else ("#",)) and len(names) > self.width:
            return names[1:]
        return [names[0].lstrip("# ") or names[0], *names[1:]]

    def header(self, above: list[int]) -> int | None:
        asked = self.options.names
        named = [row for row in self.used if asked and asked <= set(map(canonical, self.names_in(row)))]
        if named:
            return max((row for row in named if row < self.anchor), default=named[0])
        headers = [row for row in above if self.may_be_header(row)]
        if self.options.header and not headers:
            full = (row for row in self.used if self.rows.filled[row] >= self.rows.filled[self.anchor])
            return next(full)
        if not headers:
            self.refuse_numbered_header()
            return None
        header = headers[-1]
        if self.width == 1 and not asked and header - 1 in headers and not self.is_prose(header - 1):
            raise self.source.error(
                f"{quoted(self.rows.text(header))} may be the column's name or its first value; "
                "give the name in columns under [data]",
                header,
            )
        return header

    def may_be_header(self, row: int) -> bool:
        found = self.in_valued(row)
        if self.width == 1:
            return found == [Kind.WORDS] or (bool(self.options.header) and found == [Kind.FAILED])
        if Kind.VALUE in found and not self.options.header:
            return False
        count = len(self.names_in(row))
        return Kind.WORDS in found and count > 1 and not (count > self.width and self.is_prose(row))

    def refuse_numbered_header(self) -> None:
        """pandas calls unnamed columns 0, 1, 2, which would pass for a first observation."""
        top, *rest = (self.rows[row] for row in self.used if row >= self.anchor)
        numbers = top[1:] if top[0] == "" else top
        if self.options.header is not None or not rest or numbers != [str(j) for j in range(len(numbers))]:
            return
        if numbers != top or all(not row[-1].lstrip("-").isdigit() for row in rest):
            raise self.source.error(
                f"{quoted(self.rows.text(self.anchor))} may be a header or the first observation; "
                "set header = true or header = false under [data]",
                self.anchor,
            )

    def end_of_body(self, start: int) -> int:
        """Rows of bare separators stay in it: they may be missing values."""
        rows = self.rows
        stop = len(rows)
        used = np.flatnonzero(rows.filled)
        for row in used[used > max(start, self.anchor)][::-1]:
            after_gap = (rows.filled[max(row - 10, self.anchor) : row] == 0).any()
            apart = after_gap and not self.labelled if rows.filled[row - 1] else True
            if not self.is_note(row, apart=bool(apart)):
                break
            stop = row
        noted = stop < len(rows)
        while stop > start and not rows.filled[stop - 1] and (noted or not rows.widths[stop - 1]):
            stop -= 1
        return int(stop)

    def is_rule(self, row: int) -> bool:
        return bool(_RULE.fullmatch(" ".join(self.rows[row]))) and Kind.FAILED in self.kinds(row)

    def is_formats(self, row: int) -> bool:
        """Under its header an RDB file gives each column's width and type, as in 15s, 20d and 14n."""
        cells = self.rows[row]
        return len(cells) == self.width > 1 and all(re.fullmatch(r"\d*[sdnSDN]", cell) for cell in cells)

    def is_prose(self, row: int) -> bool:
        text = " ".join(self.rows[row]).strip()
        return bool(_NOTE.match(text)) or len(text.split()) > 2

    def continues_series(self, row: int) -> bool:
        """A series may well be called SD or Max."""
        kinds, name = self.kinds(row), self.rows[row][0]
        if name and (self.rows.column(0, np.arange(self.anchor, row)) == name).any():
            return True
        is_full = all(kinds[j : j + 1] == [Kind.VALUE] for j in self.valued if j or not self.names_series)
        return is_full and not re.search(r"total|\bsum(?:me)?\b|gesamt", name, re.I)

    @property
    def names_series(self) -> bool:
        """Whether the first column is the record column, whose names may be part numbers and part words."""
        key = self.options.record_column
        return key == 0 or bool(self.names and canonical(self.names[0]) == canonical(str(key)))

    def is_note(self, row: int, apart: bool) -> bool:
        """Whether a row at the table's edge is a title, a total or a note; `apart` from the values."""
        cells, kinds = self.rows[row], self.kinds(row)
        lead = next(j for j, cell in enumerate(cells) if cell)
        fits = self.rows.widths[row] == self.width
        if self.is_rule(row) or is_comment(cells[0]):
            return True
        if self.options.record_column is not None and fits and self.continues_series(row):
            return False
        if kinds[lead] is not Kind.WORDS:
            # "* 1913 is an estimate", "(100 rows)", "1) Measured at Aswan"
            footnote = re.match(r"[#*] |\(?\d+\)? .*[a-z]{3}.* |\(\d+ rows?\b", cells[lead], re.I)
            return bool(footnote) and Kind.VALUE not in kinds
        if SUMMARY.match(cells[lead]) or (
            _NOTE.match(cells[lead]) and not (self.labelled and fits and not apart)
        ):
            return True
        if fits and Kind.VALUE in kinds:
            return False
        if self.labelled:
            return Kind.VALUE not in kinds and (not fits or (apart and self.is_prose(row)))
        return apart or self.is_prose(row) or len(self.valued) > 1 > len(cells) - 1

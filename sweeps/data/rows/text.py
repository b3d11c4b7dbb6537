"""Text to rows of cells: which delimiter, and the splitting."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from sweeps.data.columns.numbers import is_number
from sweeps.data.columns.table import Table
from sweeps.data.rows.body import count_observed, read_rows
from sweeps.data.rows.ragged import SAMPLE, Rows
from sweeps.data.source import MAX_OBSERVATIONS, DataSource, quoted
from sweeps.data.spelling import COMMENT_MARKS, DATE, canonical, is_value

ONE_COLUMN = "\0"  # decoded text never holds it
_ONLY_SPACES = re.compile(r"\n[ \xa0]+(?=\n|$)")
_SPACED_CELL = re.compile(rf'"[^"]*"|(?:{DATE.pattern})(?!\S)|[^ \t\n]+', re.I)


def read_text(text: str, source: DataSource) -> Table:
    delimiter = _find_delimiter(text, source)
    if len(text) > MAX_OBSERVATIONS:
        _check_length(text, delimiter, source)
    head = text[:10_000].splitlines()
    quotes_names = 2 * sum(line.startswith('"') for line in head) > len(head)
    return read_rows(_split_rows(text, delimiter, source), source, delimiter, quotes_names)


def observed_columns(start: str, source: DataSource) -> int:
    """How many columns of observations a file has that starts so."""
    head = "\n".join(start.split("\n", SAMPLE)[:SAMPLE])
    return count_observed(_split_rows(head, _find_delimiter(head, source), source), source)[1]


def _check_length(text: str, delimiter: str, source: DataSource) -> None:
    """Refuse a file that is too long from its two ends and a count of the lines between them."""
    start, stop = 0, len(text)
    for _ in range(SAMPLE):
        start, stop = text.find("\n", start) + 1, text.rfind("\n", 0, stop)
        if not 0 < start < stop:
            return
    omitted = text.count("\n", start, stop + 1) - text.count("\n\n", start - 1, stop + 1)
    if omitted * text.count(delimiter, 0, start) / SAMPLE + omitted > MAX_OBSERVATIONS / 2:
        steps, columns = count_observed(
            _split_rows(text[:start] + text[stop + 1 :], delimiter, source), source
        )
        source.check_size((steps + omitted) * columns)


def _find_delimiter(text: str, source: DataSource) -> str:
    """The delimiter that leaves most of the digits in whole values, by a vote of the lines.

    A dialect detector would split some files at a decimal comma, and would not say that it is unsure.
    """
    if (given := source.options.delimiter) is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(given) != 1 or given in '"\r\n.-+' or given.isalnum():
            raise source.error(f'delimiter is {quoted(given)}; use one such as ",", ";", "\\t" or " "')
        return given
    if hint := re.match(r'"?sep=([,;|\t])"?\n', text):
        return hint[1]
    lines = [line[:2000].strip(" ") for line in text[: SAMPLE * 2000].split("\n", SAMPLE)[:SAMPLE]]
    candidates = ("\t", ";", "|", ",", ONE_COLUMN, " ")
    votes = dict.fromkeys(candidates, 0)
    for line in lines:
        digits = {candidate: _digits_in_values(line, candidate) for candidate in candidates}
        for candidate in candidates:
            votes[candidate] += 0 < digits[candidate] == max(digits.values())
    best = max(candidates, key=votes.__getitem__)
    if best in (",", ONE_COLUMN) and votes[ONE_COLUMN] >= votes[","] > 0:
        return _comma_or_one_column(lines, source)
    return best if votes[best] else ","


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell[0].strip('"') for cell in _SPACED_CELL.finditer(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _digits_in_values(line: str, delimiter: str) -> int:
    if line.startswith(COMMENT_MARKS) or (delimiter != ONE_COLUMN and delimiter not in line):
        return 0
    return sum(sum(map(str.isdigit, cell)) for cell in _split(line, delimiter) if is_value(cell))


def _comma_or_one_column(lines: list[str], source: DataSource) -> str:
    """Lines such as 12,5 hold two numbers or one; only the header or the spec can say which."""
    options = source.options
    values = [row for row, line in enumerate(lines) if _digits_in_values(line, ONE_COLUMN)]
    doubtful = next((row for row in values if len(_split(lines[row], ",")) > 1), None)
    above = [line for line in lines[: values[0]] if line]
    asked = options.names
    is_one_name = any({canonical(line.strip('"#'))} == asked for line in above)
    if doubtful is None or options.decimal == "," or is_one_name:
        return ONE_COLUMN
    if asked or len(options.keys) > 1 or any(options.keys) or not is_number(lines[doubtful].strip('"')):
        return ","
    # "flow, m3/s" may well be one name.
    if any(len(_split(line, ",")) == 2 and ", " not in line for line in above[-1:]):
        return ","
    raise source.error(
        f"{quoted(lines[doubtful])} may be two columns or one number; under [data] "
        'set delimiter = "," for two, decimal = "," for a decimal comma, '
        'or delimiter = ";" and decimal = "." for thousands',
        doubtful + 1,
    )


def _split_rows(text: str, delimiter: str, source: DataSource) -> Rows:
    return Rows(_spaced_rows(text) if delimiter == " " else _csv_rows(text, delimiter, source))


def _spaced_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    lines = text.removesuffix("\n").split("\n")
    head = [_split(line, " ") for line in lines[:SAMPLE]]
    widths = Counter(len(row) for row in head if any(map(is_value, row)))
    for number, (line, row) in enumerate(zip(lines, head, strict=False), 1):
        # An aligned header may have single spaces inside its names.
        names = re.split(r"\s{2,}|\t", line.strip(" \t#"))
        if widths and len(names) == widths.most_common(1)[0][0] and not any(map(is_value, row)):
            row = [name.strip('"') for name in names]
        yield number, row
    plain = text.isascii() and not any(sign in text for sign in '":') and len(widths) == 1
    plain = plain and all(row == line.split() for line, row in zip(lines, head, strict=False))
    for number, line in enumerate(lines[SAMPLE:], SAMPLE + 1):
        yield number, line.split() if plain else _split(line, " ")


def _csv_rows(text: str, delimiter: str, source: DataSource) -> Iterator[tuple[int, list[str]]]:
    text = _ONLY_SPACES.sub("\n", text)  # or in a single column they would pass for a missing value
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    unclosed = "a quotation mark opens here and swallows the lines below; close it or delete it"
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                swallowed = [part for cell in row for part in cell.split("\n")[1:]]
                if any(is_value(cell.strip()) for part in swallowed for cell in part.split(delimiter)):
                    raise source.error(unclosed, line)
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise source.error(unclosed if '"' in text else "the line is too long to be a row", line) from None

"""Ragged rows of text cells, as a text file or a worksheet holds them."""

from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from sweeps.data.spelling import TEXT

# The rows at the top of a file from which its form is judged.
SAMPLE = 1000


class Rows:
    """Cells lie in one flat array, since a list for each of 10^7 rows would take gigabytes.

    Per row, `lines` is its number in the file, `widths` its count of cells, and `filled` that
    count less the empty cells at its end.
    """

    def __init__(self, numbered: Iterable[tuple[int, Sequence[str]]]) -> None:
        lines, widths = array("q"), array("q")
        chunks = []
        cells: list[str] = []
        for line, row in numbered:
            lines.append(line)
            widths.append(len(row))
            cells += row
            if len(cells) > 100_000:
                chunks.append(np.array(cells, TEXT))
                cells = []
        # The last cell is an empty one that stands in for all that short rows lack.
        self._cells = np.strings.strip(np.concatenate([*chunks, np.array([*cells, ""], TEXT)]))
        self.lines, self.widths = np.array(lines), np.array(widths)
        self._starts = np.cumsum(self.widths) - self.widths
        used = np.append(-1, np.flatnonzero(self._cells != ""))
        last_used = used[np.searchsorted(used, self._starts + self.widths) - 1]
        self.filled = np.maximum(last_used + 1 - self._starts, 0)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, row: int) -> list[str]:
        return self._cells[self._starts[row] : self._starts[row] + self.filled[row]].tolist()

    def column(self, position: int, rows: np.ndarray) -> np.ndarray:
        return self._cells[np.where(self.widths[rows] > position, self._starts[rows] + position, -1)]

    def text(self, row: int) -> str:
        """A row as a message shows it."""
        return " | ".join(self[row])

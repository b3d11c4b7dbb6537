"""Read observations from files and Python objects. What is ambiguous is an error that names the line."""

from sweeps.data.columns.table import Table
from sweeps.data.files import read_file
from sweeps.data.objects import own_labels, read_input, read_labels, read_values
from sweeps.data.rows.encoding import decode
from sweeps.data.source import MAX_OBSERVATIONS, Options

__all__ = [
    "MAX_OBSERVATIONS",
    "Options",
    "Table",
    "decode",
    "own_labels",
    "read_file",
    "read_input",
    "read_labels",
    "read_values",
]

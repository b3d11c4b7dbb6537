"""Observations from files and Python objects: read as people save them, or refused by line."""

from sweeps.data.encoding import decode
from sweeps.data.files import read_file
from sweeps.data.objects import read_values
from sweeps.data.table import MAX_OBSERVATIONS, Table

__all__ = ["MAX_OBSERVATIONS", "Table", "decode", "read_file", "read_values"]

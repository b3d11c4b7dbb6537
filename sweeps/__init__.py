"""Specs, data files, plans, stores, runs, the built-in studies and the command line."""

from sweeps.api import merge, open, run, tune
from sweeps.errors import SweepError

__all__ = ["SweepError", "merge", "open", "run", "tune"]

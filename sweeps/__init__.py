"""Specs, data files, plans, stores, runs, the built-in studies and the command line."""

from sweeps.api import export, fit, merge, open, run, tune
from sweeps.errors import SweepError

__all__ = ["SweepError", "export", "fit", "merge", "open", "run", "tune"]

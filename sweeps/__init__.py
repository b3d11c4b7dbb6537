"""Run sweeps and fits from a spec, on this machine or a cluster, and open their stores."""

from sweeps.api import export, fit, merge, open, run, tune
from sweeps.errors import SweepError

__all__ = ["SweepError", "export", "fit", "merge", "open", "run", "tune"]

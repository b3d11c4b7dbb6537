"""Turn a sweep's dataset into estimates with intervals, verdicts, plots and reports.

Each folder imports only those before it: data, estimates, claims, advice, plots, report.
"""

from importlib import import_module
from types import ModuleType

from analysis.advice import advise
from analysis.claims import checks
from analysis.claims.findings import Finding, findings
from analysis.claims.rates import rates
from analysis.claims.variances import clt
from analysis.claims.verdicts import Check
from analysis.data.smoothers import smoothed
from analysis.estimates.errors import errors
from analysis.estimates.likelihood import likelihood

__all__ = [
    "Check",
    "Finding",
    "advise",
    "checks",
    "clt",
    "errors",
    "findings",
    "likelihood",
    "plots",
    "rates",
    "smoothed",
]


def __getattr__(name: str) -> ModuleType:
    """Load matplotlib only for those who plot."""
    if name == "plots":
        return import_module("analysis.plots")
    raise AttributeError(f"module 'analysis' has no attribute {name!r}")

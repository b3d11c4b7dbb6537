"""Dataset in; estimates with intervals, verdicts, plots and reports out."""

from importlib import import_module
from types import ModuleType

from analysis.advice import advise
from analysis.claims import checks
from analysis.lp import errors
from analysis.rate import rates
from analysis.variance import clt
from analysis.verdicts import Check

__all__ = ["Check", "advise", "checks", "clt", "errors", "plots", "rates"]


def __getattr__(name: str) -> ModuleType:
    """Load matplotlib only for those who plot."""
    if name == "plots":
        return import_module("analysis.plots")
    raise AttributeError(f"module 'analysis' has no attribute {name!r}")

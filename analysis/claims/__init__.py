"""The claims of the theory that a dataset can test.

A check is a function from a view of the last time to `Check`s, and yields none where it does not apply.
To add one, write it in this package and list it in `CLAIMS`.
"""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from analysis.claims import convergence
from analysis.grid import Grid
from analysis.variance import variance_rows
from analysis.verdicts import Check, testable
from analysis.view import View

CLAIMS: tuple[Callable[[View], Iterable[Check]], ...] = (
    convergence.rate,
    lambda view: (row.check for row in variance_rows(view)),
    convergence.split_rates,
    convergence.lp_rates,
    convergence.distribution_function,
)


@np.errstate(all="ignore")
def checks(ds: xr.Dataset) -> list[Check]:
    """Every check that the dataset allows, finished or not, with its verdict."""
    view = View(Grid(ds))
    return [check for claim in CLAIMS for check in testable(claim(view))]

"""The claims of the theory that a dataset can test.

A check is a function from a view of the last time to `Check`s, and yields none where it does not apply.
To add one, write it in this package and list it in `CLAIMS`.
"""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from analysis.claims import bias, convergence, fluctuations, long_run, population, tails, variants
from analysis.grid import Grid
from analysis.variance import clt_variance
from analysis.verdicts import Check, testable
from analysis.view import View

CLAIMS: tuple[Callable[[View], Iterable[Check]], ...] = (
    convergence.rate,
    clt_variance,
    convergence.split_rates,
    convergence.lp_rates,
    convergence.distribution_function,
    bias.bias,
    bias.bias_rate,
    bias.exact_bias,
    bias.unbiased_likelihood,
    fluctuations.normality,
    fluctuations.covariances,
    fluctuations.path_space,
    fluctuations.single_run_variance,
    population.martingale,
    population.spread,
    population.extinction,
    long_run.stability,
    long_run.forgetting,
    long_run.uniform_in_time,
    tails.tails,
    variants.variance_saved,
    variants.regularisation,
)


@np.errstate(all="ignore")
def checks(ds: xr.Dataset) -> list[Check]:
    """Every check that the dataset allows, finished or not, with its verdict."""
    view = View(Grid(ds))
    return [check for claim in CLAIMS for check in testable(claim(view))]

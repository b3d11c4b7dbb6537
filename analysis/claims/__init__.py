"""The claims of the theory that a dataset can test.

A claim is a function from a sweep at its last time to what `judge` gives, and gives nothing where it does
not apply. To add one, write it in this package and list it in `CLAIMS`.
"""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from analysis.claims import bias, convergence, fluctuations, long_run, population, smoothing, tails, variants
from analysis.claims.variances import clt_variance
from analysis.claims.verdicts import Check, Row, testable
from analysis.data.sweep import Sweep

CLAIMS: tuple[Callable[[Sweep], Iterable[Row]], ...] = (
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
    smoothing.smoothers,
)


def checks(ds: xr.Dataset) -> list[Check]:
    """Every check that the dataset allows, finished or not, with its verdict."""
    return checks_of(Sweep(ds))


@np.errstate(all="ignore")
def checks_of(sweep: Sweep) -> list[Check]:
    return [check for claim in CLAIMS for check in testable(claim(sweep))]

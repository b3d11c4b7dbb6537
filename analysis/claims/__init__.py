"""The claims of the theory that a dataset can test.

A claim is a function from a sweep at its last time to what `judge` gives, and gives nothing where it does
not apply. To add one, write it in this package and list it in `CLAIMS`.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from analysis.claims import bias, convergence, fluctuations, long_run, population, smoothing, tails, variants
from analysis.claims.agreement import agreement
from analysis.claims.variances import clt_variance
from analysis.claims.verdicts import Check, Row
from analysis.data.sweep import Sweep, remembered

Claims = tuple[Callable[[Sweep], Iterable[Row]], ...]

CLAIMS: Claims = (
    convergence.rate,
    clt_variance,
    convergence.split_rates,
    convergence.lp_rates,
    convergence.distribution_function,
    bias.bias,
    bias.bias_rate,
    bias.exact_bias,
    bias.unbiased_likelihood,
    agreement,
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
    """Make every comparison with theory that the dataset allows, finished or not.

    Args:
        ds: a sweep's dataset, from `sweeps.run` or `sweeps.open`, or a selection from it. Checks are made at
            its last output time, unless they are about time.

    Returns:
        The checks that `bips report --all` prints, each with its verdict.

    Raises:
        ValueError: if the dataset has neither `estimate` nor `log_likelihood`.
    """
    return [row.check for row in rows_of(Sweep(ds))]


@np.errstate(all="ignore")
def rows_of(sweep: Sweep, claims: Claims = CLAIMS) -> list[Row]:
    """The checks of which theory has something to say, each with what it was judged on."""
    return [row for claim in claims for row in _rows(sweep, claim)]


@remembered
def _rows(sweep: Sweep, claim: Callable[[Sweep], Iterable[Row]]) -> list[Row]:
    return [row for row in claim(sweep) if math.isfinite(row.check.expected)]

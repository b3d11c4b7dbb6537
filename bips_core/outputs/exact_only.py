"""Outputs that `theory` computes. They are declared here, so that it is loaded only when it is used."""

from statistics import NormalDist

from bips_core.settings import OutputOption, Variable
from bips_core.settings.values import finite, flag

# These laws have an exact variance in these orders, and none in the given one.
ORDERED_LAWS, REFERENCE_ORDERS = ("stratified", "systematic"), ("shuffled", "sorted")
# Of the quantiles from which a density is drawn: those of a normal law are evenly spaced.
DENSITY_LEVELS = tuple(round(NormalDist().cdf(z / 10), 6) for z in range(-33, 34))

OutputOption(
    "covariances",
    False,
    flag,
    "exact asymptotic covariances between the statistics",
    methods=("discrete",),
    theory_only=True,
    variables={
        "asymptotic_covariance": Variable(
            ("time", "statistic", "other_statistic"), "lim N Cov(estimate)", product="limits"
        )
    },
)
OutputOption(
    "tail",
    None,
    finite,
    "the threshold of a tail event of the first statistic",
    methods=("discrete",),
    theory_only=True,
    variables={
        "tail_rate": Variable(("time",), "large-deviation rate of the tail", product="limits"),
        "exact_tail_probability": Variable(("time",), "probability of the tail at this N", product="tails"),
        "exact_bias": Variable(("time", "statistic"), "bias at this N", product="tails"),
    },
)

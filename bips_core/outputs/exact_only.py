"""Outputs that `theory` computes. They are declared here, so that it is loaded only when it is used."""

from bips_core.settings import OutputOption, Variable
from bips_core.settings.values import finite, flag

# These laws have an exact variance in these orders, and none in the given one.
ORDERED_LAWS, REFERENCE_ORDERS = ("stratified", "systematic"), ("shuffled", "sorted")
DENSITY_POINTS = 132  # the most from which a density is drawn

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

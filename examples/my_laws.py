"""Two branching laws that are not built in. Each gets one replica's weights, whose mean is one."""

import numpy as np


def geometric(rng, weights):
    """Independent geometric families: a random population, and more noise than Poisson's."""
    return rng.geometric(1 / (1 + weights)) - 1


def sorted_systematic(rng, weights, x):
    """Systematic selection along the line, so that rounding moves mass only between neighbours."""
    order, offspring = np.argsort(x), np.empty(len(x), int)
    reached = np.cumsum(weights[order])
    offspring[order] = np.diff(np.floor(len(x) * reached / reached[-1] + rng.random()), prepend=0)
    return offspring

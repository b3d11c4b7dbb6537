"""A filter of one's own: the ensemble Kalman filter with perturbed observations (Evensen; Burgers et al.).

It moves its members linearly towards each observation. On a nonlinear model it therefore tends to something
other than the filter, however many members it has.
"""

import numpy as np


def ensemble(rng, model, y, N, inflation=1.0):
    """One replica, for a state and an observation that are single numbers. It gives no likelihood."""
    x, means = model.initial(rng, N), np.empty(len(y))
    for t, observed in enumerate(y):
        if t:
            x = model.transition(rng, t, x)
            x = x.mean() + inflation * (x - x.mean())
        if not np.isnan(observed):
            predicted = model.observe(rng, t, x)
            covariance = np.cov(x, predicted)
            x = x + covariance[0, 1] / covariance[1, 1] * (observed - predicted)
        means[t] = x.mean()
    return {"x": means}

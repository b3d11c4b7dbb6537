"""Planted faults. Three change stored results as a faulty program would; the biased law really runs."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bips_core.laws import LAWS

BIAS = 0.5  # standard deviations
INFLATION = 1.5  # of the variance
CONSTANT = 0.25  # added to the log-likelihood
EVEN = 0.2  # the share of offspring that the biased law spreads evenly
RESULTS = ("estimate", "log_likelihood")


def biased(ds):
    return _changed(ds, lambda values, finite: values + BIAS * finite.std("replica"))


def too_variable(ds):
    stretch = np.sqrt(INFLATION) - 1
    return _changed(ds, lambda values, finite: values + stretch * (finite - finite.mean("replica")).fillna(0))


def wrong_constant(ds):
    return ds.assign(log_likelihood=ds.log_likelihood + CONSTANT)


def law_can_be_biased(model, spec):
    never_selects = "law" not in spec["grid"] or spec["grid"].get("period") == "never"
    return not never_selects and model != "zero-weights"  # whose other weights are even already


@contextmanager
def biased_law(name):
    """In this process, the law shares some of the offspring evenly among all that have any weight."""
    sound = LAWS[name]

    def offspring(rng, weights, bounds, scales, sizes):
        replica, alive = np.repeat(np.arange(len(sizes)), np.diff(bounds)), weights > 0
        even = sizes / np.maximum(np.bincount(replica, alive, len(sizes)), 1)
        means = (1 - EVEN) * weights * scales[replica] + EVEN * alive * even[replica]
        return sound.offspring(rng, means, bounds, np.ones_like(scales), sizes)

    LAWS[name] = replace(sound, offspring=offspring)
    try:
        yield
    finally:
        LAWS[name] = sound


def _changed(ds, change):
    return ds.assign({name: change(ds[name], ds[name].where(np.isfinite(ds[name]))) for name in RESULTS})

"""The reference's own error, and where it is unfit to be measured against."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.data.arrays import Array, Arrays
from analysis.data.collapse import FEWEST_FREEDOMS, FEWEST_REPLICAS, has_few_particles, likelihood_freedom
from analysis.data.declarations import attribute
from analysis.data.labelled import Labelled, either
from analysis.data.sweep import Sweep

_UNSEEN = 3  # times: how far a few runs understate the spread of a likelihood with a heavy tail


@dataclass(frozen=True)
class Fitness(Arrays):
    """Of a mean of the reference's runs, for each record, time and statistic."""

    inflation: Array  # its error over its standard error, leaving its mesh aside
    collapsed: Array  # the effective sample size has been too small
    uneven: Array  # a few runs carry the likelihood
    ess: Array
    variance: Array  # of one run's log-likelihood

    @property
    def unfit(self) -> Array:
        return self.collapsed | self.uneven


def has_reference(sweep: Sweep) -> bool:
    return sweep.has("reference") or sweep.has("reference_log_likelihood")


def refuted_mutations(sweep: Sweep) -> set[str]:
    """Those that the reference tried, and found to contradict the bootstrap filter."""
    methods = sweep.ds["reference"].attrs.get("method", "") if sweep.has("reference") else ""
    return set(re.findall(r'mutation = "(\w+)" was rejected, since it contradicts', methods))


def reference_size(sweep: Sweep, key: str) -> int:
    """Its "N", "M" or "replicas"; 0 if the dataset does not tell."""
    return attribute(sweep.ds, "identity", {}).get(f"reference.{key}") or 0


@np.errstate(all="ignore")
def fitness(sweep: Sweep, name: str = "reference") -> Fitness:
    """A filter forgets a collapse and its likelihood does not, so the two are judged apart.

    Estimate × likelihood is unbiased, so an estimate's bias is −Cov(estimate, likelihood)/likelihood: at most
    the product of two deviations of one run. Earlier releases kept neither `ess` nor `variance`.
    """
    n, N = reference_size(sweep, "replicas"), reference_size(sweep, "N") or np.inf
    relative = n * sweep.read(f"{name}_log_likelihood_error").fillna(0) ** 2  # one likelihood's variance
    variance = np.fmax(sweep.read(f"{name}_log_likelihood_variance"), np.log1p(relative))
    ess = either(sweep.is_likelihood, sweep.read("reference_least_ess"), sweep.read("reference_recent_ess"))
    uneven = sweep.is_likelihood & (likelihood_freedom(variance, max(n, FEWEST_REPLICAS)) < FEWEST_FREEDOMS)
    bias = _UNSEEN * np.sqrt(n * np.maximum(relative, variance)) * ~sweep.is_likelihood  # in standard errors
    student = special.stdtrit(n - 1, 0.975) / special.ndtri(0.975) if n else 1.0
    return Fitness(np.hypot(student, bias), has_few_particles(ess, N, n), uneven, ess, variance)


def is_from_earlier_release(sweep: Sweep) -> Array:
    return np.isnan(sweep.read("reference_least_ess"))


def usual_old_mesh_error(sweep: Sweep) -> Array:
    """Earlier releases measured each statistic's alone, so it could be 0 by chance. Use the median's."""
    is_old = is_from_earlier_release(sweep)
    if not (sweep.estimates and sweep.has("reference_mesh_error") and is_old.any()):
        return Labelled((), 0.0)
    every = sweep.only(sweep.estimated)
    ratios = (every.read("reference_mesh_error") / every.read("reference_error")).fillna(0)
    ratio = ratios.median("statistic") if "statistic" in ratios.dims else ratios
    error = sweep.joined("reference_error", "reference_log_likelihood_error", lambda same: same)
    return (ratio * error).where(is_old & ~sweep.is_likelihood, 0.0)

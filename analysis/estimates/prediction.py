"""The error that theory predicts: that of a normal estimate, about its limit in N, with variance V/N."""

import math

import numpy as np
import xarray as xr
from scipy.special import hyp1f1

from analysis.data.arrays import Array
from analysis.data.sweep import Sweep
from analysis.data.truth import exact_variance, limit, target, units


def variance_and_bias(sweep: Sweep, part: str = "total") -> tuple[Array, Array]:
    """For each record: lim N·Var, and how far the limit in N lies from what this part is measured against."""
    own, unit = limit(sweep).value, units(sweep)
    variance = exact_variance(sweep) * xr.where(sweep.statistic == "mass", own / unit, 1.0) ** 2
    return variance, (own - target(sweep, part).value) / unit


def predicted_powers(sweep: Sweep, p: float, part: str) -> Array:
    """E|error|ᵖ for each record. The discretisation part is known exactly, and needs no prediction."""
    variance, bias = variance_and_bias(sweep, part)
    variance = (variance / sweep.N).where(part != "discretisation")
    if p == 2:
        return variance + bias**2
    ratio = bias**2 / (2 * variance)
    shifted = xr.apply_ufunc(hyp1f1, -p / 2, 0.5, -ratio.clip(max=1e8))
    powers = (2 * variance) ** (p / 2) * math.gamma((p + 1) / 2) / math.sqrt(math.pi) * shifted
    return xr.where((variance == 0) | (ratio > 1e8), abs(bias) ** p, powers.where(np.isfinite(ratio)))

"""bips, recording what it does by default: its estimates, the likelihood and the ESS at every step."""

import dataclasses
from typing import Any

import numpy as np
from models import problem
from workload import STEPS, serve

import bips_core


def run(
    model: bips_core.Model, y: np.ndarray, N: int, replicas: int, seed: int, options: Any = ()
) -> np.ndarray:
    if hasattr(
        model, "mu"
    ):  # as in MCMC, a new model at each call, though too close for the likelihood to tell
        model = dataclasses.replace(model, mu=model.mu + 1e-12 * seed)
    options = dict(options) | ({"horizon": 1.0, "M": STEPS} if hasattr(model, "h") else {})
    return bips_core.run_filter(model, y, N=N, replicas=replicas, seed=seed, **options).log_likelihood[:, -1]


serve(problem, run)

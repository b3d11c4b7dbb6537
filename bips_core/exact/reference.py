"""A stand-in for the exact filter: independent runs at a much larger N."""

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.methods.replicas import run_replicas
from bips_core.settings import Output, Settings, Status


def reference_runs(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: int
) -> Answer:
    plain = Output(output.times, output.measure, cdf=output.cdf, quantiles=output.quantiles)
    runs = run_replicas(model, record, settings, plain, seed, key, range(replicas)).arrays
    if (runs["status"] != Status.DONE).any():
        raise NoExactAnswer("some of the reference's runs died out or passed the population cap")
    peak = runs["log_likelihood"].max(axis=0)
    likelihoods = np.exp(runs["log_likelihood"] - peak)  # it is these that are unbiased, not their logs
    mean = likelihoods.mean(axis=0)
    arrays = {
        "reference": runs["estimate"].mean(axis=0),
        "reference_error": runs["estimate"].std(axis=0, ddof=1) / np.sqrt(replicas),
        "reference_log_likelihood": peak + np.log(mean),
        "reference_log_likelihood_error": likelihoods.std(axis=0, ddof=1) / np.sqrt(replicas) / mean,
    }
    return Answer(arrays, f"the mean of {replicas} independent runs at N = {settings.N}")

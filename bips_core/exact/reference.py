"""A stand-in for the exact filter: independent runs at a much larger N."""

import numpy as np

from bips_core.errors import ModelError, NoExactAnswer, SettingsError
from bips_core.exact.answers import Answer
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.arrays import Array
from bips_core.settings import Output, Settings, Status

COARSER = 4  # times: the mesh that shows how far the reference's own is from the limit


def reference_runs(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: int
) -> Answer:
    plain = Output(output.times, output.measure, cdf=output.cdf, quantiles=output.quantiles)

    def means(settings: Settings) -> dict[str, Array]:
        return _means(run_replicas(model, record, settings, plain, seed, key, range(replicas)).arrays)

    arrays, method = means(settings), f"the mean of {replicas} independent runs at N = {settings.N}"
    if not settings.M:
        return Answer(arrays, method)
    names, M = ("reference", "reference_log_likelihood"), settings.M // COARSER or settings.M * COARSER
    try:
        other = means(settings.replace(M=M))
        errors = {f"{name}_mesh_error": _mesh_error(arrays, other, name, M < settings.M) for name in names}
    except (ModelError, NoExactAnswer, SettingsError) as error:
        errors = {f"{name}_mesh_error": np.full_like(arrays[name], np.inf) for name in names}
        method += f"; the error of its mesh is unknown, since at M = {M}: {error}"
    return Answer(arrays | errors, method)


def _means(runs: dict[str, Array]) -> dict[str, Array]:
    if (runs["status"] != Status.DONE).any():
        raise NoExactAnswer("some of the reference's runs died out or passed the population cap")
    peak, root = runs["log_likelihood"].max(axis=0), np.sqrt(len(runs["status"]))
    likelihoods = np.exp(runs["log_likelihood"] - peak)  # it is these that are unbiased, not their logs
    mean = likelihoods.mean(axis=0)
    return {
        "reference": runs["estimate"].mean(axis=0),
        "reference_error": runs["estimate"].std(axis=0, ddof=1) / root,
        "reference_log_likelihood": peak + np.log(mean),
        "reference_log_likelihood_error": likelihoods.std(axis=0, ddof=1) / root / mean,
    }


def _mesh_error(own: dict[str, Array], other: dict[str, Array], name: str, is_finer: bool) -> Array:
    """The finer mesh is off by a third of the change at order 1/M, and by 0.6 of it at a random 1/√M."""
    noise = own[f"{name}_error"] ** 2 + other[f"{name}_error"] ** 2
    change = np.sqrt(np.maximum((own[name] - other[name]) ** 2 - noise, 0))
    return change * (0.5 if is_finer else 1.5)

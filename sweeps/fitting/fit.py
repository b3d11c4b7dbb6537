"""One fit, from its spec to its store."""

import json
import math
import os
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bips_core.numerics.rng import keyed_rng
from sweeps.errors import InputError, SweepError
from sweeps.fitting import diagnostics
from sweeps.fitting.best_point import filter_groups
from sweeps.fitting.forecast import posterior_forecast
from sweeps.fitting.journal import Journal
from sweeps.fitting.likelihood import LikelihoodEstimator, OutOfTime
from sweeps.fitting.maximum import Maximum, find_maximum
from sweeps.fitting.posterior import Posterior, exact_moments, sample_posterior
from sweeps.fitting.problem import FitProblem, read_problem
from sweeps.fitting.store import JOURNAL, fit_attributes, foreign_files, open_fit, write_fit
from sweeps.fitting.worker import PointStatus
from sweeps.running import explained
from sweeps.spec.reading import SpecLike, read_spec
from sweeps.spec.values import canonical
from sweeps.store.identity import change
from sweeps.store.kept_code import encoded, united_code
from sweeps.store.lock import sole_writer
from sweeps.store.paths import local_path
from sweeps.store.store import existing_root, this_run
from sweeps.units import duration_text
from sweeps.work.available_answers import fit_cost_warning

SHARPER = 4  # the maximum is sought with this many times the chains' N

_MEANINGS = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "mle": "maximum likelihood estimate",
    "mle_standard_error": "standard error of mle, from the curvature of the log-likelihood",
    "log_evidence": "log of the likelihood's mean under the prior",
    "max_log_likelihood": "log-likelihood at mle",
}


def fit(
    spec: SpecLike,
    store: str | os.PathLike[str] | None,
    where: dict[str, Any],
    budget: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """`where` holds the arguments of `cluster.connect` that say where to run. Returns the store's path."""
    if budget is not None and not (isinstance(budget, int | float) and budget > 0):
        raise InputError(f"budget: must be a positive number of CPU seconds, not {budget!r}")
    document = read_spec(spec)
    if store is None and document.stem is None:
        raise InputError('a spec given as a dict needs a store, as in sweeps.fit(spec, "my.zarr")')
    path = Path(f"{document.stem}.fit.zarr") if store is None else local_path(store)
    problem, real = read_problem(document), Path(os.path.realpath(path))
    _held(path)  # so that no lock file is made beside what is not a store
    again = (
        "the same command" + (" without --overwrite" if document.stem else " without overwrite") * overwrite
    )
    with explained(path, lambda: (f"Finished work is in {path}", again)), sole_writer(real):
        held = _to_go_on_from(path, problem, overwrite)
        if held and _is_finished(real, held, problem):
            return path
        result = _Result(problem, real, held)
        if warning := fit_cost_warning(problem.sweep):
            print(warning, file=sys.stderr)
        if not held:
            result.write()
        with LikelihoodEstimator(
            problem, where, Journal(real / JOURNAL), budget or math.inf, progress
        ) as likelihood:
            try:
                _find_all(likelihood, result)
            except OutOfTime:
                kept = (
                    "The posterior and all other finished work are" if result.groups else "Finished work is"
                )
                raise SweepError(
                    f"the budget of {duration_text(budget or 0)} of CPU time ran out while"
                    f" {likelihood.stage}. {kept} in {path}; run {again} to go on."
                ) from None
    return path


def _held(path: Path) -> dict[str, Any] | None:
    if (attrs := fit_attributes(path)) is None and existing_root(path):
        raise InputError(f"{path} holds a sweep, which a fit does not replace; name another store")
    return attrs


def _to_go_on_from(path: Path, problem: FitProblem, overwrite: bool) -> dict[str, Any] | None:
    """The attributes of a store that holds this fit. None if one is to be made, or may be replaced."""
    if (held := _held(path)) is None:
        return None
    for file in foreign_files(path, held):
        raise SweepError(f"{path} also holds {file}, which writing the fit would delete; move that away")
    was, now = json.loads(held["identity"]), problem.identity()
    # A later release may hash more of the same code, under further keys.
    keys = [key for key in was | now if not key.startswith("code.") or (key in was and key in now)]
    pairs = {key: (was.get(key), now.get(key)) for key in keys}
    changes = [change(key, *pair) for key, pair in pairs.items() if canonical(pair[0]) != canonical(pair[1])]
    if changes and not overwrite and (held["state"] != "started" or not held.get("failed")):
        name = problem.sweep.name
        command = (
            shlex.join(["bips", "fit", name, "-o", str(path), "--overwrite"]) if name else "overwrite=True"
        )
        raise InputError(
            f"{path} holds another fit: {'; '.join(dict.fromkeys(changes))}.\n"
            f"  To replace it: {command}\n  To keep both, name another store."
        )
    return None if changes or overwrite else held


def _is_finished(path: Path, held: dict[str, Any], problem: FitProblem) -> bool:
    """With another `[output]` or `replicas`, or after damage, the result is made again from the journal."""
    specs = map(json.loads, (held["spec"], problem.text))
    outputs = [(spec.get("output"), spec.get("replicas")) for spec in specs]
    try:
        return held["state"] == "finished" and outputs[0] == outputs[1] and open_fit(path) is not None
    except SweepError:
        return False


class _Result:
    """What has been found so far. It is also written if a later stage is interrupted, or fails."""

    def __init__(self, problem: FitProblem, path: Path, held: dict[str, Any] | None) -> None:
        self.problem, self.path, self.has_journal = problem, path, held is not None
        self.groups: dict[str, xr.Dataset] = {}
        self.warnings = [
            *problem.sweep.records.notices,
            *(law.warning for law in problem.sweep.laws if law.warning),
        ]
        self.facts: dict[str, Any] = {}
        self.runs = [*json.loads(held["runs"] if held else "[]"), this_run(problem.sweep)]

    def summarise(self, name: str, variables: dict[str, Any], **attrs: Any) -> None:
        def described(key: str, values: Any) -> tuple[Any, ...]:
            meaning = _MEANINGS.get(key) or f"Monte Carlo standard error of {key.removesuffix('_error')}"
            return ("parameter",) * np.ndim(values), values, {"long_name": meaning}

        arrays = {key: described(key, values) for key, values in variables.items()}
        self.groups[name] = xr.Dataset(
            arrays, {"parameter": np.array(self.problem.priors.names, object)}, attrs
        )

    def write(self, state: str = "started", **more: Any) -> None:
        problem, sweep = self.problem, self.problem.sweep
        texts = {"identity": problem.identity(), "warnings": self.warnings, "runs": self.runs}
        attrs = {key: json.dumps(value) for key, value in texts.items()} | self.facts | more
        attrs |= {"state": state, "model": sweep.model.source.name, "spec": problem.text}
        write_fit(
            self.path, self.groups, attrs | {"code": encoded(united_code(sweep, None))}, self.has_journal
        )
        self.has_journal = True


def _find_all(likelihood: LikelihoodEstimator, result: _Result) -> None:
    problem = likelihood.problem

    def save(state: str) -> None:
        result.facts |= {"cpu_seconds": likelihood.journal.cpu_seconds}
        result.write(state)

    try:
        posterior = sample_posterior(likelihood)
    except SweepError:
        result.write(failed=1)  # a mended spec may replace it
        raise
    _add_posterior(result, posterior)
    summary = posterior.moments.pooled()
    result.facts |= likelihood.counts() | {"refusal": likelihood.refusal}
    likelihood.begin("finding the maximum", 0.9, 2500)
    try:
        maximum = _maximum(likelihood, posterior, exact=False)
    except BaseException:
        result.summarise("summary", summary)
        save("unfinished")
        raise
    result.summarise("summary", summary := summary | maximum.variables())
    result.warnings += diagnostics.of_maximum(problem, posterior, maximum)
    result.facts |= likelihood.counts() | {"refusal": likelihood.refusal}
    try:
        result.groups |= filter_groups(likelihood, posterior, maximum)
        if "forecast" in (best := result.groups["best"]) and np.isfinite(best["forecast"]).any():
            likelihood.begin("forecasting over the posterior", 0.95, 1)
            result.groups["forecast"] = posterior_forecast(likelihood, posterior, best)
        if problem.sweep.theory:
            _add_exact_fit(likelihood, result, posterior, summary)
    except BaseException:
        save("unfinished")
        raise
    save("finished")


def _add_posterior(result: _Result, posterior: Posterior) -> None:
    problem, dims = result.problem, ("chain", "draw")
    labels = {"chain": np.arange(problem.chains), "draw": np.arange(problem.draws)}
    draws = {name: (dims, posterior.values[..., j]) for j, name in enumerate(problem.priors.names)}
    by_chain = {
        "log_evidence": posterior.moments.log_evidences,
        "temperatures": [chain.temperatures for chain in posterior.chains],
        "acceptance": [chain.acceptance for chain in posterior.chains],
    }
    sampler = {name: ("chain", values) for name, values in by_chain.items()}
    estimates = {"log_likelihood_estimate": (dims, posterior.log_likelihoods)}
    result.groups["posterior"] = xr.Dataset(draws, labels, {"inference_library": "bips"})
    result.groups["sample_stats"] = xr.Dataset(estimates | sampler, labels)
    result.facts |= {"N": posterior.N, "points": problem.points, "evidence_method": posterior.evidence_method}
    result.facts |= {"log_likelihood_variance": min(posterior.noise, sys.float_info.max)}
    result.warnings += diagnostics.of_posterior(problem, posterior)


def _maximum(likelihood: LikelihoodEstimator, posterior: Posterior, exact: bool) -> Maximum:
    problem = likelihood.problem
    return find_maximum(
        partial(likelihood, N=SHARPER * posterior.N, exact=exact),
        keyed_rng(problem.sweep.seed, "maximum", exact),
        np.concatenate(posterior.values),
        posterior.log_likelihoods.ravel(),
        problem.priors.edges,
        is_noisy=not exact,
    )


def _add_exact_fit(
    likelihood: LikelihoodEstimator, result: _Result, posterior: Posterior, summary: dict[str, Any]
) -> None:
    best = result.groups["best"]
    if not np.isfinite(best["exact_log_likelihood"]).any():
        return
    method = str(best["exact"].attrs.get("method", ""))
    size = (
        32 if (best["exact_log_likelihood_error"] > 0).any() else 128
    )  # a grid is far slower than a formula
    likelihood.begin("making the exact fit", 1.0, 8 * size + 150)
    before = likelihood.outcomes[PointStatus.ESTIMATED]
    if (moments := exact_moments(likelihood, posterior, size)) is None:
        result.facts["no_exact_fit"] = "the posterior is too far from normal for importance sampling"
        return
    exact = moments.pooled() | _maximum(likelihood, posterior, exact=True).variables()
    result.summarise(
        "exact", exact, method=method, estimated=likelihood.outcomes[PointStatus.ESTIMATED] - before
    )
    result.warnings += diagnostics.of_exact_fit(likelihood.problem, summary, exact)

"""The filter at the maximum of the likelihood, as an ordinary sweep of one cell."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from bips_core.interface.binding import bound
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.model import Model, hook
from bips_core.interface.probe import sample_states
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output, Settings
from sweeps.errors import SweepError
from sweeps.fitting.likelihood import LikelihoodEstimator, OutOfTime
from sweeps.fitting.maximum import Maximum
from sweeps.fitting.posterior import Posterior
from sweeps.running import open_run
from sweeps.spec.sweep import Sweep
from sweeps.store.watched import WatchedStore

_LEAST_N = 2000
_LEVELS, _KEPT_NUMBERS = (0.05, 0.5, 0.95), 4_000_000


def filter_groups(
    likelihood: LikelihoodEstimator, posterior: Posterior, maximum: Maximum
) -> dict[str, xr.Dataset]:
    problem, values = likelihood.problem, maximum.values
    if not np.isfinite(values).all():
        values = np.concatenate(posterior.values)[posterior.log_likelihoods.argmax()]
    likelihood.begin("filtering at the best point", 0.92, 1)
    sweep = problem.sweep_at(max(posterior.N, _LEAST_N), problem.point(values))
    best = _swept(sweep, likelihood)
    if (
        isinstance(model := sweep.model.build({}), Model)
        and "observations" in best
        and hook(model, "observe")
    ):
        best = best.assign(predicted_observations=_predicted_observations(sweep))
    return {"best": best}


def _predicted_observations(sweep: Sweep) -> xr.DataArray:
    """Quantiles of each row given the earlier ones, by the bootstrap filter, whose particles weigh alike."""
    records, N = sweep.records, _LEAST_N
    found = np.full((records.count, len(records.labels), len(records.columns), len(_LEVELS)), np.nan)
    for k, series in enumerate(records.series):
        record, key = series.record, ("predicted observations", series.name)
        model, rng = bound(sweep.model.build({}), record), keyed_rng(sweep.seed, key)
        most = _KEPT_NUMBERS // (N * sweep.coordinates) + 2
        steps = np.unique(np.linspace(0, record.steps - 1, most, dtype=int)).tolist()
        output = Output(tuple(steps), "predicted", clouds=(0,))
        clouds = run_replicas(
            model, record, Settings(N, trace=sweep.trace), output, sweep.seed, key, range(1)
        ).clouds[0]
        like, places = sample_states(model), records.places(series)
        for t, x, weights in zip(steps, clouds["cloud"], clouds["cloud_weight"], strict=True):
            if np.isfinite(weights).all():
                states = x.reshape(N, *like.shape[1:]).astype(like.dtype)
                y = CheckedModel(model).run("observe", t, model.observe, rng, t, states)  # type: ignore[attr-defined]
                found[k, places[t]] = np.quantile(np.reshape(y, (N, -1)).astype(float), _LEVELS, axis=0).T
    attrs = {"long_name": "quantiles of an observation, given the earlier rows"}
    dims = ("record", "data_time", "column", "level")
    return xr.DataArray(found, {"level": list(_LEVELS)}, dims, attrs=attrs)


def _swept(sweep: Sweep, likelihood: LikelihoodEstimator) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "best.zarr"
        with open_run(sweep, path, {"workers": 0}) as run:
            outcome = run.complete(
                deadline=run.execution.cpu_clock() + likelihood.deadline - likelihood.cpu_clock()
            )
            for failure in run.writer.failures:
                raise SweepError(f"the filter failed at the best point: {failure['error']}")
        if outcome.computed < sweep.replica_counts().sum():
            raise OutOfTime
        return xr.open_zarr(WatchedStore(path), chunks=None, zarr_format=3).load()

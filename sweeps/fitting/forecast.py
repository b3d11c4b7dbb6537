"""The forecast over the posterior: a filter at each of some draws, and the mixture of their forecasts."""

import numpy as np
import xarray as xr

from bips_core.engine.columns import ByStatistic, EstimateColumns
from bips_core.engine.observations import observation_columns
from bips_core.errors import ModelError
from bips_core.interface.binding import bound
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output
from sweeps.errors import SweepError
from sweeps.fitting.likelihood import LikelihoodEstimator, OutOfTime
from sweeps.fitting.posterior import Posterior
from sweeps.fitting.worker import traced_if_long
from sweeps.spec.sweep import describe

_DRAWS, _LEAST_N = 400, 1000  # a filter's forecast has a bias of order 1/N
_LEVELS = 40  # evenly spaced quantiles from a random start, which stand for each filter's forecast


def posterior_forecast(likelihood: LikelihoodEstimator, posterior: Posterior, best: xr.Dataset) -> xr.Dataset:
    """`best` has the forecasts at one point. These have the same labels, and errors from the chains."""
    problem, sweep = likelihood.problem, likelihood.problem.sweep
    settings, columns = problem.settings(max(posterior.N, _LEAST_N)), len(sweep.records.columns)
    labels = best["statistic"].values.tolist()
    statistics = labels[: len(labels) - _added(sweep.output.cdf) - _added(sweep.output.quantiles)]
    wanted = {"forecast": EstimateColumns(statistics, sweep.output)}
    if "forecast_observations" in best:
        wanted["forecast_observations"] = observation_columns(sweep.output, columns)
    distributed = [statistics[asked.statistic] for asked in wanted["forecast"].quantiles] or statistics[:1]
    rng = keyed_rng(sweep.seed, "forecast")
    chosen = np.linspace(0, problem.draws - 1, max(_DRAWS // problem.chains, 2), dtype=int)
    found: dict[str, list[Array]] = {name: [] for name in wanted}
    for k, values in enumerate(np.concatenate(posterior.values[:, chosen])):
        if likelihood.cpu_clock() > likelihood.deadline:
            raise OutOfTime
        levels = tuple(((np.arange(_LEVELS) + rng.uniform(0.001, 0.999)) / _LEVELS).tolist())
        for series in sweep.records.series:
            times = tuple(series.record.named_times("last").tolist())
            output = Output(
                times,
                forecast=sweep.output.forecast,
                cdf=sweep.output.cdf,
                quantiles=ByStatistic.fromkeys(distributed, levels),
            )
            own = traced_if_long(settings, series.record)
            try:
                model, key = bound(sweep.model.build(problem.point(values)), series.record), (k, series.name)
                run = run_replicas(model, series.record, own, output, sweep.seed, ("forecast", key), range(1))
            except ModelError as error:
                raise SweepError(
                    f"the forecast failed at {describe(problem.point(values))}: {error}"
                ) from None
            for name in wanted:
                found[name].append(run.arrays[name][0])
    variables = {}
    for name, layout in wanted.items():
        runs = np.reshape(
            found[name], (problem.chains, len(chosen), sweep.records.count, *found[name][0].shape)
        )
        dims = ("record", *best[name].dims[-2:])
        errors = np.std([_mixed(chain, layout) for chain in runs], axis=0, ddof=1) / np.sqrt(problem.chains)
        variables[name] = (
            dims,
            _mixed(np.concatenate(runs), layout),
            {"long_name": "forecast over the posterior"},
        )
        variables[f"{name}_error"] = dims, errors, {"long_name": f"Monte Carlo standard error of {name}"}
    dims_used = {dim for dims, *_ in variables.values() for dim in dims}
    return xr.Dataset(
        variables, {key: c for key, c in best.coords.items() if c.dims and {*c.dims} <= dims_used}
    )


def _added(asked: ByStatistic | tuple[float, ...]) -> int:
    return sum(map(len, asked.values())) if isinstance(asked, ByStatistic) else len(asked)


def _mixed(runs: Array, layout: EstimateColumns) -> Array:
    """From (draw, record, lead, column), where each statistic's quantiles are a sample of its forecast.

    A filter that has died out has no forecast, and is left out.
    """
    masked = np.ma.masked_invalid(runs[..., : layout.averages])
    parts = [masked.mean(axis=0).filled(np.nan)]
    for k, asked in enumerate(layout.quantiles):
        samples = runs[..., layout.averages + k * _LEVELS :][..., :_LEVELS]
        quantiles = np.nanquantile(samples, asked.at, axis=(0, -1), method="inverted_cdf")
        parts.append(np.moveaxis(quantiles, 0, -1))
    return np.concatenate(parts, axis=-1)

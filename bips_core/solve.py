"""The exact filter of one model and record, in the calling process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bips_core import arguments
from bips_core.engine.estimates import statistic_names
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.interface.binding import bound
from bips_core.interface.model import Signal
from bips_core.interface.probe import sample_states
from bips_core.interface.screening import check_once
from bips_core.methods import refusals
from bips_core.numerics.arrays import Array
from bips_core.outputs.forecasts import refuse_forecast
from bips_core.settings import Settings
from bips_core.settings.declarations import checked


@dataclass(frozen=True)
class ExactFilter:
    """What the estimates of a `FilterRun` tend to as N grows. Each number is NaN where there is no answer.

    Attributes:
        times: the output times, (time,).
        statistics: the names along the last axis of `estimate`.
        estimate: the mean of each statistic given the data so far, (time, statistic).
        error: the numerical error of `estimate`, in the same shape; 0 where it is exact to rounding.
        log_likelihood: that of the data so far, (time,).
        log_likelihood_error: its numerical error, (time,).
        method: how these were computed; or "none: " and the reason why they could not be.
        forecast: if it was asked for, the same means after the last row, (lead, statistic).
        forecast_error: their numerical error.
    """

    times: Array
    statistics: tuple[str, ...]
    estimate: Array
    error: Array
    log_likelihood: Array
    log_likelihood_error: Array
    method: str
    forecast: Array | None = None
    forecast_error: Array | None = None


def exact_filter(
    model: Signal,
    y: Any = None,
    *,
    times: Any = None,
    mesh: Any = None,
    steps: int | None = None,
    horizon: float | None = None,
    inputs: Any = None,
    input_times: Any = None,
    data_times: Any = None,
    t0: Any = None,
    form: str | None = None,
    measure: str | None = None,
    cdf: Any = None,
    quantiles: Any = None,
    forecast: Any = None,
) -> ExactFilter:
    """Compute the true filter without particles, where the model has a form that allows it.

    Args:
        model: an instance of a subclass of `Model`, `Diffusion` or `Chain`.
        y: the observations, as for `run_filter`.
        times: "all", "last", or the steps (in continuous time, times) at which the filter is wanted.
        mesh: in continuous time, another name for `data_times`.
        steps: for a model in discrete time that takes no data, the number of steps.
        horizon: in continuous time, the length of the record.
        inputs: a dict of covariates with a value for each row.
        input_times: the inputs' own times, as for `run_filter`.
        data_times: the time of each row.
        t0: a time before the first row at which the initial law holds.
        form: for a model with `h`, what the rows are: "path" (values of Y, the default), "increments" or
            "samples" (readings of h plus noise).
        measure: "predicted" for the law of each state given only the earlier rows.
        cdf: points at which to give the distribution function, as for `run_filter`.
        quantiles: levels at which to give quantiles, as for `run_filter`.
        forecast: a number of steps after the last row, or a list of later times; in continuous time, a list.

    Returns:
        The filter's means and log-likelihood at each output time. If the model has no exact answer they are
        NaN, and `method` says why.

    Raises:
        SettingsError: if an argument is impossible.
        ModelError: if a method of the model gives something unusable.
    """
    from bips_core.theory import answers_for  # which is slow to import
    from bips_core.theory.forecasts import with_forecast

    method = refusals.choose_method(model, None)
    record = arguments.checked_record(
        model, y, mesh, steps, horizon, inputs, data_times, t0, input_times, forecast, form
    )
    model, chosen = bound(model, record), {"measure": measure, "cdf": cdf, "quantiles": quantiles}
    chosen["forecast"] = forecast
    times, output = arguments.checked_output(record, method, 1, times, chosen)
    refusals.check_record(model, record)
    arguments.check_input_table(model, record)
    if output.forecast:
        checked("forecast", refuse_forecast, model, record, Settings(1, method), output)
    with np.errstate(all="ignore"):
        check_once(model, record, "plain")
        statistics = statistic_names(model, output, sample_states(model))
        try:
            answer = with_forecast(answers_for(model, record, output).exact(), model, record, output)
        except NoExactAnswer as refusal:
            nothing = np.full((len(times), len(statistics)), np.nan), np.full(len(times), np.nan)
            arrays, how = [array.copy() for array in nothing for _ in range(2)], f"none: {refusal}"
            answer = Answer({}, how)
        else:
            names = ("exact", "exact_error", "exact_log_likelihood", "exact_log_likelihood_error")
            arrays, how = [answer.arrays[name] for name in names], answer.method
    estimate, error, log_likelihood, log_likelihood_error = arrays
    leads = output.forecast if isinstance(output.forecast, int) else len(output.forecast)
    ahead = (
        answer.arrays.get(name, np.full((leads, len(statistics)), np.nan) if leads else None)
        for name in ("exact_forecast", "exact_forecast_error")
    )
    return ExactFilter(times, statistics, estimate, error, log_likelihood, log_likelihood_error, how, *ahead)

"""One filter's replicas over a whole record, in the calling process: arrays in, arrays out."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bips_core import arguments
from bips_core.engine.observations import observation_columns
from bips_core.interface.binding import bound
from bips_core.interface.model import Signal
from bips_core.interface.screening import check_once
from bips_core.methods import refusals
from bips_core.methods.continuous.stiffness import long_move
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.arrays import Array
from bips_core.settings.declarations import checked
from bips_core.settings.values import count


@dataclass(frozen=True)
class FilterRun:
    """The results of `run_filter`, named as in a sweep's dataset.

    Attributes:
        times: the output times, (time,): steps, or times in continuous time.
        statistics: the names along the last axis of `estimate`.
        estimate: (replica, time, statistic); NaN once a replica has stopped.
        log_likelihood: the log of the unbiased estimate of the likelihood so far, (replica, time).
        population: the number of particles, (replica, time).
        ess: the effective sample size, (replica, time).
        status: (replica,): 1 if done, 2 if it died out, 3 if it passed the population cap.
        seconds: each replica's CPU time, (replica,).
        extras: by name, the further outputs that were asked for, and the mass under `zakai`.
        traced: whether the model was traced, to the last step.
    """

    times: Array
    statistics: tuple[str, ...]
    estimate: Array
    log_likelihood: Array
    population: Array
    ess: Array
    status: Array
    seconds: Array
    extras: dict[str, Array]
    traced: bool = False


def run_filter(
    model: Signal,
    y: Any = None,
    *,
    N: int,
    replicas: int = 1,
    seed: int | np.random.Generator | None = 0,
    method: str | Callable[..., Any] | None = None,
    times: Any = None,
    mesh: Any = None,
    steps: int | None = None,
    horizon: float | None = None,
    inputs: Any = None,
    input_times: Any = None,
    data_times: Any = None,
    t0: Any = None,
    form: str | None = None,
    trace: bool = True,
    **chosen: Any,
) -> FilterRun:
    """Run independent replicas of one particle filter.

    Args:
        model: an instance of a subclass of `Model`, `Diffusion` or `Chain`.
        y: the observations, (steps,) or (steps, columns), with NaN where missing. In continuous time they are
            at the times `data_times`, or at even steps up to `horizon`.
        N: the number of particles at the start.
        replicas: how many independent filters are run.
        seed: a whole number; a numpy `Generator`, from which one number is drawn; or None, for a new seed
            from the system. **The default gives the same draws at every call.** Inside MCMC, where each call
            needs a fresh estimate of the likelihood, pass a `Generator`.
        method: "discrete", "kushner", "zakai" or "moran"; by default the usual one for the model. Or your own
            function of one replica, `f(rng, model, y, N, ...)`, whose further parameters are given by name.
        times: "all", "last", or the steps (in continuous time, times) at which to record.
        mesh: in continuous time, another name for `data_times`.
        steps: for a model in discrete time that takes no data, the number of steps.
        horizon: in continuous time, the length of the record.
        inputs: a dict of covariates with a value for each row; a model reads `data`.
            With a `forecast` they may go on, with a value for each of its steps.
        input_times: the inputs' own times, if they are not those of the rows. `data.at` interpolates.
        data_times: the time of each row, as numbers or dates.
        t0: a time before the first row at which the initial law holds.
        form: for a model with `h`, what the rows are: "path" (values of Y, the default), "increments" or
            "samples" (readings of h plus noise).
        trace: whether to record the model's numpy and run it in compiled loops, where that can be done.
        chosen: any `[grid]` option as one value (`law`, `period`, `M`, ...; `start` is a model, and `law` may
            be a function), and any `[output]` key that is not for exact answers alone. See `bips list`.

    Returns:
        Each replica's estimates, log-likelihood and status, at each output time.

    Raises:
        SettingsError: if an argument is impossible, alone or beside another.
        ModelError: if a method of the model fails or gives something unusable.
    """
    settings = arguments.checked_settings(model, method, N, chosen | {"trace": trace})
    record = arguments.checked_record(
        model, y, mesh, steps, horizon, inputs, data_times, t0, input_times, chosen.get("forecast"), form
    )
    model, replicas = bound(model, record), checked("replicas", count, replicas)
    settings, seed = arguments.fitted_to(model, record, settings), arguments.checked_seed(seed)
    times, output = arguments.checked_output(record, settings.method, replicas, times, chosen)
    refusals.check_record(model, record)
    arguments.check_input_table(model, record, settings.mutation)
    refusals.check_memory(model, record, settings, output, replicas)
    refusals.check_cell(model, record, settings, output)
    with np.errstate(all="ignore"):
        check_once(model, record, settings.mutation)
    arguments.check_own_method(model, record, settings, output)
    if not settings.has_own_method and (warning := long_move(model, record, settings.substeps)):
        warnings.warn(warning, stacklevel=2)

    recorded = run_replicas(model, record, settings, output, seed, (), range(replicas))
    arrays, clouds = recorded.arrays, list(recorded.clouds.values())
    main = {f.name: arrays.pop(f.name) for f in fields(FilterRun) if f.name in arrays}
    if "forecast_observations" in arrays:
        arrays["observation_statistic"] = np.array(observation_columns(output, record.columns).names)
    if clouds:
        arrays |= {name: np.stack([cloud[name] for cloud in clouds]) for name in clouds[0]}
    return FilterRun(
        times=times, statistics=recorded.statistics, extras=arrays, traced=recorded.tracing.is_on, **main
    )

"""`Filter`: a particle filter that takes its observations one row at a time."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bips_core import arguments
from bips_core.engine.observations import observation_columns
from bips_core.engine.swarm import Swarm
from bips_core.errors import SettingsError
from bips_core.interface.arrivals import ContinuousRows, DiscreteRows
from bips_core.interface.binding import bound, sees_record
from bips_core.interface.context import checked_table
from bips_core.interface.input_table import InputTable
from bips_core.interface.model import Signal, needs_data
from bips_core.interface.parts import as_given
from bips_core.interface.record import FORMS, Record
from bips_core.interface.screening import check_once
from bips_core.methods.continuous.checks import observed_columns
from bips_core.methods.forecasts import in_continuous_time, in_discrete_time
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import cpu_clock
from bips_core.outputs.forecasts import FORECAST, check_future
from bips_core.run import FilterRun
from bips_core.settings import OUTPUTS, Settings
from bips_core.settings.declarations import checked
from bips_core.settings.values import count, whole
from bips_core.stepped_blocks import Latest, SteppedBlocks


class Filter:
    """Independent replicas of one particle filter, which take their observations one row at a time.

    After the same rows it has the very numbers that `run_filter` gives with the same arguments. It can be
    copied and pickled, and a copy goes on as the original would. It keeps no past, unless the model has a
    parameter `data`: then it keeps the rows, since the model may read any of them.

    Args:
        model: an instance of a subclass of `Model`, `Diffusion` or `Chain`.
        N: the number of particles at the start.
        replicas: how many independent filters are run.
        seed: a whole number; a numpy `Generator`, from which one number is drawn; or None, for a new seed
            from the system. **The default gives all filters the same draws**, so in MCMC pass a `Generator`.
        method: "discrete", "kushner", "zakai" or "moran"; by default the usual one for the model.
        horizon: in continuous time, the time that M steps take. Later rows get more steps of the same length.
        t0: a time before the first row at which the initial law holds.
        form: for a model with `h`, what the rows are: "path" (values of Y, the default), "increments" or
            "samples" (readings of h plus noise).
        inputs: a dict of covariates that have their own times; those of a row are given to `step`.
        input_times: those times, as numbers or dates. `data.at` interpolates between them.
        trace: as for `run_filter`.
        chosen: any `[grid]` option as one value, as for `run_filter`; and `measure`, `cdf` and `quantiles`.

    Attributes:
        seed: the whole number that was given or drawn.

    Raises:
        SettingsError: if an argument is impossible, alone or beside another.
        ModelError: if a method of the model fails or gives something unusable.
    """

    def __init__(
        self,
        model: Signal,
        *,
        N: int,
        replicas: int = 1,
        seed: int | np.random.Generator | None = 0,
        method: str | None = None,
        horizon: float | None = None,
        t0: Any = None,
        form: str | None = None,
        inputs: Any = None,
        input_times: Any = None,
        trace: bool = True,
        **chosen: Any,
    ) -> None:
        for key in chosen.keys() & {"y", "times", "mesh", "steps", "data_times"} | (
            {"inputs"} if inputs is not None and input_times is None else set()
        ):
            raise SettingsError(
                key, "a Filter takes its rows one at a time, as in step(y, time=..., inputs=...)"
            )
        if "forecast" in chosen:
            raise SettingsError("forecast", "a Filter forecasts whenever it is asked, as in f.forecast(8)")
        for key in chosen.keys() & {name for name, output in OUTPUTS.items() if output.collector}:
            raise SettingsError(key, "follows the particles over a whole record, so use run_filter")
        if callable(method):
            raise SettingsError(
                "method", "a function filters a whole record at once and cannot be stepped; use run_filter"
            )
        chosen["trace"] = trace
        settings = arguments.checked_settings(model, method, N, chosen)
        self._model, self._chosen, self._replicas = model, chosen, checked("replicas", count, replicas)
        self._N, self._method, self.seed = N, settings.method, arguments.checked_seed(seed)
        self._rows = _no_rows(model, settings, horizon, t0, _table(inputs, input_times), form)
        self._latest: tuple[Latest, ...] = ()
        self._is_screened = False
        self._blocks: SteppedBlocks | None = None
        if not sees_record(model):  # else its methods cannot be called before there is a row
            self._opened()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blocks": None}

    def __repr__(self) -> str:
        name, rows = type(self._model).__name__, self._rows.count
        return f"Filter({name}, N={self._N}, replicas={self._replicas}) after {rows} row{'s' * (rows != 1)}"

    def step(self, y: Any = None, time: Any = None, inputs: Any = None) -> "Filter":
        """Take one more row of observations. A row that is refused leaves the filter as it was.

        Args:
            y: a number or a row of numbers, with None or NaN for what is missing. For a model with `h`,
                the value of Y or whatever `form` says. A model that takes no data has none.
            time: the row's time, a number or a date, for all rows or for none. In continuous time it is
                needed, and the filter takes the steps that end by then.
            inputs: a dict with the value of each covariate at this row.

        Returns:
            The filter itself, whose attributes now hold the results after this row.

        Raises:
            SettingsError: if the row has the wrong shape, is infinite, or does not come after the last.
            ModelError: if the model refuses the row, or fails on it.
        """
        arrival = self._rows.added(y, time, inputs)
        record, blocks = arrival.rows.record, self._blocks
        if blocks is None or not self._latest or blocks.kind != (record.columns, record.span[0]):
            blocks = self._open(arrival.rows.shape)
        with np.errstate(all="ignore"):
            latest = blocks.taking(arrival, self._latest)
            screens = not self._is_screened and record.steps > 1 and not record.is_missing(record.steps - 1)
            if screens:
                check_once(blocks.model, record, blocks.settings.mutation)
        self._rows, self._latest, self._blocks = arrival.rows, latest, blocks
        self._is_screened |= screens
        return self

    def forecast(self, steps: Any, inputs: Any = None, input_times: Any = None) -> FilterRun:
        """Carry the particles on from the latest row, while nothing is observed. The filter stays as it was.

        Args:
            steps: how many; or a list of later times. In continuous time a step is one of the M.
            inputs: a dict with each covariate's value at every further step; or, with `input_times`, a table
                to use in place of the filter's own.
            input_times: the times of that table.

        Returns:
            The results at those steps or times. The log-likelihood stays that of the rows so far. If the
            model has `observe`, `extras` has `forecast_observations`, named by `observation_statistic`.

        Raises:
            SettingsError: if a time is not after the latest row, or the model lacks an input or a time.
        """
        latest, rows, blocks, started = self._started(), self._rows, self._opened(), cpu_clock()
        if steps is None or not (asked := FORECAST.checked(steps)):
            raise SettingsError("forecast", "needs one step or time at least")
        if not needs_data(self._model):
            raise SettingsError(
                "forecast", f"{type(self._model).__name__} has no data to go beyond; call step"
            )
        carry: Any
        with np.errstate(all="ignore"):
            if isinstance(rows, DiscreteRows):
                future = rows.future(asked, inputs, _table(inputs, input_times))
                check_future(self._model, future)
                times = None if rows.labels is None and isinstance(asked, int) else future.times
                times = rows.count - 1 + future.leads if times is None else times
                carry = partial(in_discrete_time, future=future)
            elif inputs is not None or input_times is not None:
                raise SettingsError(
                    "inputs", "in continuous time, give the Filter a table that goes on far enough"
                )
            else:
                times, ahead, now = rows.future(asked, blocks.settings.M, latest[0].ending[1].t)
                carry = partial(in_continuous_time, ahead=ahead, now=now, gap=rows.gap)
            endings = ((each, *own.ending) for each, own in zip(blocks.filters, latest, strict=True))
            parts = [carry(each.block, each.weighted(swarm, step), step.t) for each, swarm, step in endings]
        extras = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if "forecast_observations" in extras:
            names = observation_columns(blocks.filters[0].block.output, rows.record.columns).names
            extras["observation_statistic"] = np.array(names)
        log_likelihood, population = (
            np.repeat(held[:, None], len(times), axis=1)
            for held in (self.log_likelihood, extras.pop("population"))
        )
        seconds = np.full(self._replicas, (cpu_clock() - started) / self._replicas)
        results = (
            extras.pop("forecast"),
            log_likelihood,
            population,
            population.astype(float),
            self.status,
        )
        return FilterRun(times, self.statistics, *results, seconds, extras)

    def _open(self, record: Record) -> SteppedBlocks:
        settings = arguments.checked_settings(self._model, self._method, self._N, self._chosen)
        return SteppedBlocks(self._model, record, settings, self._chosen, self.seed, self._replicas)

    @property
    def statistics(self) -> tuple[str, ...]:
        """The names along the last axis of `estimate`."""
        return self._opened().estimates.names

    @property
    def time(self) -> Any:
        """The time of the latest row: as it was given, or else its step. None before the first."""
        return self._rows.time if self._latest else None

    @property
    def estimate(self) -> Array:
        """(replica, statistic) after the latest row; NaN for a replica that has stopped."""
        return self._result("estimate")

    @property
    def log_likelihood(self) -> Array:
        """(replica,): the log of the unbiased estimate of the likelihood of all the rows so far."""
        return self._result("log_likelihood") if self._latest else np.zeros(self._replicas)

    @property
    def ess(self) -> Array:
        """(replica,): the effective sample size."""
        return self._result("ess")

    @property
    def population(self) -> Array:
        """(replica,): the number of particles."""
        return self._result("population")

    @property
    def status(self) -> Array:
        """(replica,): 1 while it runs, 2 if it has died out, 3 if it has passed the population cap."""
        return self._result("status") if self._latest else np.ones(self._replicas, np.int8)

    def particles(self, replica: int = 0) -> Any:
        """Copy the particles that `estimate` is taken from.

        Args:
            replica: whose particles, from 0. Under `moran` on a chain, each state comes once.

        Returns:
            The states, (n,) or (n, d); a dict of such arrays if they have named parts.

        Raises:
            ValueError: before the first row, or if there is no such replica.
        """
        swarm, r = self._place(replica)
        return as_given(self._opened().model, swarm.x[swarm.bounds[r] : swarm.bounds[r + 1]].copy())

    def weights(self, replica: int = 0) -> Array:
        """Copy the weights of those particles.

        Args:
            replica: whose weights, from 0.

        Returns:
            The weights, (n,), which sum to one.

        Raises:
            ValueError: before the first row, or if there is no such replica.
        """
        swarm, r = self._place(replica)
        return swarm.weights[swarm.bounds[r] : swarm.bounds[r + 1]] / swarm.totals[r]

    def _opened(self) -> SteppedBlocks:
        if self._blocks is None:
            self._blocks = self._open(self._rows.shape if self._rows.shape.steps else _blank(self._model))
        return self._blocks

    def _started(self) -> tuple[Latest, ...]:
        if not self._latest:
            raise ValueError("the filter has no particles until its first row; call step")
        return self._latest

    def _result(self, name: str) -> Array:
        return np.concatenate([latest.results[name] for latest in self._started()])

    def _place(self, replica: int) -> tuple[Swarm, int]:
        r = checked("replica", whole, replica, 0, self._replicas - 1)
        for latest in self._started():
            if r < len(latest.results["status"]):
                break
            r -= len(latest.results["status"])
        return latest.particles, r


def _table(inputs: Any, times: Any) -> InputTable | None:
    return None if times is None else checked_table(inputs, times)


def _no_rows(
    model: Signal, settings: Settings, horizon: Any, t0: Any, table: InputTable | None, form: Any
) -> DiscreteRows | ContinuousRows:
    rows = DiscreteRows(sees_record(model), None if needs_data(model) else 0, t0, table)
    if (form := arguments.checked_form(model, form)) not in FORMS:
        if horizon is not None:
            raise SettingsError("horizon", f"has no meaning for {type(model).__name__}; leave it out")
        return ContinuousRows(rows, form, 1.0, None, 1) if form else rows
    if arguments.checked_horizon(horizon) is None and (settings.M or not needs_data(model)):
        raise SettingsError("horizon", "is missing; M = 100 with horizon = 1 gives steps of length 0.01")
    if not needs_data(model):
        rows = replace(rows, t0=0.0 if t0 is None else t0)
    elif not sees_record(model):
        rows = replace(rows, columns=observed_columns(bound(model, _blank(model))))
    moves = settings.substeps if settings.method == "zakai" else 1
    return ContinuousRows(rows, form, float(horizon or 1.0), settings.M and settings.M * moves, moves)


def _blank(model: Signal) -> Record:
    """One row at which nothing is observed."""
    return Record(np.full((1, int(needs_data(model))), np.nan))

"""Carry out a task. This runs on the workers, and touches no file."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from bips_core.engine.estimates import statistic_names
from bips_core.errors import ModelError, NoExactAnswer, SettingsError
from bips_core.exact.answers import Answer, Answers, mesh_allowance, require_known
from bips_core.exact.reference import reference_runs
from bips_core.interface.binding import bound
from bips_core.interface.model import Signal
from bips_core.interface.observation_density import likelihood_fault
from bips_core.interface.probe import check_conduct, sample_states
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.methods.blocks import blocks_of, overlap
from bips_core.methods.continuous.weights import noise_log_likelihood
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.compiled import cpu_clock
from bips_core.numerics.rng import keyed_rng
from bips_core.settings import Output, Settings
from bips_core.simulation import block_records, simulate
from sweeps.spec.products import PRODUCTS
from sweeps.spec.values import canonical
from sweeps.work.hardware import cpu_kind, one_thread
from sweeps.work.jobs import Job, Report, Result, Task
from sweeps.work.series import own_output, spread

if TYPE_CHECKING:
    from bips_core.theory import DiscreteAnswers


def run_task(task: Task) -> list[Report]:
    runner, reports = JobRunner(task), []
    for job in task.jobs:
        cpu_started, started = cpu_clock(), _wall_clock()
        with one_thread(), np.errstate(all="ignore"):
            results = runner.results(job)
        reports.append(Report(results, cpu_clock() - cpu_started, _wall_clock() - started, cpu_kind()))
    return reports


def _wall_clock() -> float:
    """Like `cpu_clock`, it stands still while kernels compile."""
    return time.perf_counter() - (time.thread_time() - cpu_clock())


def error_text(error: BaseException) -> str:
    """Never empty, since an empty error means success."""
    speaks_for_itself = isinstance(error, ModelError | SettingsError) and str(error)
    return str(error) if speaks_for_itself else f"{type(error).__name__}: {error}".removesuffix(": ")


class JobRunner:
    """Keeps what the jobs of one task share: the latest model, and theory's work on it."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._latest: dict[str, tuple[Any, Any]] = {}
        self._filters: dict[Any, Answer] = {}

    def results(self, job: Job) -> list[Result]:
        try:
            result = getattr(self, f"_{job.product}")(job)
            series = self.task.series.get(job.record)
            return [result if series is None else spread(result, job.product, series[1])]
        except (Exception, SystemExit) as error:
            if isinstance(error, NoExactAnswer) and PRODUCTS[job.product].described:
                return [Result(job.rows, method=f"none: {error}")]
            blocks = list(blocks_of(job.cell.settings, job.rows)) if job.product == "replicas" else [job.rows]
            if len(blocks) == 1:
                where = f" (in the series {self.task.series[job.record][0]})" if self.task.series else ""
                return [Result(job.rows, error=error_text(error) + where)]
        # Which replicas fail must not depend on how they were cut into jobs.
        jobs = [replace(job, rows=overlap(block, job.rows)) for block in blocks]
        return [result for each in jobs for result in self.results(each)]

    def _replicas(self, job: Job) -> Result:
        recorded = run_replicas(*self._cell(job), self._key(job), job.rows)
        return Result(job.rows, recorded.arrays, recorded.clouds)

    def _records(self, job: Job) -> Result:
        model, shape = self._model(job), self.task.records[job.record]
        size = block_records(model, shape)
        first, skipped = divmod(job.rows.start, size)
        blocks = range(first, job.rows[-1] // size + 1)
        streams = (keyed_rng(self.task.seed, "records", block) for block in blocks)
        parts = [simulate(model, rng, size, shape) for rng in streams]
        observations, signal = map(np.concatenate, zip(*parts, strict=True))
        kept = slice(skipped, skipped + len(job.rows))
        arrays = {"observations": observations[kept], "signal": signal[kept]}
        if shape.context and (inputs := shape.context.table) is not None:
            arrays["data_inputs"] = np.broadcast_to(inputs, (len(job.rows), *inputs.shape))
        return Result(job.rows, arrays)

    def _reference(self, job: Job) -> Result:
        key = ("reference", self._key(job))
        return _as_result(job, reference_runs(*self._cell(job), key, self.task.reference_replicas))

    def _likelihood_test(self, job: Job) -> Result:
        if job.record and not self.task.series:  # simulated records all have the steps of the first
            return Result(job.rows)
        fault = likelihood_fault(self._model(job), self.task.records[job.record])
        excess, text = fault or (0.0, "")
        where = f" (at {job.cell})" * bool(fault and job.cell.labels)
        return Result(job.rows, {"likelihood_excess": np.array([excess])}, method=text + where)

    def _noise(self, job: Job) -> Result:
        record = cast(ContinuousRecord, self.task.records[job.record])
        logs = noise_log_likelihood(self._model(job), record, np.array(self._output(job).times))
        return _as_result(job, Answer({"noise_log_likelihood": logs}, ""))

    def _exact(self, job: Job) -> Result:
        from bips_core.theory.forecasts import with_forecast

        problem = self._model(job), self.task.records[job.record], self._output(job)
        answer = with_forecast(self._answers(job).exact(), *problem)
        if self.task.has_density and not (job.record or any(job.place)):  # only the first is drawn
            from bips_core.theory.densities import with_quantiles

            answer = with_quantiles(answer, *problem)
        return _as_result(job, answer)

    def _limits(self, job: Job) -> Result:
        return _as_result(job, self._answers(job).limits(self._settings_at_any_size(job)))

    def _if_ordered(self, job: Job) -> Result:
        answers = cast("DiscreteAnswers", self._answers(job))
        return _as_result(job, answers.if_ordered(self._settings_at_any_size(job)))

    def _tails(self, job: Job) -> Result:
        return _as_result(job, self._answers(job).at_size(self._settings(job)))

    def _discretised(self, job: Job) -> Result:
        key = (self._key(job), job.cell.settings.replace(N=0, period=1))  # it is the same for every N
        if key not in self._filters:
            answers, settings = self._answers(job), self._settings(job)
            is_own = settings.has_own_method and settings.M
            self._filters[key] = mesh_allowance(answers, settings.M) if is_own else answers.at_size(settings)
        return _as_result(job, self._filters[key])

    def _cell(self, job: Job) -> tuple[Signal, Record, Settings, Output, int]:
        """What replicas are run from, with the seed."""
        task, settings = self.task, self._settings(job)
        return self._model(job), task.records[job.record], settings, self._output(job), task.seed

    def _key(self, job: Job) -> tuple[str, str, int | str]:
        """One of several series goes by its name, so that the others have no bearing on its bits."""
        record = self.task.series[job.record][0] if self.task.series else job.record
        return canonical(self.task.model.parameters(job.cell.changes)), canonical(job.cell.start), record

    def _output(self, job: Job) -> Output:
        series = self.task.series.get(job.record)
        return self.task.output if series is None else own_output(self.task.output, series[1])

    def _model(self, job: Job) -> Signal:
        model = self._kept("model", job.cell.changes, lambda: self._tried_model(job))
        record = self.task.records[job.record]
        return self._kept("bound", (job.cell.changes, job.record), lambda: bound(model, record))

    def _tried_model(self, job: Job) -> Signal:
        """A swept model is first run here, not on the driver, so one that crashes costs only its cell."""
        model = bound(self.task.model.build(job.cell.changes), self.task.records[job.record])
        names = statistic_names(model, self.task.output, sample_states(model))
        if names != self.task.statistics:
            raise ModelError(f"a swept parameter may not change the statistics, but they are now {names}")
        if job.product != "records":
            check_conduct(model, self.task.records[job.record])
        return model

    def _settings(self, job: Job) -> Settings:
        if job.cell.start is None:
            return job.cell.settings
        start = self.task.model.build(job.cell.changes | job.cell.start)
        start = bound(start, self.task.records[job.record], mover=self._model(job))
        return job.cell.settings.replace(start=start)

    def _settings_at_any_size(self, job: Job) -> Settings:
        require_known(job.cell.settings)
        if job.cell.follows_N and "N" not in job.cell.labels:
            raise NoExactAnswer("a rule makes an option change with N")
        return self._settings(job)

    def _answers(self, job: Job) -> Answers:
        from bips_core.theory import answers_for

        model, record = self._model(job), self.task.records[job.record]
        return self._kept(
            "answers", (job.cell.changes, job.record), lambda: answers_for(model, record, self._output(job))
        )

    def _kept(self, name: str, key: Any, make: Callable[[], Any]) -> Any:
        if name not in self._latest or self._latest[name][0] != key:
            self._latest[name] = key, make()
        return self._latest[name][1]


def _as_result(job: Job, answer: Answer) -> Result:
    arrays = {name: np.asarray(array)[None] for name, array in answer.arrays.items()}
    return Result(job.rows, arrays, method=answer.method)

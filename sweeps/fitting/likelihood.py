"""The likelihood as a function of many points, which are cut into tasks for the workers."""

import hashlib
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from cluster import Failure, Pool
from cluster.pool import SynchronousPool
from sweeps.errors import SweepError
from sweeps.fitting.journal import Journal
from sweeps.fitting.problem import FitProblem
from sweeps.fitting.worker import FitTask, PointEstimates, PointStatus, estimate
from sweeps.work.dispatch import SHORTEST_SECONDS, TASK_SECONDS
from sweeps.work.execution import PATIENCE_SECONDS, Execution
from sweeps.work.limits import check_memory
from sweeps.work.progress import progress_for


class OutOfTime(Exception):
    """The next task would pass the budget."""


class LikelihoodEstimator(Execution):
    """Each call is a round. A point's stream depends on the seed, the round's number and its place there.

    So every estimate is fresh, and none depends on the workers. All are written to the journal, and a fit
    resumes by starting again and reading from there the rounds that it has already run.
    """

    def __init__(
        self, problem: FitProblem, where: dict[str, Any], journal: Journal, budget: float, progress: bool
    ) -> None:
        super().__init__(where)
        self.problem, self.journal, self.rounds = problem, journal, 0
        self.deadline = self.cpu_clock() + budget
        self.outcomes: Counter[int] = Counter()
        self.refusal, self.stage = "", ""
        self._shown = self.enter_context(progress_for(1.0, progress))
        self._is_quiet, self._stage_end, self._share_of_point = not progress, 0.0, 0.0
        self._seconds: dict[tuple[int, bool], float] = {}  # for a point, by N and whether it is exact
        self._seconds_here = 0.0

    def begin(self, stage: str, until: float, points: float) -> None:
        """Announce a stage that should take the progress bar to `until`, in about so many points."""
        self._shown.advance(max(self._stage_end - self._shown.done, 0.0))
        self.stage, self._stage_end = stage, until
        self._share_of_point = (until - self._shown.done) / points
        if not self._is_quiet:
            self._shown.say(f"{stage[0].upper()}{stage[1:]}")

    def __call__(self, values: Array, N: int, exact: bool = False) -> Array:
        """A log-likelihood for each row of `values`."""
        self.rounds += 1
        name = hashlib.sha256(repr((self.rounds, N, exact)).encode() + values.tobytes()).hexdigest()[:24]
        found, outcomes = np.full(len(values), np.nan), np.zeros(len(values), int)

        def take(first: int, estimates: PointEstimates) -> None:
            places = slice(first, first + len(estimates.outcomes))
            found[places], outcomes[places] = estimates.log_likelihoods, estimates.outcomes
            self.refusal = self.refusal or estimates.refusal
            work = self._share_of_point * len(estimates.outcomes)
            self._shown.advance(max(min(work, self._stage_end - self._shown.done), 0.0))

        for first, estimates in self.journal.of(name):
            take(first, estimates)
        while np.isnan(found).any():
            with closing(self._stream(values, np.isnan(found), N, exact)) as stream:
                for first, estimates in stream:
                    self.journal.add(name, first, estimates)
                    take(first, estimates)
        self.outcomes.update(outcomes.tolist())
        return found

    def _stream(
        self, values: Array, pending: Array, N: int, exact: bool
    ) -> Generator[tuple[int, PointEstimates], None, None]:
        """Yield the first place and the estimates of each task, until none is pending or the pool changes."""
        problem, sweep, pool = self.problem, self.problem.sweep, self._best_pool()
        is_here, promised, errors = isinstance(pool, SynchronousPool), dict[int, float](), dict[int, str]()
        if (N, exact) not in self._seconds:
            check_memory(problem.sweep_at(N), pool.memory)
        records = {series.name: series.record for series in sweep.records.series}
        task = partial(
            FitTask, sweep.seed, sweep.model, problem.priors.names, records, problem.settings(N), exact
        )
        spent = False

        def next_task() -> FitTask | None:
            nonlocal spent
            if errors or not pending.any() or self._workers_would_pay():
                return None
            each, left = (
                self._seconds.get((N, exact)),
                self.deadline - self.cpu_clock() - sum(promised.values()),
            )
            size = 1  # until a point has been timed
            if each:
                seconds = min(max(each * len(values) / (2 * pool.slots), SHORTEST_SECONDS), TASK_SECONDS)
                size = max(1, int(min(seconds, left / 2) / each))
            if spent := left <= (each or 0.0):
                return None
            first = int(pending.argmax())
            size = int(np.append(pending[first : first + size], False).argmin())
            pending[first : first + size], promised[first] = False, size * (each or 0.0)
            return task(self.rounds, first, values[first : first + size])

        with closing(pool.stream(estimate, next_task)) as stream:
            for outcomes in stream:
                for done, outcome in outcomes:
                    del promised[done.first]
                    if isinstance(outcome, Failure):
                        errors[done.first] = f"in a filter with N = {N:,}: {outcome.error}"
                        continue
                    if outcome.error:
                        errors[done.first] = f"{outcome.error}\n  {_ADVICE}"
                    self._seconds[N, exact] = max(outcome.cpu_seconds / len(done.values), 1e-5)
                    self._seconds_here += outcome.cpu_seconds * is_here
                    self._seconds_elsewhere += outcome.cpu_seconds * (not is_here)
                    yield done.first, outcome
        if errors:
            raise SweepError(f"the fit stopped {errors[min(errors)]}")
        if spent and pending.any():
            raise OutOfTime

    def _workers_would_pay(self) -> bool:
        """Unless it is told where to run, a fit begins without workers, which take some seconds to start."""
        is_long = self._seconds_here > PATIENCE_SECONDS
        return self._pool is None and is_long and self.deadline - self.cpu_clock() > 4 * PATIENCE_SECONDS

    def _best_pool(self) -> Pool:
        is_chosen = any(choice is not None for choice in self._where.values())
        return (
            self._connected() if self._pool or is_chosen or self._workers_would_pay() else SynchronousPool()
        )

    def counts(self) -> dict[str, int]:
        """Of the points so far."""
        zeros = {"refused": self.outcomes[PointStatus.REFUSED], "died": self.outcomes[PointStatus.DIED]}
        return {"evaluations": self.outcomes.total()} | zeros


_ADVICE = (
    "If these values are impossible, narrow the prior, or raise a ValueError for them where the model is"
    " made, as in __post_init__."
)

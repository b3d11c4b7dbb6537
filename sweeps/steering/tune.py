"""`bips tune`: from a spec and a target to a setting that has been run and confirmed."""

import math
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.advice.target import Target, each_series_note
from analysis.text import printable
from sweeps.errors import InputError, SweepError
from sweeps.running import load, open_run
from sweeps.spec.reading import SpecLike
from sweeps.spec.sweep import Sweep
from sweeps.steering.candidate import PILOT, Candidate, Stopped, each_record, is_quasi_random
from sweeps.steering.growth import GrowingRun, checked_seconds, one_cell, with_N
from sweeps.steering.ranking import ranking
from sweeps.store.store import ASKED, existing_root

_RESERVE = 1.5  # times the cost of confirming the leader, which no rival may spend


def tune(
    spec: SpecLike,
    store: str | os.PathLike[str] | None,
    where: dict[str, Any],
    target: tuple[Any, Any, str | None, Any],
    budget: float,
    say: Callable[[str], None],
) -> pd.DataFrame:
    """A row for each setting. `target` is as in `Target.given`, and `say` is told of each run."""
    budget = checked_seconds(budget, "budget")
    with _refusing():
        goal = Target.given(*target)
    if not 1e-200 < goal.square < 1e200:
        raise InputError("the target is too small or too large to be worked with")
    with tempfile.TemporaryDirectory(prefix="bips-tune-") as folder:
        sweep, path = load(spec, Path(folder, "runs.zarr") if store is None else store)
        if (held := existing_root(path)) and held.attrs.get(ASKED) != 0:
            raise InputError(f"{path} holds an ordinary sweep; give tune a store of its own, or none")
        with open_run(_pilot(sweep), path, where, on_demand=True) as opened:
            run = GrowingRun(opened)
            started, sweep = run.cpu_clock(), opened.sweep
            with _refusing():
                results = goal.of(run.dataset())
            opened.complete(retry_failed=True, deadline=started + budget)
            if error := run.first_error():
                raise SweepError(f"the pilot failed: {error}")

            problems = defaultdict(list)
            poses = [k for k, axis in enumerate(sweep.axes) if axis.is_parameter or axis.key == "start"]
            for position in np.ndindex(results.shape):
                labels = results.where(dict(zip(results.dims[1:], position[1:], strict=True)))
                candidate = Candidate(run, one_cell(sweep, position), labels, goal, say)
                problems[tuple(position[k] for k in poses)].append(candidate)
            for k, candidates in enumerate(problems.values()):
                now = run.cpu_clock()
                _race(candidates, now + (started + budget - now) / (len(problems) - k))
            table = ranking(list(problems.values()), each_series_note(results))
            table.attrs |= {"statistic": results.statistics[0], "time": results.times[0]}
            table.attrs["cpu_seconds"] = run.cpu_clock() - started
            return table


def _pilot(sweep: Sweep) -> Sweep:
    """At the spec's smallest N. Clouds would only fill the disk."""
    N = min(sweep.axes[0].values)
    N = 2 ** math.ceil(math.log2(N)) if is_quasi_random(sweep) else N
    output = sweep.output.replace(clouds=())
    return replace(with_N(sweep, [N]), replicas=each_record(sweep, PILOT), output=output)


def _race(candidates: list[Candidate], deadline: float) -> None:
    """Until one is confirmed or all have stopped. One that cannot win comes back if those ahead stop."""
    for candidate in candidates:
        candidate.deadline = deadline
        with _stopping(candidate):
            candidate.try_out(candidate.setting.axes[0].values[0], PILOT)
    while not any(candidate.confirmed for candidate in candidates):
        trials = {}
        for candidate in (c for c in candidates if not c.stopped):
            with _stopping(candidate):
                trials[candidate] = candidate.next_trial()
        if not trials:
            return
        bar = min(candidate.forecast.seconds[2] for candidate in trials)
        rivals = [candidate for candidate in trials if candidate.forecast.seconds[0] <= bar] or list(trials)
        leader = min((c for c in rivals if c.is_placed), key=lambda c: c.forecast.seconds[1], default=None)
        costs = {rival: rival.cost(*trial) for rival in rivals if (trial := trials[rival])}
        chosen = min(costs, key=costs.__getitem__, default=None)
        if leader and (not chosen or costs[chosen] + _RESERVE * leader.confirming_seconds > leader.left):
            with _stopping(leader):
                leader.confirm()
        elif chosen and (trial := trials[chosen]):
            with _stopping(chosen):
                chosen.try_out(*trial)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(printable(error)) from None


@contextmanager
def _stopping(candidate: Candidate) -> Iterator[None]:
    try:
        yield
    except Stopped as reason:
        candidate.stopped = str(reason)

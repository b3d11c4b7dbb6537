"""`bips tune`: from a spec and a target to a setting that has been run and confirmed."""

import math
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.advice.target import Target, each_series_note
from analysis.text import printable
from sweeps.errors import InputError
from sweeps.running import load, open_run
from sweeps.spec.reading import SpecLike
from sweeps.spec.sweep import Sweep
from sweeps.steering.candidate import PILOT, each_record, is_quasi_random
from sweeps.steering.growth import GrowingRun, checked_seconds, with_N
from sweeps.steering.race import Race
from sweeps.steering.ranking import ranking
from sweeps.store.store import ASKED, existing_root

_LEAST_SHARE = 3.0  # CPU seconds for a point of the parameters: better some confirmed than all begun


def tune(
    spec: SpecLike,
    store: str | os.PathLike[str] | None,
    where: dict[str, Any],
    target: tuple[Any, Any, str | None, Any],
    budget: float,
    say: Callable[[str], None],
    overwrite: bool = False,
) -> pd.DataFrame:
    """A row for each setting. `target` is as in `Target.given`, and `say` is told of each run."""
    budget = checked_seconds(budget, "budget")
    with _refusing():
        goal = Target.given(*target)
    if not 1e-200 < goal.square < 1e200:
        raise InputError("the target is too small or too large to be worked with")
    with tempfile.TemporaryDirectory(prefix="bips-tune-") as folder:
        started = time.process_time()
        sweep, path = load(spec, Path(folder, "runs.zarr") if store is None else store, replicas=PILOT)
        if (held := existing_root(path)) and held.attrs.get(ASKED) != 0:
            raise InputError(f"{path} holds an ordinary sweep; give tune a store of its own, or none")
        arguments = zip(
            ("rmse", "loglik_variance", "statistic", "time", "budget"), (*target, budget), strict=True
        )
        sweep = replace(_pilot(sweep), tuning={name: value for name, value in arguments if value is not None})
        with open_run(sweep, path, where, overwrite=overwrite, on_demand=True) as opened:
            run = GrowingRun(opened)
            sweep = opened.sweep
            with _refusing():
                results = goal.of(run.dataset())
            poses = [k for k, axis in enumerate(sweep.axes) if axis.is_parameter or axis.key == "start"]
            problems = list(np.ndindex(*(results.shape[k] for k in poses)))
            races = []
            for k, problem in enumerate(problems):
                race = Race(run, sweep, dict(zip(poses, problem, strict=True)), results, goal, say)
                left = started + budget - run.cpu_clock()
                share = max(left / (len(problems) - k), min(left, _LEAST_SHARE))
                race.run_until(run.cpu_clock() + share)
                races.append(race)
            faulty_code = {piece: reason for race in races for piece, reason in race.faulty_code.items()}
            for race in races if faulty_code else ():
                race.exclude(faulty_code)
                race.run_until(started + budget)
            table = ranking([race.candidates for race in races], each_series_note(results))
            table.attrs |= {"statistic": results.statistics[0], "time": results.times[0]}
            table.attrs["cpu_seconds"] = run.cpu_clock() - started
            return table


def _pilot(sweep: Sweep) -> Sweep:
    """At the spec's smallest N. Clouds would only fill the disk."""
    N = min(sweep.axes[0].values)
    N = 2 ** math.ceil(math.log2(N)) if is_quasi_random(sweep) else N
    output = sweep.output.replace(clouds=())
    return replace(with_N(sweep, [N]), replicas=each_record(sweep, PILOT), output=output)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(printable(error)) from None

"""`bips run --decide`: add replicas where they would settle a verdict, in a few rounds."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.advice.needs import LEAST_CHANCE, Need, OpenReason, needs_of, replicas_run
from analysis.claims.verdicts import Check
from analysis.data.sweep import Sweep as Results
from analysis.estimates.cost import measured_seconds
from bips_core.numerics.arrays import Array
from sweeps.errors import InputError
from sweeps.running import Outcome, open_run
from sweeps.spec.sweep import Sweep
from sweeps.steering import allocation
from sweeps.steering.growth import GrowingRun, Position, checked_seconds

# Of the CPU time that is left, the share that each round may spend. The first keep some back, since a second
# try at a cheap check is worth more than a first at a dear one.
ROUNDS = (1 / 2, 2 / 3, 1, 1, 1, 1, 1, 1)
_LOADED_BYTES = 2**26  # a dataset up to this size is read once for all the checks
_TO_GIVE_UP = 2000  # replicas that a cell should have before its checks are given up, if they are cheap
_LEAST_ROUND = 1 / 4  # of the time of a look, for a further round to be worth one
_LOOKS_A_ROUND = 3  # a round that would cost less than so many looks is not worth keeping time back for


@dataclass(frozen=True)
class Decision:
    before: list[Check]
    after: list[Check]
    needs: list[Need]  # of the checks that are not firm
    added: Array  # replicas, in each cell
    rounds: int
    seconds: float  # spent
    seconds_wanted: float  # for the needs that lack nothing else
    ceiling: int


def checked_budget(sweep: Sweep, seconds: Any) -> float:
    if sweep.part:
        raise InputError("decide: a part has no verdicts; merge the parts, and decide on the whole store")
    return checked_seconds(seconds, "decide")


def run_and_decide(
    sweep: Sweep, path: Path, where: dict[str, Any], seconds: float, *, retry_failed: bool, **options: bool
) -> tuple[Outcome, Decision | None]:
    """There is no decision if the spec's own replicas fail. `options` are those of `open_run`."""
    seconds = checked_budget(sweep, seconds)
    with open_run(sweep, path, where, **options) as run:
        growing = GrowingRun(run)
        if retry_failed:
            growing.failure(forget=True)
        outcome = run.complete()
        decision = None if growing.failure() else settle(growing, seconds)
        return replace(outcome, failure=growing.failure()), decision


def settle(run: GrowingRun, seconds: float) -> Decision:
    started, ceiling, correction = run.cpu_clock(), run.ceiling, 1.0
    run.hold_results()
    look = first = _InterimAnalysis(run, ceiling)
    rounds = 0
    for share in ROUNDS:
        deadline = started + seconds - look.seconds  # the last look has to be paid for too
        left, costs = deadline - run.cpu_clock(), correction * look.costs
        if left <= (_LEAST_ROUND * look.seconds if rounds else 0) or run.failure():
            break
        if (1 - share) * left > _LOOKS_A_ROUND * look.seconds:
            left *= share
        counts = allocation.afforded(look.open, look.counts, costs, look.wanted, left, seconds / LEAST_CHANCE)
        if not (counts > look.counts).any():
            break
        grown, began = np.flatnonzero(counts > look.counts).tolist(), run.cpu_clock()
        run.add({look.position(cell): int(np.ceil(counts[cell])) for cell in grown}, deadline)
        spent, previous, look = run.cpu_clock() - began, look, _InterimAnalysis(run, ceiling)
        if (foreseen := (look.counts - previous.counts) @ previous.costs) > look.seconds:
            correction = (spent + max(look.seconds - previous.seconds, 0)) / foreseen
        rounds += 1
    added = np.rint((look.counts - first.counts) * look.records).astype(int)
    wanted = correction * float((look.wanted - look.counts) @ look.costs) + 2 * look.seconds
    return Decision(
        first.checks, look.checks, look.needs, added, rounds, run.cpu_clock() - started, wanted, ceiling
    )


class _InterimAnalysis:
    """The verdicts as they stand, and the replicas that would settle more. Cells go by flat positions."""

    def __init__(self, run: GrowingRun, ceiling: int) -> None:
        started, ds = run.cpu_clock(), run.dataset()
        results = Results(ds.load() if ds.nbytes <= _LOADED_BYTES else ds)
        self.shape, self.records, self.counts = results.shape, results.records, replicas_run(results)
        self.checks, self.needs = needs_of(results, ceiling)
        each = measured_seconds(results).isel(quantile=1).set_dims(results.sizes).values.ravel()
        each = np.where(np.isnan(each), np.fmax.reduce(each, initial=0.0), each)
        self.costs = results.records * (each + run.storing_seconds)
        self.open = [need for need in self.needs if need.obstacle is OpenReason.BUDGET]
        enough, spare = min(_TO_GIVE_UP // self.records, ceiling), run.cpu_clock() - started
        self.open += allocation.second_opinions(self.needs, self.counts, self.costs, enough, spare)
        self.wanted = allocation.needed(self.open, self.counts, self.costs, ceiling)
        self.seconds = run.cpu_clock() - started

    def position(self, cell: int) -> Position:
        return tuple(map(int, np.unravel_index(cell, self.shape)))

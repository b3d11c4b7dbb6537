"""One setting that `bips tune` tries: its runs so far, the next one, and its confirmation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from analysis.advice.measuring import LARGER, Measurement, measure
from analysis.advice.parts import floor_in_words
from analysis.advice.search import AIM, Forecast, forecast, seconds_of
from analysis.advice.target import Target
from analysis.text import describe, measurement
from bips_core.settings import Output
from sweeps.errors import InputError
from sweeps.spec.sweep import Sweep
from sweeps.spec.trials import blamed, check_cells
from sweeps.steering.growth import GrowingRun, with_N
from sweeps.units import duration_text
from sweeps.work import limits

TOLERANCE = 1.1  # of the target: the error of a confirmed setting is surely no larger
# Replicas over all records: of a pilot, and the fewest that confirm, without and with a doubt.
PILOT, _FEWEST, _FEWEST_IN_DOUBT = 100, 400, 4000
_FEWEST_A_RECORD = 4
_SURE, _PLANNED = 3.1, 3.9  # standard errors below the tolerance: to confirm, and to plan for
_SAME, _CLOSE, _NEARBY, _LONGEST_STEP = 1.2, 1.5, 4, 10  # factors of N
_MOST_RUNS = 24


class Stopped(Exception):
    """A setting cannot go on. Its text says why."""


def each_record(sweep: Sweep, replicas: float) -> int:
    return max(math.ceil(replicas / sweep.records.count), _FEWEST_A_RECORD)


def is_quasi_random(sweep: Sweep) -> bool:
    return "sqmc" in sweep.values_of("sampling")


class Candidate:
    """It sees only the replicas that it has asked for, so a store that holds more changes no result."""

    forecast: Forecast

    def __init__(
        self, run: GrowingRun, setting: Sweep, where: dict[str, Any], goal: Target, say: Callable[[str], None]
    ) -> None:
        """`setting` has one cell, whose N is the pilot's."""
        self.run, self.setting, self.where, self.goal, self.say = run, setting, where, goal, say
        self.found: list[Measurement] = []
        self.confirmed: Measurement | None = None
        self.stopped = ""  # the reason
        self.is_accused = False  # by the checks of all the settings' runs
        self.caution = ""  # that nothing checks the user's code that it runs
        self.deadline = math.inf  # on the run's CPU clock
        self.seen: dict[int, int] = {}  # replicas of each record, by N
        self._missed: list[int] = []  # each N that fresh replicas have refuted

    @property
    def left(self) -> float:
        return self.deadline - self.run.cpu_clock()

    @property
    def is_placed(self) -> bool:
        """Whether it has been run at about the N that it needs."""
        return bool(self._within(_CLOSE))

    @property
    def confirming_seconds(self) -> float:
        N = self.forecast.N[1]
        return self.cost(N, self._replicas_to_confirm(self.goal.times(AIM), _PLANNED), confirming=True)

    def cost(self, N: int, replicas: float, confirming: bool = False) -> float:
        runs = 2 if confirming and self.found[-1].lacks_truth else 1
        replicas = each_record(self.setting, replicas) * self.setting.records.count
        return replicas * (runs * seconds_of(self.found, N) + self.run.storing_seconds)

    def next_trial(self) -> tuple[int, int] | None:
        """An N and its replicas; None if only the confirmation is left. Raises if that is out of reach."""
        top, N = max(self.found, key=lambda m: m.N), self.forecast.N[1]
        if top.floor >= self.goal.square:
            mesh = next((key for key in ("M", "substeps") if key in self.where), "")
            raise Stopped(floor_in_words(self.goal.as_given(top.floor), mesh))
        if len(self.found) >= _MOST_RUNS:
            raise Stopped(f"the error follows no steady course in {_MOST_RUNS} runs; {self.latest}")
        enough = self._replicas_for(2.0, self.goal.times(AIM), _PLANNED, _FEWEST)
        if self.is_placed:
            if self.confirming_seconds > self.left:
                raise Stopped(self._too_dear())
            half = self._replicas_to_confirm(self.goal.times(AIM), _PLANNED) // 2
            enough = min(self.run.ceiling, max(enough, half))
            is_known = any(m.replicas >= enough / 2 for m in self._within(_SAME))
            return None if is_known else (N, enough)
        nearest = min(self.found, key=lambda m: abs(math.log(m.N / N))).N
        N = min(max(N, nearest // _LONGEST_STEP), nearest * _LONGEST_STEP)
        N = 1 << N.bit_length() - 1 if is_quasi_random(self.setting) else N
        # Far from the limit an error may fall suddenly, so the largest N that could be confirmed is tried.
        while self.cost(N, enough + PILOT, confirming=True) > self.left and top.N < N:
            N //= 2
        hopeless = self.forecast.seconds[0] * enough > self.left
        if hopeless or (N < _CLOSE * top.N and self.forecast.N[1] > top.N):
            raise Stopped(self._too_dear())
        return N, PILOT

    def try_out(self, N: int, replicas: int) -> None:
        self._note(measure(self._results(N, 0, each_record(self.setting, replicas)), self.goal))

    def confirm(self) -> None:
        """On replicas that no choice has rested on. They grow until the answer is sure, or is a miss."""
        N, goal = self.forecast.N[1], self.goal
        first, replicas = self.seen.get(N, 0), self._replicas_to_confirm(goal.times(AIM), _PLANNED)
        while True:
            each = each_record(self.setting, replicas)
            if first + each > self.run.ceiling:
                raise Stopped(f"rare, large errors leave it unsure; {self.latest}; try a smaller target")
            ds, larger = self._results(N, first, first + each), None
            if self.found[-1].lacks_truth:
                larger = self._results(LARGER * N, 0, each_record(self.setting, replicas / LARGER))
            self._note(found := measure(ds, goal, larger), "fresh ")
            if not (found.is_fair and found.measured <= goal.square):
                self._missed.append(N)
                self._foresee()
                return
            needed = self._replicas_to_confirm(found.measured, _SURE, N)
            if found.replicas >= needed and found.high <= goal.times(TOLERANCE):
                self.confirmed = found
                return
            replicas = max(self._replicas_to_confirm(found.measured, _PLANNED, N), found.replicas * 3 // 2)
            if (more := self.cost(N, replicas - found.replicas, confirming=True)) > self.left:
                raise Stopped(
                    f"out of budget: {self.latest}, and to be sure takes {duration_text(more)} more"
                )

    @property
    def latest(self) -> str:
        found = self.found[-1]
        doubt = f" and {found.doubt}" if found.doubt and found.is_fair else ""
        return f"at N = {found.N:,}, {self._in_words(found)}{doubt}"

    def _in_words(self, found: Measurement) -> str:
        if not found.is_fair:
            return "over 1% of the replicas died out or passed the cap"
        value, span = measurement(*map(self.goal.as_given, (found.measured, found.low, found.high)))
        name = "variance" if self.goal.is_variance else "error"
        return f"the {name} is {value}" + f" ({span})" * bool(span)

    def _out_of_time(self, N: int) -> str:
        return f"the budget ran out at N = {N:,}" + (f"; {self.latest}" if self.found else "")

    def _too_dear(self) -> str:
        if not (self.is_placed or self.forecast.has_limit):
            return f"out of reach within the budget: {self.latest}; the runs support no rate to forecast from"
        return (
            f"out of reach within the budget: {self.latest}; to confirm N = {self.forecast.N[1]:,}"
            f" takes about {duration_text(self.confirming_seconds)} of CPU time"
        )

    def _within(self, factor: float, N: int | None = None) -> list[Measurement]:
        N = N or self.forecast.N[1]
        return [m for m in self.found if m.is_fair and N / factor <= m.N <= N * factor]

    def _replicas_to_confirm(self, square: float, errors: float, N: int | None = None) -> int:
        """A sample that lacks its rare, large errors also looks precise, so its neighbours' tails count."""
        nearby = self._within(_NEARBY, N)
        in_doubt = any(m.doubt for m in self._within(_CLOSE, N))
        in_doubt |= any(not m.is_fair and (N or self.forecast.N[1]) <= _NEARBY * m.N for m in self.found)
        spread = max((m.spread for m in nearby), default=2.0)
        return self._replicas_for(spread, square, errors, _FEWEST_IN_DOUBT if in_doubt else _FEWEST)

    def _replicas_for(self, spread: float, square: float, errors: float, fewest: int) -> int:
        room = math.log(self.goal.times(TOLERANCE) / max(square, self.goal.square / 4))
        return max(fewest, math.ceil(spread * (errors / room) ** 2))

    def _note(self, found: Measurement, kind: str = "") -> None:
        if found.is_fair and not math.isfinite(found.measured):
            raise Stopped(f"at N = {found.N:,}, the replicas give no finite value at that time")
        self.found.append(found)
        self._foresee()
        run = describe(self.where | {"N": found.N})
        self.say(f"{run}: in {found.replicas:,} {kind}replicas {self._in_words(found)}")

    def _foresee(self) -> None:
        self.forecast = forecast(self.found, self._missed, self.goal, is_quasi_random(self.setting))

    def _results(self, N: int, first: int, stop: int) -> xr.Dataset:
        run, cell = self.run, with_N(self.setting, [N])
        if self.left <= 0 and not self.seen.get(N):
            raise Stopped(self._out_of_time(N))
        try:
            if not self.seen.get(N) and self.found:
                with blamed(""):
                    check_cells(replace(cell, output=Output(cell.output.times)))
                limits.check_memory(cell, run.memory)
            run.turn_to(cell)
            run.add({(0,) * len(cell.axes): stop}, self.deadline)
        except InputError as error:
            raise Stopped(f"N = {N:,} cannot be run: {error}") from None
        if failure := run.first_error():
            raise Stopped(f"N = {N:,} failed: {failure}")
        ds = run.dataset().isel(replica=slice(first, stop)).load()
        if not ds["status"].all():
            raise Stopped(self._out_of_time(N))
        self.seen[N] = max(stop, self.seen.get(N, 0))
        return ds

"""Search among the settings at one point of the model's parameters, until `bips tune` confirms one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
import xarray as xr

from analysis.advice import not_recommended
from analysis.advice.target import Target
from analysis.claims.accusations import accusations
from analysis.data.sweep import Sweep as Results
from analysis.text import describe
from sweeps.errors import SweepError
from sweeps.spec.sweep import Sweep
from sweeps.steering.candidate import PILOT, Candidate, Stopped, each_record
from sweeps.steering.growth import GrowingRun, narrowed, one_cell, with_N

_RESERVE = 1.5  # times the cost of confirming the leader, which no rival may spend
_REVIEWED = 400  # replicas of a cell, over all records, on which the checks are made
_CONTROL_GROWTH, _CONTROL_SHARE = 4, 0.25  # of N at each run of a control, and of the time left for it


class Race:
    def __init__(
        self,
        run: GrowingRun,
        sweep: Sweep,
        problem: Mapping[int, int],
        results: Results,
        goal: Target,
        say: Callable[[str], None],
    ) -> None:
        """`sweep` is the pilot and `results` its dataset. `problem` chooses the point, as in `narrowed`."""
        self.run, self.sweep, self.say = run, narrowed(sweep, problem), say
        self._places: dict[Candidate, dict[str, int]] = {}  # along the axes of this race's sweep, less N
        self._own_code: dict[Candidate, set[tuple[str, int]]] = {}
        self.faulty_code: dict[tuple[str, int], str] = {}  # both as in `Accusations.code`
        for position in map(tuple, np.argwhere(self.sweep.distinct(self.sweep.axes)).tolist()):
            cell = {dim: problem.get(k, position[k]) for k, dim in enumerate(results.dims) if k}
            candidate = Candidate(run, one_cell(self.sweep, position), results.where(cell), goal, say)
            self._places[candidate] = dict(zip(results.dims[1:], position[1:], strict=True))
            self._own_code[candidate] = results.own_code_at(cell)
        self.candidates = list(self._places)

    def run_until(self, deadline: float) -> None:
        """Until one is confirmed or all have stopped. One that cannot win comes back if those ahead stop."""
        for candidate in self.candidates:
            candidate.deadline = deadline
        if not any(candidate.seen or candidate.stopped for candidate in self.candidates):
            self._pilot(deadline)
        while not any(candidate.confirmed for candidate in self.candidates):
            trials = {}
            for candidate in (c for c in self.candidates if not c.stopped):
                with _stopping(candidate):
                    trials[candidate] = candidate.next_trial()
            if not trials:
                return
            bar = min(candidate.forecast.seconds[2] for candidate in trials)
            rivals = [c for c in trials if c.forecast.seconds[0] <= bar] or list(trials)
            leader = min(
                (c for c in rivals if c.is_placed), key=lambda c: c.forecast.seconds[1], default=None
            )
            costs = {rival: rival.cost(*trial) for rival in rivals if (trial := trials[rival])}
            chosen = min(costs, key=costs.__getitem__, default=None)
            if leader and (not chosen or costs[chosen] + _RESERVE * leader.confirming_seconds > leader.left):
                with _stopping(leader):
                    leader.confirm()
                if leader.confirmed:
                    self._cross_check(leader)
            elif chosen and (trial := trials[chosen]):
                with _stopping(chosen):
                    chosen.try_out(*trial)

    def exclude(self, faulty_code: Mapping[tuple[str, int], str]) -> None:
        """Stop the settings that run code which has been found wrong at another point."""
        for candidate, code in self._own_code.items():
            self._accuse(candidate, max((faulty_code.get(piece, "") for piece in code), default=""))

    def _pilot(self, deadline: float) -> None:
        if self.run.cpu_clock() < deadline:
            self.run.turn_to(self.sweep)
            self.run.run.complete(retry_failed=True, deadline=deadline)
            if error := self.run.first_error():
                raise SweepError(f"the pilot failed: {error}")
        for candidate in self.candidates:
            with _stopping(candidate):
                candidate.try_out(self.sweep.axes[0].values[0], PILOT)
        if any(self._own_code.values()):  # which may be seen to be wrong before time is spent on it
            self._review()

    def _cross_check(self, winner: Candidate) -> None:
        """If nothing checks the winner's own code, a setting without any is run at ever larger N."""
        self._review()
        controls = [c for c in self.candidates if c.found and not (self._own_code[c] or c.is_accused)]
        while controls and winner.caution and winner.confirmed:
            control, N = controls[0], _CONTROL_GROWTH * max(controls[0].seen)
            if not 0 < control.cost(N, PILOT) < _CONTROL_SHARE * control.left:
                return
            with suppress(Stopped):
                control.try_out(N, PILOT)
            if N not in control.seen:
                return
            self._review()

    def _review(self) -> None:
        """Stop the settings that a report on the runs so far would accuse."""
        if not (sizes := sorted({N for candidate in self.candidates for N in candidate.seen})):
            return
        self.run.turn_to(with_N(self.sweep, sizes))
        ds = self.run.dataset().isel(replica=slice(each_record(self.sweep, _REVIEWED)))
        seen = xr.zeros_like(ds["status"].variable.isel(record=0, replica=0), dtype=int)
        for candidate, place in self._places.items():
            seen[place] = [candidate.seen.get(N, 0) for N in sizes]
        ds["status"] = ds["status"].where(ds["replica"].variable < seen, 0)
        found = accusations(Results(ds))
        self.faulty_code |= found.code
        for candidate, place in self._places.items():
            candidate.caution = found.caution(place)
            self._accuse(candidate, found.against(place))

    def _accuse(self, candidate: Candidate, reason: str) -> None:
        if reason and not candidate.is_accused:
            candidate.is_accused, candidate.confirmed = True, None
            candidate.stopped = not_recommended(reason)
            self.say(f"{describe(candidate.where)}: {candidate.stopped}")


@contextmanager
def _stopping(candidate: Candidate) -> Iterator[None]:
    try:
        yield
    except Stopped as reason:
        candidate.stopped = str(reason)

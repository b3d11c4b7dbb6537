"""Finding where each step's filter lies, by a pilot run that scans the density far beyond its own draws."""

from dataclasses import dataclass, replace

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.densities import Densities
from bips_core.exact.discrete.lattice import log_sum
from bips_core.exact.discrete.window import FARTHEST, Window, window_over
from bips_core.numerics.arrays import Array

DEPTH = 28.0  # a window holds all states whose log-density is within this of the peak
_CORE_DEPTH = 4.5  # three standard deviations of a Gaussian
_MODE_DEPTH = 20.0  # lesser modes within this depth are in the core too, where the nodes are even
_SCAN, _PROBES, _NODES = 2048, 64, 48
_REACH = 7.6  # in ξ: a thousand times the spread of the pilot's draws
_HISTOGRAM_CELLS = 768


@dataclass(frozen=True)
class Pilot:
    """A rough filter."""

    states: Array
    log_masses: Array

    def quantiles(self, count: int) -> Array:
        reached = np.exp(self.log_masses - self.log_masses.max()).cumsum()
        return self.states[np.searchsorted(reached, np.arange(0.5, count) / count * reached[-1])]


def first_windows(densities: Densities) -> list[Window]:
    window, pilot = search(densities, 0, None) if densities.draws is None else _around_draws(densities)
    windows, starts = [window], [pilot.quantiles(8)]
    for t in range(1, densities.problem.steps):
        if t == 1:
            densities.check_transitions(starts * 2)  # a wrong density is best named before it misleads
        window, pilot = search(densities, t, pilot)
        windows.append(window)
        starts.append(pilot.quantiles(8))
    densities.check_transitions(starts)
    return windows


def search(densities: Densities, t: int, before: Pilot | None, depth: float = DEPTH) -> tuple[Window, Pilot]:
    """Step t's window and rough filter, from the filter before it."""
    drawn = densities.first_sample[:512] if before is None else densities.move(t, before.quantiles(512))
    low, middle, high = np.sort(drawn)[[64, 256, 448]]
    scan = Window(middle, (high - low) / 2, -_REACH, _REACH, _SCAN)
    for _ in range(24):
        if not scan.scale > 1e-11 * abs(scan.centre):
            break
        predicted = _log_predicted(densities, t, before, scan)
        weighted = predicted + densities.problem.log_potential(t, scan.nodes)
        if weighted.max() == -np.inf:
            raise NoExactAnswer(f"no state was found that has a positive likelihood at step {t}")
        core, (first, last) = _span(weighted, _CORE_DEPTH, _MODE_DEPTH), _span(weighted, depth)
        if densities.problem.predicted:
            first, last = min(first, _span(predicted, depth)[0]), max(last, _span(predicted, depth)[1])
        below, above = first == 0 and scan.low > -FARTHEST, last == _SCAN - 1 and scan.high < FARTHEST
        if below or above:
            scan = scan.widened(3.0 * below, 3.0 * above).resized(_SCAN)
            continue
        ends = _bounds(scan, first, last)
        if core[1] - core[0] >= 24:
            window = _closed(densities, t, window_over(_bounds(scan, *core), ends, _NODES))
            return window, _thinned(scan, weighted, first, last)
        scan = window_over(_bounds(scan, *core), ends, _SCAN)
    raise NoExactAnswer(f"the filter at step {t} is too narrow or too far out for a grid")


def _log_predicted(densities: Densities, t: int, before: Pilot | None, scan: Window) -> Array:
    """The predictor is costly and smooth, so it is interpolated; the likelihood may be sharp, and is not."""
    if before is None:
        return densities.log_initial(scan.nodes)
    for size in (_PROBES, _SCAN):
        probes = scan.resized(size)
        logs = log_sum(before.log_masses[:, None] + densities.log_transition(t, before.states, probes.nodes))
        if np.isfinite(logs).all():
            return np.interp(scan.coordinates, probes.coordinates, logs)
    return logs


def _span(logs: Array, depth: float, mode_depth: float = 0.0) -> tuple[int, int]:
    """The first and last place that is within `depth` of the highest, or is a mode within `mode_depth`.

    A narrow mode may fall between two places, so each is credited with the most that it could hide.
    """
    inner, sides = logs[1:-1], (logs[:-2], logs[2:])
    modes = (inner >= np.maximum(*sides)) & (inner > -np.inf)
    hidden = np.nan_to_num((inner - np.minimum(*sides))[modes] / 2, posinf=0.0)
    hopes = logs.copy()
    hopes[1:-1][modes] += hidden + max(0.0, mode_depth - depth)
    places = np.flatnonzero(hopes >= logs.max() - depth)
    return places[0], places[-1]


def _bounds(scan: Window, first: int, last: int) -> tuple[float, float]:
    """The states just outside a span."""
    return scan.state(scan.coordinates[first] - scan.spacing), scan.state(
        scan.coordinates[last] + scan.spacing
    )


def _thinned(scan: Window, logs: Array, first: int, last: int) -> Pilot:
    """Groups of neighbours, each with its whole mass at its heaviest place, so that no mode is lost."""
    group = -(-(last + 1 - first) // _PROBES)
    masses = np.full(group * _PROBES, -np.inf)
    masses[: last + 1 - first] = (logs + scan.log_widths)[first : last + 1]
    groups = masses.reshape(_PROBES, group)
    places, totals = first + group * np.arange(_PROBES) + groups.argmax(axis=1), log_sum(groups, axis=1)
    kept = totals > -np.inf
    return Pilot(scan.nodes[places[kept]], totals[kept] - totals.max())


def _closed(densities: Densities, t: int, window: Window) -> Window:
    """End the window exactly where the likelihood or the initial density drops to zero, if they do."""
    problem = densities.problem

    def possible(coordinates: Array) -> Array:
        x = window.state(coordinates)
        logs = np.zeros(len(x)) if problem.predicted else problem.log_potential(t, x)
        return (logs if t else logs + densities.log_initial(x)) > -np.inf

    ends = [window.low, window.high]
    closed = ~possible(np.array(ends))
    for side in np.flatnonzero(closed):
        inner = ends[1 - side]
        for _ in range(4):
            trials = np.linspace(ends[side], inner, _SCAN)
            place = max(1, int(possible(trials).argmax()))
            ends[side], inner = trials[place - 1], trials[place]
    return replace(window, low=ends[0], high=ends[1], closed=(bool(closed[0]), bool(closed[1])))


def _around_draws(densities: Densities) -> tuple[Window, Pilot]:
    """A first window for an initial law that is known only by a sample."""
    assert densities.draws is not None
    if densities.atoms is not None:
        window, states = Window(0.0, 1.0, -1.0, 1.0, len(densities.atoms)), densities.atoms
    else:
        x = densities.draws[0]
        low, *_, high = Pilot(x, densities.problem.log_potential(0, x)).quantiles(64)
        if not low < high:
            raise NoExactAnswer("too few initial draws fit the first observation; give initial_log_density")
        window = window_over((low, high), (densities.draws.min(), densities.draws.max()), _HISTOGRAM_CELLS)
        states = window.nodes
    logs = np.log(densities.initial_shares(window).mean(axis=0)) + densities.problem.log_potential(0, states)
    if logs.max() == -np.inf:
        raise NoExactAnswer("no initial state was found that has a positive likelihood")
    return replace(window, closed=(True, True)), Pilot(states, logs - logs.max())

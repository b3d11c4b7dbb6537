"""Widening and refining the windows until they hold all that any step's filter depends on.

Later observations, outliers above all, make a filter depend on the tails of earlier ones. So a step's window
must hold its smoothing law for every later horizon.
"""

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.densities import Densities
from bips_core.exact.discrete.grid import GridLattice, entries
from bips_core.exact.discrete.lattice import log_sum
from bips_core.exact.discrete.search import DEPTH, Pilot, first_windows, search
from bips_core.exact.discrete.window import Window
from bips_core.numerics.arrays import Array

MOST_NODES = 2048
_MOST_ENTRIES = 2e8  # in one pass, which takes some seconds
_TOTAL_ENTRIES = 1e9
_EDGE_MASS = 1e-10
_VARIANCE_EDGE_SHARE = 1e-6
# How far the sums over odd and over even nodes may disagree. For a Gaussian shape, both together then have
# about the fourth power of it as their error. Small windows are cheap to refine, so more is asked of them.
_IMBALANCE, _CHEAP_NODES = 0.01, 1000


def adapted_grid(densities: Densities) -> GridLattice:
    windows, work = first_windows(densities), 0
    for _ in range(60):
        work += entries(windows) + 5000 * len(windows)
        if entries(windows) > _MOST_ENTRIES or work > _TOTAL_ENTRIES:
            break
        lattice = GridLattice(densities, windows)
        windows = _improved(lattice)
        if windows == lattice.windows:
            windows = _with_missed_modes(lattice)
        if windows == lattice.windows:
            return lattice
    raise NoExactAnswer("a grid wide and fine enough for this model and these data would take too long")


def _improved(lattice: GridLattice) -> list[Window]:
    """One backward pass. `future` is the sum over later horizons of (smoothing law / filter)."""
    flow, steps = lattice.flow, len(lattice.windows)
    imbalances, open_ends = np.zeros(steps), np.zeros((steps, 2), bool)
    log_future = np.full(len(lattice.states[-1]), -np.inf)
    for t in reversed(range(steps)):
        log_filter, log_gain = flow.log_filter(t), np.logaddexp(0.0, log_future)
        laws = np.exp([log_filter, log_filter + log_gain - np.log(steps - t)])
        if lattice.problem.predicted:
            laws = np.vstack([laws, np.exp(flow.log_predicted[t])])
        open_ends[t] = laws[:, [0, -1]].max(axis=0) * (steps - t) > _EDGE_MASS
        open_ends[t] |= _variance_ends(log_filter + 2 * (log_gain - np.log(steps - t)))
        own = np.abs(laws[:, ::2].sum(axis=1) - laws[:, 1::2].sum(axis=1)).max()
        imbalances[t] = max(imbalances[t], own, laws.max() - 0.25)
        if t:
            ahead, before = flow.log_ratios[t] + log_gain, flow.log_filter(t - 1)
            log_future = lattice.pull(t, ahead)
            smoothed = np.exp(before + log_future - np.log(steps - t))
            arriving = _imbalance(lattice.pull(t, _even(ahead)), log_future)
            leaving = _imbalance(lattice.push(t, _even(before)), flow.log_predicted[t])
            imbalances[t] = max(imbalances[t], smoothed @ arriving)
            imbalances[t - 1] = (laws @ leaving).max()
    if lattice.densities.draws is not None:
        imbalances[0] = 0.0  # a histogram is rough however fine
    return list(map(_changed, lattice.windows, open_ends, imbalances))


def _changed(window: Window, open_ends: Array, imbalance: float) -> Window:
    if window.size == MOST_NODES and imbalance > 0.5:
        raise NoExactAnswer(f"the filter needs a grid of more than {MOST_NODES} nodes a step")
    wider = window.widened(*(0.4 * open_ends))
    if imbalance > _IMBALANCE * min(1.0, window.size / _CHEAP_NODES) ** 2:
        wider = wider.resized(wider.size * (1.7 if imbalance > 0.3 else 1.3))
    return wider.resized(min(wider.size, MOST_NODES))


def _variance_ends(log_terms: Array) -> Array:
    """Whether the window cuts off (smoothing law)²/filter, whose integral enters the asymptotic variances."""
    total = log_sum(log_terms)
    return (log_terms[[0, -1]] - total > np.log(_VARIANCE_EDGE_SHARE)) & (total < np.log(1e12))


def _even(logs: Array) -> Array:
    halved = logs.copy()
    halved[1::2] = -np.inf
    return halved


def _imbalance(log_even: Array, log_all: Array) -> Array:
    return np.where(log_all > -np.inf, np.abs(2 * np.exp(log_even - log_all) - 1), 0.0)


def _with_missed_modes(lattice: GridLattice) -> list[Window]:
    """Search again from the grid's own filters, for a mode beyond a valley, which no edge would show."""
    windows = lattice.windows[:1]
    for t, window in enumerate(lattice.windows[1:], start=1):
        before = Pilot(lattice.states[t - 1], lattice.flow.log_filter(t - 1))
        found, _ = search(lattice.densities, t, before, DEPTH - 10)
        low, high = window.coordinate(found.state(np.array([found.low, found.high])))
        beyond = np.array([window.low - low, high - window.high])
        wider = window.widened(*np.where(beyond > window.spacing, beyond + 0.2, 0.0))
        windows.append(wider.resized(min(wider.size, MOST_NODES)))
    return windows

"""Choose each step's first quadrature panels from a rough filter: fine where the model's draws fall."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.densities import Densities
from bips_core.exact.discrete.features import hidden_peaks, with_features, with_shared_breaks
from bips_core.exact.discrete.lattice import log_sum
from bips_core.exact.discrete.mesh import Mesh
from bips_core.numerics.arrays import Array

_DRAWS, _MOST_PANELS, _HISTOGRAM_CELLS = 256, 24, 768
_BULK, _MOST_FIRST_NODES = 1e-3, 600
_MOST_HALVINGS = 140  # a mesh's narrowest panel is 1e-40 of its scale
_PANEL = 3.2  # in standard deviations of a move


@dataclass(frozen=True)
class _PilotFilter:
    states: Array
    log_masses: Array

    def quantiles(self, count: int) -> Array:
        reached = np.exp(self.log_masses - self.log_masses.max()).cumsum()
        return self.states[np.searchsorted(reached, np.arange(0.5, count) / count * reached[-1])]

    def heavy_part(self) -> "_PilotFilter":
        logs = self.log_masses - self.log_masses.max()  # first, since beside a huge peak 40 is lost
        return _PilotFilter(self.states[logs > -40], logs[logs > -40])


def first_meshes(densities: Densities) -> list[Mesh]:
    mesh, rough = _from_density(densities) if densities.draws is None else _from_draws(densities)
    meshes, starts = [mesh], [rough.quantiles(8)]
    for t in range(1, densities.problem.steps):
        if t == 1:
            densities.check_transitions(starts * 2)  # a wrong density is best named before it misleads
        mesh, after = _next(densities, t, rough)
        if meshes[-1].order > 1:
            meshes[-1] = with_shared_breaks(meshes[-1], partial(_into, densities, t, after.quantiles(3)))
        rough = after
        meshes.append(mesh)
        starts.append(rough.quantiles(8))
    densities.check_transitions(starts)
    return meshes


def _into(densities: Densities, t: int, z: Array, x: Array) -> Array:
    return densities.log_transition(t, x, z, scanning=True).T


def _from_density(densities: Densities) -> tuple[Mesh, _PilotFilter]:
    mesh = _with_likelihood(densities, 0, densities.initial_mesh)
    return _located(densities, 0, mesh, None, np.inf)


def _next(densities: Densities, t: int, before: _PilotFilter) -> tuple[Mesh, _PilotFilter]:
    starts = before.quantiles(_DRAWS)
    drawn = densities.move(t, np.tile(starts, 2))
    low, centre, high = np.sort(drawn)[[_DRAWS // 4, _DRAWS, -_DRAWS // 4]]
    noise = 2.2 * np.sort(np.abs(drawn[:_DRAWS] - drawn[_DRAWS:]))[_DRAWS // 4]  # a Gaussian's deviation
    if not min(noise, high - low) > 1e-11 * abs(centre):
        raise NoExactAnswer(f"the move to step {t} is too narrow or too far out for a grid")
    width = _PANEL * noise
    while True:
        panels, counts = np.unique(np.floor((drawn - centre) / width), return_counts=True)
        edges = np.unique(panels[counts >= min(3, counts.max()), None] + np.arange(-1, 3))
        if len(edges) <= _MOST_PANELS:
            break
        width *= 1.5
    mesh = Mesh.whole_line(centre + width * edges, centre, (high - low) / 2)
    rows = np.unique(before.quantiles(3))
    slices = partial(densities.log_transition, t, rows, scanning=True)
    mesh = with_shared_breaks(mesh, slices, shared=len(rows) > 1 and (t > 1 or densities.atoms is None))
    return _located(densities, t, _with_likelihood(densities, t, mesh), before, noise)


def _with_likelihood(densities: Densities, t: int, mesh: Mesh) -> Mesh:
    """A spike in a likelihood is most often where the state equals the observation."""
    problem = densities.problem
    if problem.record.is_missing(t):
        return mesh
    observed, log_density = problem.record.values[t, :8], partial(problem.log_potential, t, scanning=True)
    hints = np.append(observed[np.isfinite(observed)], hidden_peaks(mesh, log_density))
    return with_features(mesh, log_density, hints)


def _located(
    densities: Densities, t: int, mesh: Mesh, before: _PilotFilter | None, noise: float
) -> tuple[Mesh, _PilotFilter]:
    """Refine until no node holds much of the filter, and its bulk has nodes as close as the move needs."""
    for _ in range(_MOST_HALVINGS):
        if before is None:
            predicted = densities.log_initial(mesh.nodes)
        else:
            predicted = log_sum(
                before.log_masses[:, None] + densities.log_transition(t, before.states, mesh.nodes)
            )
        log_potential = densities.problem.log_potential(t, mesh.nodes)
        logs = predicted + log_potential + mesh.log_widths
        if logs.max() == -np.inf:
            # Only what the rough filter has lost may lead here, so carry on from the likelihood alone.
            logs = log_potential - np.abs(mesh.nodes - mesh.centre) / mesh.scale
            if logs.max() == -np.inf:
                raise NoExactAnswer(f"no state was found that has a positive likelihood at step {t}")
            return mesh, _PilotFilter(mesh.nodes, logs).heavy_part()
        rough = _PilotFilter(mesh.nodes, logs).heavy_part()
        shares = mesh.by_panel(np.exp(logs - log_sum(logs)))
        wide = (shares.sum(axis=1) > _BULK) & (mesh.highs - mesh.lows > 1.5 * _PANEL * noise)
        finer = mesh.refined(shares.max(axis=1) / 0.3 + 2 * wide * (mesh.size < _MOST_FIRST_NODES))
        if finer is mesh:
            break
        mesh = finer
    if not shares.max() < 0.9:
        raise NoExactAnswer(f"the filter at step {t} is too narrow, beside its predictor, for a grid")
    return mesh, rough


def _from_draws(densities: Densities) -> tuple[Mesh, _PilotFilter]:
    """A histogram, for an initial law that is known only by a sample. Its outer cells hold no draw."""
    assert densities.draws is not None
    problem, x = densities.problem, densities.draws[0]
    if densities.atoms is not None:
        mesh = Mesh(densities.atoms, densities.atoms, 0.0, 1.0, order=1)
    else:
        low, *_, high = _PilotFilter(x, problem.log_potential(0, x)).quantiles(64)
        if not low < high:
            raise NoExactAnswer("too few initial draws fit the first observation; give initial_log_density")
        centre, scale = (low + high) / 2, (high - low) / 2
        ends = np.array([densities.draws.min(), densities.draws.max()])
        first, last = np.arcsinh((ends - centre) / scale)
        inner = centre + scale * np.sinh(np.linspace(first, last, _HISTOGRAM_CELLS))
        beyond = np.ptp(ends) * np.array([0.01, 0.03, 0.1, 0.3])
        edges = np.concatenate([ends[0] - beyond[::-1], inner, ends[1] + beyond])
        mesh = _with_likelihood(densities, 0, Mesh(edges[:-1], edges[1:], centre, scale, order=1))
    logs = np.log(densities.initial_shares(mesh).mean(axis=0)) + problem.log_potential(0, mesh.nodes)
    if logs.max() == -np.inf:
        raise NoExactAnswer("no initial state was found that has a positive likelihood")
    return mesh, _PilotFilter(mesh.nodes, logs).heavy_part()

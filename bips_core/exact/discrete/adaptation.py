"""Refine the quadrature panels on which later outputs depend, and drop those on which none does."""

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.discrete.densities import Densities
from bips_core.exact.discrete.error_estimate import ErrorEstimate
from bips_core.exact.discrete.grid import GridLattice, entries
from bips_core.exact.discrete.layout import first_meshes
from bips_core.exact.discrete.mesh import Mesh
from bips_core.numerics.arrays import Array

MOST_NODES = 3072
_MOST_ENTRIES, _USUAL_ENTRIES = 2e8, 40_000  # in one pass, which takes some seconds; and more for each step
_MOST_PASSES, _FULL_PASSES = 60, 5
_WORTH_A_PASS = 4.0  # times the tolerance
# What one panel may get wrong. Small meshes are cheap to refine, so more is asked of them.
_RULE_TOLERANCE, _LINK_TOLERANCE, _CHEAP_NODES = 5e-7, 3e-10, 250
_VARIANCE_SLACK = 300.0
_LOOSEST_RULE, _LOOSEST_LINK = 1e-4, 1e-5


def adapted(
    densities: Densities, earlier: ErrorEstimate | None = None, *, power: int = 1, squares: bool = False
) -> ErrorEstimate:
    """Refine the meshes as far as the limits on work allow, and return their error, converged or not.

    One that goes on from an `earlier` estimate serves the variances, which need fewer digits than the filter.
    """
    meshes, slack = (first_meshes(densities), 1.0) if earlier is None else (earlier.meshes, _VARIANCE_SLACK)
    most_entries = _MOST_ENTRIES + _USUAL_ENTRIES * len(meshes)
    if entries(meshes) > most_entries:
        raise NoExactAnswer("a grid fine enough for this model and so many steps would take too long")
    work, cheap = 0, _CHEAP_NODES * min(1.0, 300 / len(meshes)) ** 0.2
    for _ in range(_MOST_PASSES):
        earlier = error_estimate = ErrorEstimate(densities, meshes, earlier, power=power, squares=squares)
        excesses = [_excess(error_estimate, t, cheap) / slack for t in range(len(meshes))]
        if max(excess.max() for excess in excesses) < _WORTH_A_PASS:
            break
        finer = list(map(_refined, meshes, excesses))
        work += entries(finer) + _USUAL_ENTRIES * len(finer) // 2
        if finer == meshes or entries(finer) > most_entries or work > _FULL_PASSES * most_entries:
            break
        meshes = finer
    return error_estimate


def _excess(error_estimate: ErrorEstimate, t: int, cheap: float) -> Array:
    """Each panel's error over its tolerance."""
    dear = max(1.0, error_estimate.meshes[t].size / cheap)
    return np.maximum(
        error_estimate.rule_errors[t] / min(_RULE_TOLERANCE * dear**6, _LOOSEST_RULE),
        error_estimate.link_errors[t] / min(_LINK_TOLERANCE * dear**4, _LOOSEST_LINK),
    )


def _refined(mesh: Mesh, excess: Array) -> Mesh:
    finer = mesh.refined(excess)
    if finer.size > MOST_NODES:
        finer = mesh.refined(excess.clip(max=2))
    return finer if finer.size <= MOST_NODES else mesh


def trimmed(error_estimates: list[ErrorEstimate], least: float) -> GridLattice:
    """The last estimate's meshes, less the panels that no estimate finds more relevant than `least`."""
    meshes, left_out = [], {}
    for t, mesh in enumerate(error_estimates[-1].meshes):
        middles = (mesh.lows + mesh.highs) / 2
        relevance = np.max(
            [
                error_estimate.relevance[t][error_estimate.meshes[t].panel_at(middles)]
                for error_estimate in error_estimates
            ],
            axis=0,
        )
        meshes.append(mesh.kept(relevance > least) if mesh.order > 1 else mesh)
        if any(t in error_estimate.mended for error_estimate in error_estimates):
            left_out[t] = mesh.kept(relevance <= least)
    return GridLattice(error_estimates[-1].densities, meshes, left_out)

"""In continuous time: the most accurate filter on the reference's mesh, and the error that the mesh leaves.

The error is judged from the change between meshes. One statistic's change at one time can be zero by chance,
so it is measured along the whole record, and in all the statistics.
"""

from contextlib import suppress
from itertools import pairwise
from typing import cast

import numpy as np

from bips_core.exact.reference.interpolated import Interpolated
from bips_core.exact.reference.runs import FAILURES, ReferenceProblem, Runs
from bips_core.interface.model import Diffusion
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.interface.time_grid import even_mesh, held_steps
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings

_MOST_TIMES = 64  # at which the meshes are compared
_THRESHOLD = 0.8  # of N: a short step changes the weights too little to be worth a selection
_SAFETY = 1.5  # times the error that the changes imply
# How many times smaller the error is taken to get when M doubles: from order 1/2, to short of order 2.
_SLOWEST, _FASTEST = 2**0.5, 3.0
_ERRORS = {
    "reference": "reference_mesh_error",
    "reference_log_likelihood": "reference_log_likelihood_mesh_error",
}


def on_mesh(problem: ReferenceProblem, default: Settings) -> tuple[dict[str, Array], str]:
    """The reference's arrays, and words on its mesh and scheme. `default` is the sweep's own method."""
    grid, own = (_some_points(_record(problem).horizon, M) for M in (max(default.M // 4, 1), default.M))
    times, failures = np.unique([*grid, *own, *problem.output.times]), []
    try:  # these runs show what the cells with the same M tend to
        discretised = problem.run(default, times).finished().means("reference_discretised")
    except FAILURES as error:
        discretised, failures = {}, [error]
    heun = default.replace(scheme="heun")
    for settings in [heun] * (isinstance(problem.model, Diffusion) and problem.allows(heun)) + [default]:
        try:
            arrays, doubt = _with_mesh_errors(problem, settings, times, grid)
        except FAILURES as error:
            failures.append(error)
            continue
        scheme = f', by scheme = "{settings.scheme}"' * isinstance(problem.model, Diffusion)
        return problem.at_output_times(arrays | discretised, times), f" and M = {default.M}{scheme}{doubt}"
    raise failures[0]


def between_rows(problem: ReferenceProblem, default: Settings) -> tuple[dict[str, Array], str]:
    """For a signal that is seen only at the rows' times. The error is judged from a quarter of the moves."""
    heun, times = default.replace(scheme="heun"), problem.output.times
    settings = heun if isinstance(problem.model, Diffusion) and problem.allows(heun) else default
    every = np.union1d(_record(problem).mesh, times)  # since a collapse may fall between the output times
    runs, coarser = (
        problem.run(settings.replace(substeps=n), every).finished()
        for n in (settings.substeps, settings.substeps // 4 or 4)
    )
    arrays, other = runs.means() | runs.diagnostics(), coarser.means()
    share = _SAFETY / 3 if settings.substeps >= 4 else 2 * _SAFETY  # of the change, at order one
    for (name, stored), change in zip(_ERRORS.items(), (_estimate_change, _likelihood_change), strict=True):
        noise = arrays[f"{name}_error"] ** 2 + other[f"{name}_error"] ** 2
        arrays[stored] = share * np.sqrt(np.maximum(change(arrays, other) ** 2 - noise, noise / 4))
    with suppress(*FAILURES):  # what the cells with the same substeps tend to
        own = runs if settings is default else problem.run(default, every).finished()
        arrays |= own.means("reference_discretised")
    scheme = f', by scheme = "{settings.scheme}"' * isinstance(problem.model, Diffusion)
    return problem.at_output_times(arrays, every), f" and substeps = {settings.substeps}{scheme}"


def _record(problem: ReferenceProblem) -> ContinuousRecord:
    return cast(ContinuousRecord, problem.record)


def _some_points(horizon: float, M: int) -> Array:
    """Evenly spaced points of a mesh, the last among them."""
    return even_mesh(horizon, M)[:: -max(1, M // _MOST_TIMES)][::-1]


def _run(problem: ReferenceProblem, settings: Settings, times: Array) -> Runs:
    model = Interpolated(problem.model, _record(problem), settings.M, settings.scheme)
    steps, order = np.unique(held_steps(model.mesh, times), return_inverse=True)
    output = problem.output.replace(measure="weighted")
    stepped = ReferenceProblem(
        model,
        Record.without_data(settings.M + 1),
        output,
        problem.seed,
        (problem.key, settings.M),
        problem.replicas,
    )
    runs = stepped.run(
        Settings(settings.N, mutation="guided", ess_threshold=_THRESHOLD, trace=settings.trace), steps
    ).finished()
    arrays = {name: array[:, order] if array.ndim > 1 else array for name, array in runs.arrays.items()}
    return Runs(settings, times, arrays)


def _with_mesh_errors(
    problem: ReferenceProblem, settings: Settings, times: Array, grid: Array
) -> tuple[dict[str, Array], str]:
    """The arrays at `times`, and why the mesh's error is unknown if it is. Meshes are compared on `grid`."""
    runs = _run(problem, settings, times)
    arrays, M, failure = runs.means() | runs.diagnostics(), settings.M, ""
    ladder = [{name: array[np.searchsorted(times, grid)] for name, array in arrays.items()}]
    for steps in [M // 2, M // 4] if M >= 4 else [M // 2 or 2]:
        try:
            ladder.append(_run(problem, settings.replace(M=steps), grid).means())
        except FAILURES as error:
            failure = f"; the error of its mesh is unknown, since at M = {steps}: {error}"
            break
    if len(ladder) == 1:
        return arrays | {mesh: np.full_like(arrays[name], np.inf) for name, mesh in _ERRORS.items()}, failure

    mesh = even_mesh(_record(problem).horizon, M)
    lag = (times - mesh[held_steps(mesh, times)]).clip(0)
    for (name, stored), change in zip(_ERRORS.items(), (_estimate_change, _likelihood_change), strict=True):
        own, *coarser = (change(*pair) for pair in pairwise(ladder))
        gain = _gain(own, coarser[0], ladder[0][f"{name}_error"]) if coarser else 2.0
        noise = sum(each[f"{name}_error"] ** 2 for each in ladder[:2])  # the variance of a change
        on_grid = np.sqrt(np.maximum(own**2 - noise, noise / 4)) * _SAFETY / (gain - 1) * (2 if M == 1 else 1)
        size = np.apply_along_axis(lambda column: np.interp(times, grid, column), 0, on_grid)
        # Between mesh points an estimate is held, while the true filter moves on.
        variation = (np.diff(arrays[name], axis=0) ** 2).sum(axis=0) / (times[-1] - times[0])
        arrays[stored] = np.sqrt(size**2 + np.multiply.outer(lag, variation))
    return arrays, ""


def _estimate_change(fine: dict[str, Array], coarse: dict[str, Array]) -> Array:
    """At least its usual size, in standard errors: over the times, and in the median statistic."""
    change = abs(fine["reference"] - coarse["reference"])
    unit = np.hypot(fine["reference_error"], coarse["reference_error"])
    usual = np.sqrt((change**2).sum(axis=0) / (unit**2).sum(axis=0))
    if not (varies := np.isfinite(usual)).any():
        return np.maximum.accumulate(change)
    usual = np.maximum(usual, np.median(usual[varies]))
    return np.where(varies, np.maximum(change, usual * unit), np.maximum.accumulate(change))


def _likelihood_change(fine: dict[str, Array], coarse: dict[str, Array]) -> Array:
    """It adds up over time, so it counts at its largest so far, or as a random walk of its increments."""
    change = fine["reference_log_likelihood"] - coarse["reference_log_likelihood"]
    return np.maximum(np.maximum.accumulate(abs(change)), np.sqrt((np.diff(change, prepend=0) ** 2).cumsum()))


def _gain(own: Array, coarser: Array, noise: Array) -> Array:
    """How many times the change shrank from one pair of meshes to the next; 2 where noise hides that."""
    gain = np.clip(coarser.sum(axis=0) / own.sum(axis=0), _SLOWEST, _FASTEST)
    return np.where(own.sum(axis=0) > 5 * noise.sum(axis=0), gain, np.fmax(gain, 2.0))

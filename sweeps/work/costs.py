"""What work will cost: a guess from its size, corrected by what has been measured."""

import math
from collections import defaultdict
from collections.abc import Hashable

from bips_core.interface.checked_model import TILE
from bips_core.methods.blocks import block_replicas, blocks_of
from bips_core.settings import OPTIONS, Settings
from sweeps.spec.sweep import Sweep
from sweeps.work.jobs import Job

PARTICLE_STEP_SECONDS = 12e-9
BLOCK_STEP_SECONDS = 15e-6  # of Python, however few the particles
BYTES_A_COORDINATE = 48  # two generations and a move's temporaries
BYTES_A_PARTICLE = 48  # weights, offspring and a law's scratch
_GUESSED_SECONDS = {
    "likelihood_test": 0.01,
    "noise": 0.002,
    "exact": 0.05,
    "limits": 0.01,
    "if_ordered": 0.01,
    "discretised": 0.005,
    "tails": 0.05,
}
_REFERENCE_MESHES = 3  # the cost of its runs on three meshes, in runs of the default scheme


def guessed_seconds(sweep: Sweep, product: str, settings: Settings) -> float:
    """For one full block's worth of replicas, or one block of records, or else for the one answer."""
    if product == "limits" and sweep.is_stepped and (seconds := variance_seconds(sweep, settings)):
        return seconds
    if product in _GUESSED_SECONDS:
        return _GUESSED_SECONDS[product]
    if product == "records":
        return 30e-6 * sweep.records.shape.steps
    substeps = settings.substeps if "substeps" in sweep.methods[str(settings.method)].options else 1
    steps = (settings.M or sweep.records.shape.steps) * substeps
    steps += len(sweep.labels.get("lead", ())) * (product == "replicas")
    full = block_replicas(settings)
    if product != "replicas" and sweep.reference:
        blocks = list(blocks_of(settings, range(sweep.reference.replicas)))
        steps *= _REFERENCE_MESHES if settings.M else 1
    else:
        blocks = [range(full)] if sweep.replicas > full else list(blocks_of(settings, range(sweep.replicas)))
    arithmetic = PARTICLE_STEP_SECONDS * blocks[-1].stop * settings.particles * (1 + sweep.coordinates) / 2
    return 3e-4 + steps * (arithmetic + BLOCK_STEP_SECONDS * len(blocks))


def variance_seconds(sweep: Sweep, settings: Settings) -> float:
    """A guess for the exact variances of one record in continuous time; 0 if there is plainly no formula."""
    from bips_core.theory.available import mesh_variance_seconds  # which is slow to import

    kind, times = sweep.model.source.load(), len(sweep.output.times)
    return mesh_variance_seconds(kind, sweep.coordinates, settings, times, sweep.records.shape.steps)


def row_bytes(sweep: Sweep, product: str) -> int:
    """The size of one row of a product's results."""
    sizes = {dim: len(labels) for dim, labels in sweep.labels.items()}
    variables = sweep.variables_of(next(p for p in sweep.products if p.name == product)).values()
    return sum(8 * math.prod(sizes[dim] for dim in variable.dims) for variable in variables)


def block_bytes(sweep: Sweep, settings: Settings, replica_bytes: int, call_bytes: int) -> int:
    """The most memory that a block needs, with its results. A model's call takes `call_bytes` a particle."""
    most = max(sweep.replicas, sweep.reference.replicas if sweep.reference else 0)
    replicas = max(map(len, blocks_of(settings, range(min(most, block_replicas(settings) + 1)))))
    d, output = sweep.coordinates, sweep.output
    particles = replicas * (settings.population_cap if _has(settings, "cap") else settings.particles)
    tiled = _has(settings, "mutation") and settings.mutation == "plain" and not output.quantiles
    tiled &= settings.sampling == "random" and not output.forecast
    each = BYTES_A_PARTICLE + d * (16 if tiled else BYTES_A_COORDINATE)
    each += output.particle_bytes(sweep.records.shape.steps, d)
    clouds = min(len(output.clouds), replicas) * len(output.times) * settings.particles * 8 * (d + 2)
    at_once = (
        particles
        if settings.sampling == "sqmc" or settings.has_own_method
        else min(particles, max(2 * TILE // d, 256))
    )
    return (
        particles * each + at_once * call_bytes + 3 * (min(replicas, sweep.replicas) * replica_bytes + clouds)
    )


def _has(settings: Settings, option: str) -> bool:
    return settings.method in OPTIONS[option].methods


class Costs:
    """Measured seconds over guessed ones: for a cell at any N, and failing that for cells of its kind."""

    def __init__(self) -> None:
        self._totals: dict[Hashable, list[float]] = defaultdict(lambda: [0.0, 0.0])

    def learn(self, job: Job, seconds: float) -> None:
        for kind in _kinds(job):
            totals = self._totals[kind]
            # Old measurements fade, as the cells that are left come to differ from the first.
            totals[:] = 0.9 * totals[0] + seconds, 0.9 * totals[1] + job.work

    def ratio(self, job: Job) -> float | None:
        totals = next(filter(None, map(self._totals.get, _kinds(job))), None)
        return max(totals[0] / totals[1], 1e-3) if totals else None


def _kinds(job: Job) -> tuple[Hashable, ...]:
    """From narrow to broad. Another method, law or mutation runs other code, so it is measured afresh."""
    if job.product != "replicas":
        return (job.product,)
    settings = job.cell.settings
    return job.place[1:], (
        job.product,
        settings.method,
        settings.law,
        settings.mutation,
        settings.scheme,
        settings.sampling,
    )

"""The tasks that the driver sends to workers, and the results that come back."""

from dataclasses import dataclass, field

from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.settings import Output
from sweeps.spec.model import ModelRecipe
from sweeps.spec.sweep import Cell


@dataclass(frozen=True)
class Job:
    """Part of one product for one cell and record."""

    product: str
    cell: Cell
    place: tuple[int, ...]  # the cell's position in the store, along the product's axes
    record: int
    rows: range  # replicas, or records to simulate; otherwise the one record
    work: float  # a guess at its CPU seconds, before anything has been measured


@dataclass(frozen=True)
class Task:
    """Enough jobs to be worth a trip to a worker, with all that they need."""

    seed: int
    model: ModelRecipe
    output: Output
    statistics: tuple[str, ...]  # those that the store has room for
    reference_replicas: int
    records: dict[int, Record]  # for a job that simulates, only their shape
    jobs: list[Job]
    series: dict[int, tuple[str, Array]]  # for each of several: its name, and its step at each output time
    has_density: bool = False  # whether the store has room for `exact_quantiles`


@dataclass(frozen=True)
class Result:
    """Some or all of a job's rows. Each array has one entry for each."""

    rows: range
    arrays: dict[str, Array] = field(default_factory=dict)
    clouds: dict[int, dict[str, Array]] = field(default_factory=dict)
    method: str = ""
    error: str = ""


@dataclass(frozen=True)
class Report:
    """What became of one job."""

    results: list[Result]
    cpu_seconds: float
    seconds: float  # on the wall: a model may wait for a device or another process
    cpu: str  # the kind that computed it

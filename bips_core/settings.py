"""The options of one filter, and what it is asked to put out."""

from dataclasses import dataclass, fields
from enum import IntEnum

from bips_core.interface.model import Model


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    DIED_OUT = 2
    PASSED_CAP = 3
    FAILED = 4


@dataclass(frozen=True)
class Settings:
    """One cell of a grid, with its rules worked out. docs/methods.md explains each option."""

    N: int
    method: str = "discrete"
    law: str = "systematic"
    period: int = 1  # 0: never select
    ess_threshold: float = 1.0
    mutation: str = "plain"
    children: int = 4
    bandwidth: float = 0.0
    schedule: tuple[float, ...] | None = None  # the population at each step, as a multiple of N
    start: Model | None = None  # the model whose initial law the particles start from
    M: int | None = None
    scheme: str = "euler"
    weights: str = "exponential"
    substeps: int = 4
    cap: int | None = None

    def chosen(self) -> dict[str, object]:
        """The options that differ from their defaults."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def selects_at(self, t: int) -> bool:
        return self.period > 0 and (t + 1) % self.period == 0

    def multiple_at(self, t: int) -> float:
        """The scheduled population of step t over N. The schedule's last entry holds from there on."""
        return self.schedule[min(t, len(self.schedule) - 1)] if self.schedule else 1.0

    def size_at(self, t: int) -> int:
        return max(1, round(self.N * self.multiple_at(t)))

    @property
    def largest_size(self) -> int:
        return max(1, round(self.N * max(self.schedule))) if self.schedule else self.N

    @property
    def particles(self) -> int:
        """How many states a replica holds at once, random populations aside."""
        return self.largest_size * (self.children if self.mutation == "branching" else 1)

    @property
    def population_cap(self) -> int:
        return 64 * self.N if self.cap is None else self.cap


@dataclass(frozen=True)
class Output:
    """What to record. docs/spec.md explains each field; those left alone cost nothing."""

    times: tuple[float, ...]  # increasing steps, or times in continuous time
    measure: str = "weighted"
    cdf: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()
    paths: int = 0
    clouds: tuple[int, ...] = ()
    single_run_variance: bool = False
    covariances: bool = False
    tail: float | None = None

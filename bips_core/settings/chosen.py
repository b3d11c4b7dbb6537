"""The values of one filter's options and outputs. What is not given has its declared default."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from bips_core.interface.model import Chain, timed
from bips_core.settings.declarations import OPTIONS, OUTPUTS, Declaration, GridOption
from bips_core.settings.values import count

GridOption(
    "N",
    None,
    count,
    "the number of particles at the start",
    required=True,
    sizes_memory=True,
    discretises=True,
)
GridOption(
    "M",
    None,
    count,
    "the number of time steps over the whole record",
    methods=("kushner", "zakai", "moran"),
    suits=lambda model, method: method != "moran" or not isinstance(model, Chain) or bool(timed(model)),
    required=True,
    rule=int,
    discretises=True,
)


class _Chosen:
    """Frozen, and equal when the values are."""

    declared: ClassVar[Mapping[str, Declaration]]

    def __init__(self, **values: Any) -> None:
        vars(self).update({name: option.default for name, option in self.declared.items()}, **values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no option {name!r} has been declared")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed; use `replace`")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.chosen()})"

    def replace(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)

    def chosen(self) -> dict[str, Any]:
        """The values that differ from their defaults."""
        values = vars(self)
        return {
            name: values[name] for name, option in self.declared.items() if values[name] != option.default
        }


class Settings(_Chosen):
    """One cell of a grid, with its rules worked out."""

    declared = OPTIONS
    trace = True  # no option: it changes how the numbers are computed, and not their law
    first_step = 0  # that of the first row, from which periods and schedules count

    def __init__(self, N: int, method: Any = "discrete", **options: Any) -> None:
        super().__init__(N=N, method=method, **options)

    @property
    def has_own_method(self) -> bool:
        """Whether `method` is a user's function, and not the name of one of ours."""
        return not isinstance(self.method, str)

    def chosen(self) -> dict[str, Any]:
        return super().chosen() | ({} if self.method == "discrete" else {"method": self.method})

    def selects_at(self, t: Any) -> Any:
        """For one step, or an array of them."""
        return (
            (self.period > 0) & (t >= self.first_step) & ((t + 1 - self.first_step) % (self.period or 1) == 0)
        )

    def multiple_at(self, t: int) -> float:
        """The scheduled population of step t over N. The schedule's last entry holds from there on."""
        step = max(t - self.first_step, 0)
        return self.schedule[min(step, len(self.schedule) - 1)] if self.schedule else 1.0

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


class Output(_Chosen):
    """What to record at `times`: increasing steps, or times in continuous time."""

    declared = OUTPUTS

    def __init__(self, times: tuple[float, ...], measure: str = "weighted", **outputs: Any) -> None:
        super().__init__(times=times, measure=measure, **outputs)

    def particle_bytes(self, steps: int, coordinates: int) -> int:
        """The memory that the outputs hold for each particle."""
        sizes = (OUTPUTS[name].particle_bytes for name in self.chosen())
        return sum(size(self, steps, coordinates) for size in sizes if size)

"""The classes that declare a `[grid]` option or an `[output]` key. Making an instance registers it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bips_core.errors import SettingsError
from bips_core.interface.model import Signal

OPTIONS: dict[str, "GridOption"] = {}  # in the order of a store's dimensions
OUTPUTS: dict[str, "OutputOption"] = {}


@dataclass(frozen=True)
class Variable:
    """An array of the dataset. `dims` come after those of the cell, the record and the replica."""

    dims: tuple[str, ...]
    meaning: str
    dtype: str = "float64"
    product: str = "replicas"  # or theory's "exact", "limits" or "tails": the work that computes it


@dataclass(frozen=True)
class Declaration:
    name: str
    default: Any
    check: Callable[[Any], Any]  # gives a value's canonical form, or raises ValueError with the reason
    help: str
    _: KW_ONLY
    methods: tuple[str, ...] = ("discrete", "kushner", "zakai", "moran")
    # Unless at its default: given (model, record, settings, output), raises ValueError if it cannot be done.
    # It is called for many cells, so it must be cheap, and a record yet to be simulated is all zeros.
    refuse: Callable[..., None] | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)  # that it adds to the dataset

    def checked(self, value: Any) -> Any:
        return checked(self.name, self.check, value)


@dataclass(frozen=True, kw_only=True)
class GridOption(Declaration):
    """A key of `[grid]`, an argument of `run_filter` and an attribute of `Settings`."""

    suits: Callable[[Signal, str], bool] = lambda model, method: True  # among its methods
    only_with: tuple[str, Any] | None = None  # another option's value, without which it has no meaning
    required: bool = False
    always_axis: bool = False  # a dimension of the store even where the spec leaves it out
    rule: type | None = None  # int or float, if a rule such as "N^1/2" may stand for a value
    unset: str | None = None  # the label of None; any other value is its own label
    many_numbers: bool = False  # one value is itself a list
    sizes_memory: bool = False
    discretises: bool = False  # the limit in N depends on it

    def __post_init__(self) -> None:
        OPTIONS[self.name] = self

    def applies(self, model: Signal, method: str) -> bool:
        return method in self.methods and self.suits(model, method)

    @property
    def default_label(self) -> Any:
        return self.unset if self.default is None else self.default


@dataclass(frozen=True, kw_only=True)
class OutputOption(Declaration):
    """A key of `[output]` and an attribute of `Output`. Left at its default, it costs nothing."""

    collector: Callable[..., Any] | None = None  # makes, from a `CollectorSetup`, the output's `Collector`
    labels: Callable[..., Mapping[str, Any]] | None = None  # from (model, output): of the dimensions it adds
    needs: tuple[str, tuple[Any, ...]] | None = None  # an option, and values of which a grid must hold one
    particle_bytes: Callable[..., int] | None = None  # that it holds, from (output, steps, coordinates)
    theory_only: bool = False  # it asks for exact answers alone, so `run_filter` has no use for it

    def __post_init__(self) -> None:
        OUTPUTS[self.name] = self


def checked(key: str, check: Callable[..., Any], *arguments: Any) -> Any:
    """Blame `key` for what a check refuses. Errors of our own kinds already name their cause."""
    try:
        return check(*arguments)
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        raise SettingsError(key, str(error)) from None

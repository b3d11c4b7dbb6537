"""What a model is: the base classes that users extend, and their optional hooks.

Model code is plain numpy over an array of particles, one particle a row. The rows may belong to many
replicas, or to part of one, so no row's result may depend on another row.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

from numpy.random import Generator

from bips_core.interface.parameters import generator_matrix, probabilities
from bips_core.interface.parts import column_names
from bips_core.numerics.arrays import Array


class Signal:
    """What every model has: the functions of its state whose filter means are estimated."""

    def statistics(self, x: Array) -> Mapping[str, Array]:
        """Named functions of the state, each (n,). By default each coordinate, then its square."""
        coordinates: dict[str, Array] = {}
        for part, values in x.items() if isinstance(x, Mapping) else [("x", x)]:
            values = values.astype(float, copy=False)
            columns = [values] if values.ndim == 1 else values.T
            coordinates.update(zip(column_names(part, values.shape[1:]), columns, strict=True))
        return coordinates | {f"{name}^2": column * column for name, column in coordinates.items()}


class Model(Signal, ABC):
    """A state-space model in discrete time. Its constructor's arguments are what a spec sets or sweeps.

    Optional methods, each of which unlocks something. The densities and the closed forms are derived from the
    three methods where that can be done (docs/derived.md).

    - `observe(rng, t, x)`: an observation of each particle; simulated records.
    - `transition_log_density(t, x, z)`, which must broadcast, and best also `initial_log_density(x)`:
      the exact filter and variances of a one-dimensional model.
    - `finite_form()` -> (states, initial probabilities, transition matrix): the same for a finite model.
    - `gaussian_move(t, x)` -> (means, covariance) and `linear_observation(t)` -> (matrix, covariance):
      conditional mutation.
    - `propose(rng, t, x, y)` -> (new states, log of transition density / proposal density): guided filter.
    - `look_ahead(t, x, y)`: a guess at log p(y_t | state x at step t - 1); auxiliary filter.
    """

    @abstractmethod
    def initial(self, rng: Generator, n: int) -> Array:
        """Draw n states at step 0: (n,) or (n, d), or a dict of such arrays, which are its named parts."""

    @abstractmethod
    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        """Move each state from step t - 1 to step t."""

    @abstractmethod
    def log_likelihood(self, t: int, x: Array, y: Any) -> Array:
        """log p(y | state) for each state: (n,). `y` is a float where the data have one column."""

    def path_statistics(self, paths: Array) -> Mapping[str, Array]:
        """Named functions of paths, (n, steps) or (n, steps, d); by default of the first coordinate."""
        paths = next(iter(paths.values())) if isinstance(paths, Mapping) else paths
        first = paths.reshape(*paths.shape[:2], -1)[:, :, 0]
        named = {"average": first.mean(axis=1), "maximum": first.max(axis=1)}
        if first.dtype.kind != "f":
            named["constant"] = (first == first[:, :1]).all(axis=1)
        return named


class PotentialModel(Model):
    """A model that is weighed by a potential and needs no data."""

    @abstractmethod
    def log_potential(self, t: int, x: Array) -> Array:
        """The log of each state's weight at step t: (n,)."""

    def log_likelihood(self, t: int, x: Array, y: Any) -> Array:
        return self.log_potential(t, x)


class MeanFieldModel(Model):
    """A model whose move depends on the filter itself."""

    def features(self, x: Array) -> Array:
        """The functions of the state whose filter means the move sees: (n,) or (n, k)."""
        return x

    @abstractmethod
    def mean_field_transition(self, rng: Generator, t: int, x: Array, means: Array, y: Any) -> Array:
        """Move from step t - 1 to t.

        `means` has the shape of `features(x)`, and gives each particle the means over its own replica.
        `y` is the observation of step t - 1, NaN where it was missing.
        """

    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        raise TypeError("a mean-field model moves by mean_field_transition, which needs the filter's means")


class Diffusion(Signal, ABC):
    """dX = drift(X) dt + diffusion(X) dβ, with one of three more methods.

    - `h(x)`, (n,) or (n, p): the signal is observed through dY = h(X) dt + σ dV. σ is the field
      `observation_noise`, a number or one for each column, and is 1 if there is none.
    - `log_likelihood(t, x, y)`, (n,): it is seen only at the rows' times, of which `t` is one.
      `observe(rng, t, x)` then gives simulated records.
    - `potential(x)`, (n,): paths are weighed by exp ∫ potential(X) dt, and there are no data.

    It jumps if it has `jump_rate(x)` and `jump(rng, x)`, which gives the states after one jump. Each of
    these, and the drift and the diffusion, may have a parameter `t` for the time and `data` for the record.
    With `initial_log_density(x)`, the grid solution of a one-dimensional model is free of sampling error.
    """

    @abstractmethod
    def initial(self, rng: Generator, n: int) -> Array:
        """Draw n states at time 0: (n,) or (n, d), or a dict of such arrays, which are its named parts."""

    @abstractmethod
    def drift(self, x: Array) -> Array:
        """The drift at each state, shaped as x."""

    @abstractmethod
    def diffusion(self, x: Array) -> Array | float:
        """The noise's coefficient.

        A number, (d,) or an array shaped as x gives each coordinate a Brownian motion of its own;
        (d, k) or (n, d, k) is a matrix that mixes k of them.
        """


@dataclass(frozen=True)
class Chain(Signal):
    """A finite chain in continuous time on the states 0, 1, ...; `generator` holds its jump rates.

    A subclass adds `h`, `potential` or `log_likelihood`, as for a `Diffusion`. The first two may be tables
    with a row for each state. For rates that change, a dataclass gives a method `generator(t)` in place of
    the field.
    """

    initial: Any
    generator: Any

    def __init_subclass__(cls) -> None:
        if inspect.isfunction(vars(cls).get("generator")):  # so that `dataclass` drops the field
            cls.__annotations__ = inspect.get_annotations(cls) | {"generator": ClassVar}

    def __post_init__(self) -> None:
        size = len(probabilities("initial", self.initial))
        if not inspect.ismethod(self.generator):
            generator_matrix("generator", self.generator, size)


def is_continuous(model: Signal) -> bool:
    return isinstance(model, Diffusion | Chain)


def weighing_method(model: Signal) -> str:
    """The name of the method by which the particles are weighed."""
    names = ("h", "potential") if is_continuous(model) else ()
    return next((name for name in names if hasattr(model, name)), "log_likelihood")


def is_seen_at_rows(model: Signal) -> bool:
    """Whether it moves in continuous time, and is observed at discrete times."""
    return (
        is_continuous(model)
        and weighing_method(model) == "log_likelihood"
        and hasattr(model, "log_likelihood")
    )


def needs_data(model: Signal) -> bool:
    if is_continuous(model):
        return weighing_method(model) != "potential"
    return not isinstance(model, PotentialModel)


def observes(model: Signal) -> bool:
    """Whether it can draw what is observed at a row."""
    return weighing_method(model) == "log_likelihood" and hook(model, "observe") is not None


def has_jumps(model: Signal) -> bool:
    return isinstance(model, Diffusion) and hasattr(model, "jump_rate") and hasattr(model, "jump")


# The methods of continuous time that may ask for `t`, and what they are called with besides.
COEFFICIENTS = {
    **dict.fromkeys(("drift", "diffusion", "h", "potential", "jump_rate"), ("x",)),
    "jump": ("rng", "x"),
    "generator": (),
}


def own_parameters(cls: type, name: str) -> list[inspect.Parameter]:
    """Those of a class's method, less self; none if it has no such method."""
    try:
        parameters = list(inspect.signature(getattr(cls, name, None)).parameters.values())  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return []
    return parameters[inspect.isfunction(inspect.getattr_static(cls, name)) :]


def timed(model: Signal) -> frozenset[str]:
    """The names of the coefficients that depend on time."""
    return _timed(type(model)) if is_continuous(model) else frozenset()  # type: ignore[arg-type]


@lru_cache(maxsize=64)
def _timed(cls: type) -> frozenset[str]:
    names = {name: [p.name for p in own_parameters(cls, name)] for name in COEFFICIENTS}
    return frozenset(name for name, own in names.items() if "t" in own and len(own) > len(COEFFICIENTS[name]))


def coefficient(model: Signal, name: str) -> Callable[..., Any]:
    """A bound model's coefficient, which takes the time since the record's start as a last argument."""
    method = getattr(model, name)
    if name in timed(model):
        return method
    return (lambda *given: method(*given[:-1])) if callable(method) else lambda *given: method


_DYNAMICS = ("initial", "transition", "log_likelihood", "mean_field_transition", "features")
_DESCRIBES = {
    "linear_form": (*_DYNAMICS, "drift", "diffusion", "h", "jump"),
    "benes_form": ("initial", "drift", "diffusion", "h", "jump"),
    "finite_form": ("initial", "transition"),
    "initial_log_density": ("initial",),
    "transition_log_density": ("transition",),
    "gaussian_move": ("transition",),
    "linear_observation": ("log_likelihood",),
    "propose": ("transition",),
    "observe": ("log_likelihood",),
    "check_observations": ("log_likelihood", "h"),
}


def hook(model: Signal, name: str) -> Callable[..., Any] | None:
    """An optional method: the model's own, or a derived one if the model has come from `with_derived`."""
    derived = getattr(model, "__dict__", {}).get("_derived")
    return written_hook(model, name) or (derived and derived.method(name))


def written_hook(model: Signal, name: str) -> Callable[..., Any] | None:
    """An optional method of the model, if it has it and it still holds.

    A subclass that changes the dynamics inherits closed forms that no longer describe it. Using them would
    put a wrong "exact" answer beside the measured one, so they count as absent.
    """
    for cls in type(model).__mro__:
        if name in vars(cls):
            return getattr(model, name)
        if any(method in vars(cls) for method in _DESCRIBES.get(name, ())):
            return None
    return None

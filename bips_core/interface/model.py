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
        """The functions of the state whose means under the filter are estimated.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            A dict from each statistic's name to its values, (n,). By default each coordinate, then the
            square of each.
        """
        coordinates: dict[str, Array] = {}
        for part, values in x.items() if isinstance(x, Mapping) else [("x", x)]:
            values = values.astype(float, copy=False)
            columns = [values] if values.ndim == 1 else values.T
            coordinates.update(zip(column_names(part, values.shape[1:]), columns, strict=True))
        return coordinates | {f"{name}^2": column * column for name, column in coordinates.items()}


class Model(Signal, ABC):
    """A state-space model in discrete time. Its constructor's arguments are what a spec sets or sweeps.

    A subclass defines `initial`, `transition` and `log_likelihood`, and may add optional methods such as
    `observe` and `propose`. Any method may take one more parameter, `data`, to see the record's times, inputs
    and observations (docs/writing-a-model.md).
    """

    @abstractmethod
    def initial(self, rng: Generator, n: int) -> Array:
        """Draw states at step 0, or at `t0` if the data give one.

        Args:
            rng: the numpy `Generator` to draw from.
            n: the number of states.

        Returns:
            (n,) or (n, d); or a dict of such arrays, the state's named parts. The other methods then get
            such a dict as x.
        """

    @abstractmethod
    def transition(self, rng: Generator, t: int, x: Array) -> Array:
        """Move each state on by one step.

        Args:
            rng: the numpy `Generator` to draw from.
            t: the step that the move leads to: from 1, or from 0 if the data give a `t0`.
            x: the states at step t - 1: (n,) or (n, d). It may be overwritten.

        Returns:
            The states at step t, shaped as x.
        """

    @abstractmethod
    def log_likelihood(self, t: int, x: Array, y: Any) -> Array:
        """Score an observation. It is not called at a step where nothing is observed.

        Args:
            t: the step, from 0.
            x: the states at step t: (n,) or (n, d).
            y: the observation: a float, or (columns,) with NaN for a missing entry.

        Returns:
            log p(y | x) for each state: (n,), with -inf where y is impossible.
        """

    def path_statistics(self, paths: Array) -> Mapping[str, Array]:
        """The functions of whole paths whose means the output `paths` estimates.

        Args:
            paths: the states at each step: (n, steps) or (n, steps, d).

        Returns:
            A dict from each statistic's name to its values, (n,). By default the `average` and `maximum` of
            the first coordinate, and for whole numbers whether it is `constant`.
        """
        paths = next(iter(paths.values())) if isinstance(paths, Mapping) else paths
        first = paths.reshape(*paths.shape[:2], -1)[:, :, 0]
        named = {"average": first.mean(axis=1), "maximum": first.max(axis=1)}
        if first.dtype.kind != "f":
            named["constant"] = (first == first[:, :1]).all(axis=1)
        return named


class PotentialModel(Model):
    """A `Model` without data, or Feynman–Kac model: `log_potential` replaces `log_likelihood`."""

    @abstractmethod
    def log_potential(self, t: int, x: Array) -> Array:
        """Weight each state.

        Args:
            t: the step, from 0.
            x: the states at step t: (n,) or (n, d).

        Returns:
            The log of each state's weight: (n,), with -inf for a weight of zero.
        """

    def log_likelihood(self, t: int, x: Array, y: Any) -> Array:
        return self.log_potential(t, x)


class MeanFieldModel(Model):
    """A `Model` whose move depends on the filter's means: `mean_field_transition` replaces `transition`."""

    def features(self, x: Array) -> Array:
        """The functions of the state whose means under the filter the move depends on.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            Their values: (n,) or (n, k). By default x itself.
        """
        return x

    @abstractmethod
    def mean_field_transition(self, rng: Generator, t: int, x: Array, means: Array, y: Any) -> Array:
        """Move each state on by one step.

        Args:
            rng: the numpy `Generator` to draw from.
            t: the step that the move leads to.
            x: the states at step t - 1: (n,) or (n, d).
            means: for each particle, the means of `features` over its own replica; shaped as `features(x)`.
            y: the observation of step t - 1, NaN where it was missing.

        Returns:
            The states at step t, shaped as x.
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
        """Draw states at the start of the record.

        Args:
            rng: the numpy `Generator` to draw from.
            n: the number of states.

        Returns:
            (n,) or (n, d); or a dict of such arrays, the state's named parts. The other methods then get
            such a dict as x.
        """

    @abstractmethod
    def drift(self, x: Array) -> Array:
        """The coefficient of dt.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            The drift at each state, shaped as x.
        """

    @abstractmethod
    def diffusion(self, x: Array) -> Array | float:
        """The coefficient of the noise dβ.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            A number, (d,) or an array shaped as x, which gives each coordinate a Brownian motion of its own;
            or a matrix, (d, k) or (n, d, k), which mixes k of them.
        """


@dataclass(frozen=True)
class Chain(Signal):
    """A finite chain in continuous time on the states 0, 1, ...; `generator` holds its jump rates.

    A subclass adds `h`, `potential` or `log_likelihood`, as for a `Diffusion`. The first two may be tables
    with a row for each state. For rates that change, a dataclass gives a method `generator(t)` in place of
    the field.

    Args:
        initial: the probability of each of the k states at the start: (k,).
        generator: (k, k). Entry (i, j) is the rate of jumps from i to j, and each row sums to zero.

    Raises:
        ModelError: if they are not a distribution and a generator of one size.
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
    """A `t` in the state's place, as in jump_rate(t), is the time, unless every method calls the state so."""
    names = {name: [p.name for p in own_parameters(cls, name)] for name in COEFFICIENTS}
    is_state = all(
        own[-1] == "t" and len(own) == len(COEFFICIENTS[name]) for name, own in names.items() if own
    )
    return frozenset(name for name, own in names.items() if "t" in own and not is_state)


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

"""Bind a model to its record, so that the filters meet only methods with the usual signatures.

Such a method takes and returns its states as one array, even if the model gives them named parts.

A bound model is a copy whose methods are attributes of the instance. Its class, and so its name and which of
its optional methods hold, are those of the original.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar

import numpy as np

from bips_core.errors import SettingsError
from bips_core.interface.checked_model import CheckedModel
from bips_core.interface.data import Data
from bips_core.interface.finite_states import matrix_at
from bips_core.interface.model import (
    COEFFICIENTS,
    Diffusion,
    MeanFieldModel,
    PotentialModel,
    Signal,
    hook,
    own_parameters,
    timed,
)
from bips_core.interface.parts import PartLayout, layout_of
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import trial_rng

AnyModel = TypeVar("AnyModel", bound=Signal)

_SAMPLE = 7  # states that show whether there are named parts

# What each method is called with.
_ARGUMENTS = {
    "initial": ("rng", "n"),
    "transition": ("rng", "t", "x"),
    "mean_field_transition": ("rng", "t", "x", "means", "y"),
    "log_likelihood": ("t", "x", "y"),
    "log_potential": ("t", "x"),
    "observe": ("rng", "t", "x"),
    "propose": ("rng", "t", "x", "y"),
    "look_ahead": ("t", "x", "y"),
    "transition_log_density": ("t", "x", "z"),
    "gaussian_move": ("t", "x"),
    "linear_observation": ("t",),
    "finite_form": (),
    "check_observations": ("values",),
    "path_statistics": ("paths",),
    **dict.fromkeys(("initial_log_density", "statistics", "features"), ("x",)),
    **COEFFICIENTS,
}


def sees_record(model: Signal) -> bool:
    return bool(_places_of_data(type(model)))  # type: ignore[arg-type]


@lru_cache(maxsize=64)
def _places_of_data(cls: type) -> dict[str, int | None]:
    """For each method that asks for `data`, where among its arguments, or None to give it by name.

    A model may also call its observation `data`, or give that name to a default of its own.
    """
    places: dict[str, int | None] = {}
    for name, usual in _ARGUMENTS.items():
        parameters = own_parameters(cls, name)
        data = next((p for p in parameters if p.name == "data"), None)
        if data is None or not (data.default is None or data.default is data.empty):
            continue
        if data.kind is data.KEYWORD_ONLY or parameters.index(data) >= len(usual):
            places[name] = None
        elif sum(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters) > len(usual):
            places[name] = parameters.index(data)
    return places


def bound(model: AnyModel, record: Record, data: Data | None = None, mover: Any = None) -> AnyModel:
    """The model itself, unless it asks for `data` or `t`, has named parts, or moves before the first row.

    That first move becomes part of the initial law. It is `mover`'s, for a model that only gives a start.
    """
    model = unbound(model)
    places = _places_of_data(type(model))  # type: ignore[arg-type]
    data = Data(record) if places and data is None else data
    handed = {name: _handed(getattr(model, name), at, data) for name, at in places.items()}
    handed |= {
        name: _in_time(model, name, record.span[0], name in places and [data]) for name in timed(model)
    }
    layout = _layout(model, handed.get("initial") or model.initial)  # type: ignore[attr-defined]
    if mover is not None and getattr(layout, "parts", None) != getattr(layout_of(mover), "parts", None):
        raise SettingsError("start", "must give states with the same parts as the model's, of the same types")
    if not handed and not layout and not record.moves_first:
        return model
    methods = _methods(model) | handed
    if layout:
        methods = _on_flat_states(methods, layout) | {"_layout": layout}
    seeing = _with(model, methods | {"_unbound": model})
    return _folded(seeing, mover or seeing) if record.moves_first else seeing


def with_record(model: AnyModel, record: Record) -> AnyModel:
    """As `bound`, but its states keep their named parts. It is for code that has no record to hand it."""
    model = unbound(model)
    places = _places_of_data(type(model))  # type: ignore[arg-type]
    if not places and not record.moves_first:
        return model
    handed = {name: _handed(getattr(model, name), at, Data(record)) for name, at in places.items()}
    seeing = _with(model, _methods(model) | handed)
    return _folded(seeing, seeing) if record.moves_first else seeing


def _layout(model: Signal, initial: Any) -> PartLayout | None:
    try:
        state = initial(trial_rng(0), _SAMPLE)
    except Exception:  # a chain's `initial` is no method, and any other error is for the run to report
        return None
    if not isinstance(state, Mapping):
        return None
    return CheckedModel(model).run(
        "initial", 0, partial(PartLayout, real=isinstance(model, Diffusion)), state, _SAMPLE
    )


def _on_flat_states(methods: dict[str, Any], layout: PartLayout) -> dict[str, Any]:
    """The same methods, taking and returning one array in place of named parts."""
    of_features: list[PartLayout] = []

    def packed_features(found: Any, n: int) -> Any:
        if isinstance(found, Mapping):
            of_features[:] = of_features or [PartLayout(found, n, real=True)]
            return of_features[0].pack(found, n)
        return found

    def packed_gaussian(found: Any, n: int) -> tuple[Any, Any]:
        return layout.pack_reals(found[0], n), layout.pack_reals(found[1])

    def packed_first(found: Any, n: int | None) -> Any:
        if not isinstance(found, tuple | list) or not found or not isinstance(found[0], Mapping):
            return found  # for its caller to refuse
        return layout.pack(found[0], len(next(iter(found[0].values()))) if n is None else n), *found[1:]

    unpackers = dict.fromkeys(("x", "z", "paths"), layout.unpack)
    unpackers["means"] = lambda x: of_features[0].unpack(x) if of_features else x  # type: ignore[assignment, return-value]
    packers: dict[str, Callable[[Any, Any], Any]] = {
        **dict.fromkeys(("initial", "mean_field_transition", "jump"), layout.pack),
        **dict.fromkeys(("propose", "finite_form"), packed_first),
        "features": packed_features,
        "gaussian_move": packed_gaussian,
        "drift": layout.pack_reals,
        "diffusion": lambda found, n: layout.pack_reals(found),
    }

    def flat(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        # The two that every step calls are written out, which is quicker to run and to record.
        if name == "transition":
            return wraps(method)(lambda rng, t, x: layout.pack(method(rng, t, layout.unpack(x)), len(x)))
        if name == "log_likelihood":
            return wraps(method)(lambda t, x, y: method(t, layout.unpack(x), y))
        arguments, pack = _ARGUMENTS[name], packers.get(name)
        places = [(i, unpackers[argument]) for i, argument in enumerate(arguments) if argument in unpackers]

        @wraps(method)
        def call(*flat_arguments: Any) -> Any:
            given = list(flat_arguments)
            for i, unpack in places:
                given[i] = unpack(given[i])
            if pack is None:
                return method(*given)
            n = len(flat_arguments[places[0][0]]) if places else given[-1] if given else None
            return pack(method(*given), n)

        return call

    return {name: flat(name, method) if callable(method) else method for name, method in methods.items()}


def unbound(model: AnyModel) -> AnyModel:
    return vars(model).get("_unbound", model)


def from_t0(model: AnyModel, record: Record) -> tuple[AnyModel, Record]:
    """The same model and record with t0 as a step of its own, at which nothing is observed.

    Exact filters integrate over that step as over any other, and so keep their bounds on the error.
    """
    seeing = vars(model)["_unfolded"]
    later = {
        name: _one_step_later(method, _ARGUMENTS[name].index("t"))
        for name, method in _methods(seeing).items()
        if "t" in _ARGUMENTS[name]
    }
    unweighed = {"log_likelihood": _zero_at_t0(later["log_likelihood"])}  # a potential has no missing rows
    values = np.vstack([np.full((1, record.columns), np.nan), record.values])
    return _with(seeing, later | unweighed), replace(record, values=values, context=None)


def _methods(model: Signal) -> dict[str, Any]:
    methods = {name: getattr(model, name) for name in _ARGUMENTS if hasattr(model, name)}
    is_potential = getattr(type(model), "log_likelihood", None) is PotentialModel.log_likelihood
    if is_potential and "_unbound" not in vars(model):
        del methods["log_likelihood"]  # on the copy, it calls the copy's log_potential
    return methods


def _with(model: AnyModel, attributes: dict[str, Any]) -> AnyModel:
    twin = copy.copy(model)
    vars(twin).update(vars(model) | attributes)
    return twin


def _handed(method: Callable[..., Any], place: int | None, data: Data | None) -> Callable[..., Any]:
    if place is None:
        return wraps(method)(lambda *given: method(*given, data=data))
    return wraps(method)(lambda *given: method(*given[:place], data, *given[place:]))


def _in_time(model: Signal, name: str, origin: float, data: Any) -> Callable[..., Any]:
    """A coefficient as `coefficient` calls it, in whatever order it has `t` and `data`, a list of one."""
    method, more = getattr(model, name), {"data": data[0]} if data else {}
    names = [p.name for p in own_parameters(type(model), name) if p.name not in ("t", *more)]

    @wraps(method)
    def call(*given: Any) -> Any:
        return method(**dict(zip(names, given[:-1], strict=False)), t=origin + given[-1], **more)

    return call


def _one_step_later(method: Callable[..., Any], place: int) -> Callable[..., Any]:
    return wraps(method)(lambda *given: method(*given[:place], given[place] - 1, *given[place + 1 :]))


def _zero_at_t0(method: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(method)(lambda t, x, y: method(t, x, y) if t else np.zeros(len(x)))


def _folded(model: Any, mover: Any) -> Any:
    if isinstance(model, MeanFieldModel):
        raise SettingsError(
            "t0", "a mean-field model moves by the means of a filter; add a row at that time, with NA in it"
        )

    def initial(rng: np.random.Generator, n: int) -> Array:
        x = model.initial(rng, n)
        if isinstance(x, Mapping):  # copies, since the move may write into them
            x = {name: np.array(part) for name, part in x.items()}
        else:
            x = np.array(x, float if np.asarray(x).dtype.kind == "f" else None)
        moved: Array = mover.transition(rng, 0, x)
        return moved

    def finite_form() -> Any:
        if (form := model.finite_form()) is None:
            return None
        states, law, matrix = form
        first = matrix_at(np.asarray(mover.finite_form()[2], float), 0)
        return states, np.asarray(law, float) @ first, matrix

    is_finite = hook(model, "finite_form") and hook(mover, "finite_form")
    forms = {
        "initial_log_density": None,
        "linear_form": None,
        "finite_form": finite_form if is_finite else None,
    }
    return _with(model, forms | {"initial": initial, "_unfolded": model})

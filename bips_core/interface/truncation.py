"""Catch a model that writes fractions into whole-number states, which numpy cuts off without a word."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.model import MeanFieldModel, hook
from bips_core.interface.parts import real_coordinates
from bips_core.interface.record import Record, spread_steps
from bips_core.numerics.arrays import Array

_WATCHED_STEPS = 2000  # each costs one move
_THOROUGH_STEPS = 16


class _Truncated(BaseException):
    """Past any handler in the model."""


class _Watched(np.ndarray):
    """Views, copies and `empty_like` of it are watched too."""

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype.kind in "iu" and _has_fractions(value):
            raise _Truncated
        super().__setitem__(key, value)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __array_function__(self, function: Any, types: Any, arguments: Any, named: Any) -> Any:
        if function is np.copyto and arguments[0].dtype.kind in "iu" and _has_fractions(arguments[1]):
            raise _Truncated  # as from `full_like`
        return super().__array_function__(function, types, arguments, named)


def has_whole_numbers(model: Any, x: Array) -> bool:
    return x.dtype.kind in "iu" or real_coordinates(model) is not True


def check_whole_states(model: Any, record: Record, states: Array) -> None:
    """Follow some particles through the record, since a move of some kind may be made only once."""
    moves: dict[str, Callable[[Any, int, Array], Array]] = {"transition": model.transition}
    if isinstance(model, MeanFieldModel):
        moves = {"mean_field_transition": partial(_move_in_own_field, model, record)}
    elif propose := hook(model, "propose"):
        moves["propose"] = lambda rng, t, x: propose(rng, t, x, record.observation(t))[0]
    thorough = set(spread_steps(record.steps, _THOROUGH_STEPS))
    for name, move in moves.items():
        x = states.copy()
        _check_values(model, record, 0, x)
        for t in sorted({*thorough, *spread_steps(record.steps, _WATCHED_STEPS)}):
            seeded = partial(_seeded, move, t)
            moved = _watched(seeded, x)
            if moved is None or (t in thorough and _casts_back(seeded, x)):
                raise _refusal(model, name, t, "states that are whole numbers", "round them yourself")
            if not has_whole_numbers(model, x := moved):
                break
            if t in thorough:
                _check_values(model, record, t, x)


def _check_values(model: Any, record: Record, t: int, x: Array) -> None:
    """`np.zeros_like(x)` is no place for a log-likelihood or a statistic either."""
    methods = {"statistics": model.statistics}
    if (seen := next((s for s in range(t, record.steps) if not record.is_missing(s)), None)) is not None:
        methods["log_likelihood"] = lambda x: model.log_likelihood(seen, x, record.observation(seen))
    for name, method in methods.items():
        if truncates(method, x):
            into = "an array of whole numbers like the states"
            raise _refusal(model, name, t, into, "give that array dtype=float")


def _refusal(model: Any, method: str, t: int, into: str, otherwise: str) -> ModelError:
    return ModelError(
        f"{type(model).__name__}.{method} at step {t} writes fractions into {into}, which cuts them off. Let"
        f" initial return floats, as [10.0, 0.0] for [10, 0]; or, if whole numbers are meant, {otherwise}"
    )


def _seeded(move: Callable[..., Array], t: int, x: Array) -> Array:
    return move(np.random.default_rng(t), t, x)


def _move_in_own_field(model: MeanFieldModel, record: Record, rng: Any, t: int, x: Array) -> Array:
    features = np.asarray(model.features(x))
    means = np.broadcast_to(features.mean(axis=0), features.shape)
    return model.mean_field_transition(rng, t, x, means, record.observation(t - 1))


def truncates(method: Callable[[Array], Any], x: Array) -> bool:
    """`method` makes the same draws at each call. What it cannot be tried on is passed."""
    return _watched(method, x) is None or _casts_back(method, x)


def _watched(method: Callable[[Array], Any], x: Array) -> Array | None:
    """Its result, or `x` if it fails, or None if it truncates."""
    try:
        with suppress(Exception):
            return np.asarray(method(x.copy().view(_Watched)))
    except _Truncated:
        return None
    with suppress(Exception):  # compiled code may take no subclass
        return np.asarray(method(x.copy()))
    return x


def _casts_back(method: Callable[[Array], Any], x: Array) -> bool:
    with suppress(Exception):  # it may cast to `x.dtype`, or use the states as indices
        return np.asarray(method(x.copy())).dtype.kind in "iu" and _has_fractions(method(x.astype(float)))
    return False


def _has_fractions(values: Any) -> bool:
    values = np.asarray(values)
    return values.dtype.kind == "f" and bool((values > np.floor(values)).any())

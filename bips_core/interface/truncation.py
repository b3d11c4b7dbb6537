"""Catch a model that writes fractions into whole-number states, which numpy cuts off without a word."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bips_core.errors import ModelError
from bips_core.interface.model import MeanFieldModel, hook
from bips_core.interface.record import Record
from bips_core.numerics.arrays import Array


class _Truncated(BaseException):
    """Past any handler in the model."""


class _Watched(np.ndarray):
    """Views, copies and `empty_like` of it are watched too."""

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype.kind in "iu" and _has_fractions(value):
            raise _Truncated
        super().__setitem__(key, value)


def check_whole_states(model: Any, record: Record, states: Array) -> None:
    """Follow some particles through steps that are spread over the record, since a move may be rare."""
    moves: dict[str, Callable[[Any, int, Array], Array]] = {"transition": model.transition}
    if isinstance(model, MeanFieldModel):
        moves = {"mean_field_transition": partial(_move_in_own_field, model, record)}
    elif propose := hook(model, "propose"):
        moves["propose"] = lambda rng, t, x: propose(rng, t, x, record.observation(t))[0]
    for name, move in moves.items():
        x = states.copy()
        for t in np.unique(np.linspace(1, record.steps - 1, min(record.steps - 1, 16), dtype=int)).tolist():
            seeded = partial(_seeded, move, t)
            if x.dtype.kind in "iu" and truncates(seeded, x):
                raise ModelError(
                    f"{type(model).__name__}.{name} at step {t} writes fractions into states that are whole"
                    " numbers, which cuts them off. Let initial return floats, as [10.0, 0.0] for [10, 0];"
                    " or, if whole numbers are meant, round them yourself"
                )
            with suppress(Exception):
                x = np.asarray(seeded(x))


def _seeded(move: Callable[..., Array], t: int, x: Array) -> Array:
    return move(np.random.default_rng(t), t, x)


def _move_in_own_field(model: MeanFieldModel, record: Record, rng: Any, t: int, x: Array) -> Array:
    features = np.asarray(model.features(x))
    means = np.broadcast_to(features.mean(axis=0), features.shape)
    return model.mean_field_transition(rng, t, x, means, record.observation(t - 1))


def truncates(move: Callable[[Array], Array], x: Array) -> bool:
    """`move` makes the same draws at each call. What it cannot be tried on is passed."""
    try:
        with suppress(Exception):
            move(x.copy().view(_Watched))
    except _Truncated:
        return True
    with suppress(Exception):  # it may cast to `x.dtype`, or use the states as indices
        return np.asarray(move(x.copy())).dtype.kind in "iu" and _has_fractions(move(x.astype(float)))
    return False


def _has_fractions(values: Any) -> bool:
    values = np.asarray(values)
    return values.dtype.kind == "f" and bool((values != np.floor(values)).any())

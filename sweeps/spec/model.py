"""The `[model]` table: a model's code and its parameters."""

import copy
import dataclasses
import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bips_core.errors import ModelError, suggestion
from bips_core.interface.model import Chain, Diffusion, Model, Signal
from bips_core.models import MODELS
from bips_core.models.continuous.sensor import NoisySensor
from sweeps.errors import InputError
from sweeps.spec.code.live import fingerprint
from sweeps.spec.code.source import Source, file_source, live_source
from sweeps.spec.schema import home_of
from sweeps.spec.values import as_given, plain


@dataclass(frozen=True)
class ModelRecipe:
    source: Source
    names: tuple[str, ...]  # of all its parameters
    given: dict[str, Any]
    defaults: dict[str, Any]  # those that are plain data; the others are part of the source
    later: dict[str, Any]  # defaults that earlier releases lacked, and that so are in no stream's key

    def parameters(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """All that tells one instance from another, whether it was written out or left to a default."""
        found = self.defaults | self.given | dict(changes)
        return {
            key: value for key, value in found.items() if key not in self.later or value != self.later[key]
        }

    def build(self, changes: Mapping[str, Any]) -> Signal:
        cls = self.source.load()
        try:
            return cls(**as_given(self.given | dict(changes)))
        except (ModelError, MemoryError):
            raise
        except Exception as error:
            raise ModelError(f"{cls.__name__} cannot be made: {type(error).__name__}: {error}") from error


def as_table(model: Any) -> Any:
    """A dict spec may hold a model's class, or an instance that its fields rebuild, in place of the table."""
    if isinstance(model, type):
        return {"name": model}
    if not isinstance(model, Signal):
        return model
    cls = type(model)
    with suppress(Exception):
        if dataclasses.is_dataclass(model):
            names = [field.name for field in dataclasses.fields(model) if field.init]
        else:  # its constructor's parameters, where it keeps them under their own names
            names = [name for name in inspect.signature(cls).parameters if hasattr(model, name)]
        given = {name: getattr(model, name) for name in names}
        if _state(cls(**copy.deepcopy(given))) == _state(model):
            return given | {"name": cls}
    raise InputError(
        f"model: this {cls.__name__} cannot be made again from its fields alone, as each worker must; give"
        f' the class and its arguments, as in "model": {{"name": {cls.__name__}, ...}}'
    )


def _state(model: Signal) -> dict[str, str]:
    state: Any = object.__getstate__(model)  # its `__dict__`, or a pair of that and its slots
    parts = state if isinstance(state, tuple) else [state]
    return {
        name: fingerprint(value)
        for part in parts
        for name, value in (part or {}).items()
        if not isinstance(getattr(type(model), name, None), cached_property)
    }


def read_model(table: Mapping[str, Any], folder: Path) -> ModelRecipe:
    source = _find_model(table.get("name"), folder)
    cls = source.load()
    if inspect.isabstract(cls):
        lacking = ", ".join(sorted(cls.__abstractmethods__))  # type: ignore[attr-defined]
        raise InputError(f"model.name: {source.name} must define {lacking}")
    kinds = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    parameters = {name: p for name, p in inspect.signature(cls).parameters.items() if p.kind in kinds}
    given = {key: plain(value, f"model.{key}") for key, value in table.items() if key != "name"}
    for key in given:
        if key not in parameters:
            hint = home_of(key) or suggestion(key, parameters)
            if hasattr(cls, key) and not callable(getattr(cls, key)):
                hint = "make the class a @dataclass, and give the field a type"
            raise InputError(f"model.{key}: {source.name} has no such parameter; {hint}")
    defaults = {}
    for name, parameter in parameters.items():
        try:
            defaults[name] = plain(parameter.default, name, lists_only=True)
        except InputError:
            continue
    return ModelRecipe(
        source,
        tuple(parameters),
        given,
        defaults,
        {"observation_noise": 1} if issubclass(cls, NoisySensor) else {},
    )


def _find_model(name: Any, folder: Path) -> Source:
    if isinstance(name, type) and name in MODELS.values():
        name = next(key for key, built_in in MODELS.items() if built_in is name)
    if _is_model(name):
        return live_source("model.name", name.__name__, name)
    if not isinstance(name, str):
        raise InputError('model.name: must name a built-in model, or your own as in "my_model.py:Growth"')
    file, _, class_name = name.rpartition(":")
    if file and not class_name.endswith(".py"):
        kind = "bips_core.Model, Diffusion or Chain"
        return file_source("model.name", folder, file, class_name, kind, _is_model)
    if name.endswith(".py"):
        raise InputError(f'model.name: name the class too, as in "{name}:MyModel"')
    if (built_in := name.strip().lower()) not in MODELS:
        raise InputError(f'model.name: unknown model "{name}"; {suggestion(name, MODELS)}')
    digest = hashlib.sha256(built_in.encode()).hexdigest()
    return Source("model.name", built_in, digest, digest)


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model | Diffusion | Chain)

"""A fit's spec: its own tables, and the rest as a sweep of one cell."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from bips_core.errors import ModelError, suggestion
from bips_core.interface.model import MeanFieldModel, Signal
from bips_core.numerics.arrays import Array
from bips_core.settings import Settings
from sweeps.errors import InputError
from sweeps.fitting.priors import Priors, read_priors
from sweeps.spec.model import ModelRecipe, as_table, read_model
from sweeps.spec.reading import Document
from sweeps.spec.resolve import resolve
from sweeps.spec.schema import Count, Section, described
from sweeps.spec.sweep import Sweep

FIRST_N = 100  # with fewer particles, a filter takes hardly less time
_REPLICAS = 8  # of the filter at the best point


class Sizes(Section):
    """The `[fit]` table."""

    chains: Annotated[Count, Field(ge=2, le=1000)] = described(8, "independent runs of the sampler")
    points: Annotated[Count, Field(ge=20, le=100_000)] | None = described(
        None, "parameter points in each chain's population; by default 30 a parameter, and at least 100"
    )
    draws: Annotated[Count, Field(le=1_000_000)] | None = described(
        None, "draws kept of each chain; by default 10 times `points`"
    )


@dataclass(frozen=True)
class FitProblem:
    sweep: Sweep  # one cell, at a point of the prior that the model accepts
    priors: Priors
    N: int | None  # if the spec gives it
    chains: int
    points: int  # in each chain's population
    draws: int  # kept of each chain
    text: str  # the spec as JSON

    def point(self, values: Array) -> dict[str, float]:
        return dict(zip(self.priors.names, values.tolist(), strict=True))

    def sweep_at(self, N: int, point: Mapping[str, float] | None = None) -> Sweep:
        axes = tuple(replace(a, labels=(N,), values=(N,)) if a.name == "N" else a for a in self.sweep.axes)
        model = replace(self.sweep.model, given=self.sweep.model.given | dict(point or {}))
        return replace(self.sweep, axes=axes, model=model)

    def settings(self, N: int) -> Settings:
        return self.sweep_at(N).cell((), ()).settings

    def identity(self) -> dict[str, Any]:
        """All that the estimates depend on. `[output]` is no part of it."""
        unused = {"model.source sha256", *(f"model.{name}" for name in self.priors.names)}
        shared = {
            key: value
            for key, value in self.sweep.identity().items()
            if key not in unused and not key.startswith(("output.", "reference."))
        }
        grid = {f"grid.{axis.name}": axis.labels[0] for axis in self.sweep.axes} | {"grid.N": self.N}
        priors = {f"priors.{name}": table for name, table in self.priors.tables.items()}
        return shared | grid | priors | {f"fit.{key}": getattr(self, key) for key in Sizes.model_fields}


class Refused(Exception):
    """The model does not accept these values of its parameters."""


def model_at(recipe: ModelRecipe, point: Mapping[str, float]) -> Signal:
    """A model refuses a point by a ValueError or a failed assertion while it is made."""
    try:
        return recipe.build(point)
    except ModelError as error:
        if isinstance(cause := error.__cause__ or error, ValueError | AssertionError):
            raise Refused(str(cause) or type(cause).__name__) from None
        raise


def read_problem(document: Document) -> FitProblem:
    try:
        content, priors, sizes = _as_sweep(document)
    except (InputError, ModelError) as error:
        raise InputError(f"{document.name}: {'model: ' * isinstance(error, ModelError)}{error}") from None
    sweep = resolve(replace(document, content=content), priors.names)
    if refusal := _refusal(sweep):
        raise InputError(f"{document.name}: {refusal}")
    spec = json.loads(sweep.text)
    spec["model"] = {key: value for key, value in spec["model"].items() if key not in priors.names}
    spec = {key: spec[key] for key in document.content if key in spec} | {"priors": priors.tables}
    spec |= {"fit": sizes.model_dump(exclude_none=True)}
    N = sweep.values_of("N")[0] if "N" in document.content.get("grid", {}) else None
    if N is None:
        spec.get("grid", {}).pop("N", None)
    points = sizes.points or max(100, 30 * len(priors.names))
    return FitProblem(sweep, priors, N, sizes.chains, points, sizes.draws or 10 * points, json.dumps(spec))


def _as_sweep(document: Document) -> tuple[dict[str, Any], Priors, Sizes]:
    content = dict(document.content)
    table, grid = as_table(content.get("model")), content.get("grid", {})
    if not isinstance(table, Mapping):
        raise InputError('model: must be a table with a name, as in [model] name = "local_level"')
    if not isinstance(grid, Mapping):
        raise InputError("grid: must be a table, as in [grid]")
    for key in sorted(content.keys() & {"points", "replica_counts", "reference"}) + ["grid.model"] * (
        "model" in grid
    ):
        raise InputError(f"{key}: is for a sweep; in a fit, a parameter has a value under [model] or a prior")
    for key in [
        key for key in content if key not in ("priors", "fit") and str(key).lower().startswith("prior")
    ]:
        raise InputError(f'{key}: unknown key; did you mean "priors"?')
    recipe = read_model(table, document.folder)
    priors = read_priors(content.pop("priors", None), recipe.names)
    sizes = _sizes(content.pop("fit", {}))
    model = dict(table) | _accepted_point(recipe, priors)
    return {"replicas": _REPLICAS} | content | {"model": model, "grid": {"N": FIRST_N, **grid}}, priors, sizes


def _sizes(table: Any) -> Sizes:
    try:
        return Sizes.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(["fit", *map(str, first["loc"][:1])])
        if first["type"] == "extra_forbidden":
            key = str(first["loc"][0])
            hint = "it belongs under [grid]" if key == "N" else suggestion(key, Sizes.model_fields)
            raise InputError(f"{place}: unknown key; {hint}") from None
        reason = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise InputError(f"{place}: {reason if first['loc'] else 'must be a table'}") from None


def _accepted_point(recipe: ModelRecipe, priors: Priors) -> dict[str, float]:
    """Where the spec is checked: the prior's medians, or else its first draw that the model accepts."""
    scores = np.random.default_rng(0).standard_normal((2000, len(priors.names)))
    scores[0], reasons = 0.0, []
    for row in scores:
        point = dict(zip(priors.names, priors.values(row[None])[0].tolist(), strict=True))
        try:
            model_at(recipe, point)
        except Refused as refusal:
            reasons.append(str(refusal))
        else:
            return point
    raise InputError(f"priors: the model refuses all of {len(scores):,} draws from them: {reasons[0]}")


def _refusal(sweep: Sweep) -> str:
    if sweep.records.simulated:
        return "data: a fit needs observations, from a file or as values"
    if issubclass(sweep.model.source.load(), MeanFieldModel):
        return "model: a fit needs an unbiased estimate of the likelihood, and a mean-field model has none"
    for axis in sweep.axes:
        if len(axis.labels) > 1:
            return f"grid.{axis.name}: a fit runs one filter, so give one value" + ", or none" * (
                axis.name == "N"
            )
    cell = sweep.cell((), ())
    if cell.start or cell.settings.bandwidth:
        key = "start" if cell.start else "bandwidth"
        return f"grid.{key}: the filter would then estimate the likelihood of another model; leave it out"
    return ""

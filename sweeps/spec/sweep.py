"""A sweep: a spec with every name resolved, which can say what each of its cells is."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bips_core.derivation.optional import lattice_hook, with_derived
from bips_core.interface.binding import bound
from bips_core.methods.refusals import settings_of
from bips_core.models import MODELS
from bips_core.numerics.arrays import Array
from bips_core.outputs.exact_only import ORDERED_LAWS
from bips_core.settings import OPTIONS, Output, Settings, Variable
from sweeps.spec import products
from sweeps.spec.axes import Axis, Label
from sweeps.spec.code.source import Source
from sweeps.spec.counts import Counts, count_array
from sweeps.spec.laws import GivenLaw
from sweeps.spec.methods import Method, are_distinct, first_alike
from sweeps.spec.model import ModelRecipe
from sweeps.spec.products import Product
from sweeps.spec.records import Records
from sweeps.spec.rules import Rule
from sweeps.spec.schema import Reference
from sweeps.spec.values import as_given, canonical

# What the variances in other orders cost, in steps of one particle, and what is spent on them.
_GRID_STEP, _FINITE_STEP = 1e6, 5e4
_SHARE, _UNNOTICED = 0.2, 1e7
_REFERENCE_SUBSTEPS = 64


@dataclass(frozen=True)
class Cell:
    """Values only, never positions in the grid: they are all that its random streams depend on."""

    labels: dict[str, Label]
    settings: Settings
    changes: dict[str, Any]  # to the model's parameters
    start: dict[str, Any] | None  # further changes, for the model that gives the initial law
    follows_N: bool  # whether a rule ties an option to N

    def __str__(self) -> str:
        return describe(self.labels)


def describe(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={v if isinstance(v, str) else canonical(v)}" for name, v in labels.items())


@dataclass(frozen=True)
class Sweep:
    name: str | None  # the file or study, as a command would name it
    text: str  # the spec as JSON
    seed: int
    replicas: int
    method: str  # one of ours: that of the reference, and of every cell unless `method` is an axis
    methods: dict[str, Method]  # by label: the user's own in the spec, and all of ours that suit the model
    model: ModelRecipe
    laws: tuple[GivenLaw, ...]  # the user's own
    records: Records
    axes: tuple[Axis, ...]
    output: Output
    theory: bool
    reference: Reference | None
    labels: dict[str, Array]  # of the dimensions that never grow: time, statistic and the like
    coordinates: int  # of the state
    steps: dict[str, Array]  # of each of several series, at each output time; -1 where it has no row
    trace: bool = True
    counts: Counts = ()  # of the cells that are to have fewer than `replicas`
    part: tuple[int, int] | None = None  # (K, N), for a run of only the Kth of N shares
    tuning: dict[str, Any] | None = None  # the arguments of the `tune` that runs it, for advice to repeat
    other_orders: bool | None = None  # whether it has their variances; by default if they cost little
    sweeps_noise: bool = False  # whether its cells may differ in `observation_noise`
    has_limits_by_N: bool = False  # in its store, whatever its own rules

    def cell(self, axes: tuple[Axis, ...], index: tuple[int, ...]) -> Cell:
        """The cell at `index` along some of the axes. Options not among them take their first value."""
        chosen: dict[str, Any] = dict(self._first_options)
        changes: dict[str, Any] = {}
        labels = {}
        for axis, i in zip(axes, index, strict=True):
            (changes if axis.is_parameter else chosen).update(axis.changes(i))
            labels[axis.name] = axis.labels[i]
        method = self.methods[str(chosen.pop("method", self.method))]
        chosen = {key: value for key, value in chosen.items() if key in method.options}
        chosen |= {key: as_given(value) for key, value in chosen.items() if key not in OPTIONS}
        follows_N = False
        for key, value in chosen.items():  # N and M come first
            if isinstance(value, Rule):
                chosen[key] = value.value(key, chosen)
                follows_N |= value.variable == "N"
        start = chosen.pop("start", None)
        return Cell(
            labels, settings_of(method.value, chosen, method.options, self.trace), changes, start, follows_N
        )

    def cells(self, axes: tuple[Axis, ...]) -> list[Cell]:
        return [self.cell(axes, index) for index in np.ndindex(*(len(axis.labels) for axis in axes))]

    def distinct(self, axes: tuple[Axis, ...]) -> Array:
        """Over these axes: false where an earlier cell differs only in options that the method lacks."""
        options = {label: method.options for label, method in self.methods.items()}
        parameters = [axis.name for axis in axes if axis.is_parameter]
        return are_distinct(first_alike({axis.name: axis.labels for axis in axes}, options, parameters))

    @cached_property
    def method_axis(self) -> Axis | None:
        return next((axis for axis in self.axes if axis.key == "method" and not axis.is_parameter), None)

    @property
    def run_methods(self) -> list[Method]:
        labels = self.method_axis.labels if self.method_axis else [self.method]
        return [self.methods[str(label)] for label in labels]

    def axes_among(self, options: Collection[str]) -> tuple[Axis, ...]:
        """Those of these options, and of the method, which decides whether they apply."""
        return tuple(a for a in self.axes if not a.is_parameter and a.key in (*options, "method"))

    @cached_property
    def _first_options(self) -> dict[str, Any]:
        return {axis.key: axis.values[0] for axis in self.axes if not axis.is_parameter}

    def values_of(self, option: str) -> tuple[Any, ...]:
        held = (axis.values for axis in self.axes if axis.key == option and not axis.is_parameter)
        return next(held, (OPTIONS[option].default,))

    @property
    def sources(self) -> dict[str, Source]:
        """The code that is hashed, sent to workers and kept: the model's, and each function's by label."""
        methods = {label: method.source for label, method in self.methods.items() if method.source}
        return {own.law.name: own.source for own in self.laws} | methods | {"model": self.model.source}

    def replica_counts(self) -> Array:
        """Over the axes and the records."""
        return count_array(self.counts, self.axes, self.records.count, self.replicas)

    @property
    def swept_parameters(self) -> list[str]:
        return [key for axis in self.axes if axis.is_parameter for key in axis.changes(0)]

    def reference_cell(self, cell: Cell) -> Cell:
        assert self.reference is not None
        settings = Settings(self.reference.N, self.method, trace=self.trace, **self._reference_mesh)
        return replace(cell, settings=settings, start=None)

    @property
    def _reference_mesh(self) -> dict[str, Any]:
        mesh = self.methods[self.method].mesh
        return {mesh: getattr(self.reference, mesh) or _REFERENCE_SUBSTEPS} if mesh else {}

    @property
    def is_stepped(self) -> bool:
        return any(axis.name in ("M", self.methods[self.method].mesh) for axis in self.axes)

    @cached_property
    def products(self) -> tuple[Product, ...]:
        wanted = {
            "records": self.records.shape.columns > 0,
            "likelihood_test": self.records.shape.columns > 0 and self._has_own_observe(),
            "noise": self.sweeps_noise,
            "reference": self.reference is not None,
            "discretised": self.theory and self.is_stepped,
            "tails": self.theory and self.output.tail is not None,
            "if_ordered": self.theory and self._has_other_orders(),
            "replicas": True,
        }
        return tuple(p for p in products.PRODUCTS.values() if wanted.get(p.name, self.theory))

    def _has_own_observe(self) -> bool:
        cls = self.model.source.load()
        return hasattr(cls, "observe") and cls not in MODELS.values()

    def _has_other_orders(self) -> bool:
        if self.other_orders is not None:
            return self.other_orders
        laws, orders = self.values_of("law"), self.values_of("order")
        applies = "given" in orders and any(law in ORDERED_LAWS for law in laws)
        discrete = (m.source is None and "law" in m.options and not m.mesh for m in self.run_methods)
        return applies and any(discrete) and self.other_order_cases >= 1

    @cached_property
    def other_order_cases(self) -> float:
        """For how many models and records these variances are worth their cost, since nobody asks for them.

        It never falls as a sweep grows.
        """
        if len(self.values_of("order")) > 1:  # the cells in another order do most of the work anyway
            return math.inf
        record = self.records.of(0).record.shortened(200)  # enough to choose by, and quick
        model = with_derived(bound(self.model.build({}), record), record)
        if (name := lattice_hook(model, is_scalar=self.coordinates == 1)) is None:
            return 0
        cost = _FINITE_STEP if name == "finite_form" else _GRID_STEP
        if cost <= _SHARE * self.replicas * sum(self.values_of("N")):
            return math.inf
        return _UNNOTICED // (cost * self.records.shape.steps)

    @cached_property
    def _limits_vary_with_N(self) -> bool:
        """A limit in N is taken at a fixed M, so under a rule each N has that of its own M."""
        rules = (value for axis in self.axes for value in axis.values if isinstance(value, Rule))
        return self.has_limits_by_N or (self.is_stepped and any(rule.variable == "N" for rule in rules))

    def axes_of(self, product: Product) -> tuple[Axis, ...]:
        names = [axis.name for axis in self.axes if not axis.is_parameter]
        kept = {
            "all": names,
            "all but N": names if self._limits_vary_with_N else names[1:],
            "discretisation": [
                axis.name for axis in self.axes_among([k for k, o in OPTIONS.items() if o.discretises])
            ],
        }.get(product.axes, [])
        return tuple(a for a in self.axes if product.axes != "none" and (a.is_parameter or a.name in kept))

    def variables_of(self, product: Product) -> dict[str, Variable]:
        features = (
            None,
            *("own method" if method.source else method.label for method in self.run_methods),
            any(m.source is None and "law" in m.options for m in self.run_methods) and "selections",
            self.records.simulated and "simulated",
            self.records.inputs and "inputs",
            self.is_stepped and "stepped",
            "density_point" in self.labels and "density",
            "observation_statistic" in self.labels and "observed forecast",
            ("killing" in self.values_of("law") or self.values_of("order") != ("given",)) and "slow limits",
        )
        keys = [*(a.key for a in self.axes if not a.is_parameter and a.key in OPTIONS), *self.output.chosen()]
        own = {name: v for name, v in product.always.items() if product.only.get(name) in features}
        return own | products.declared_variables(product.name, keys)

    def identity(self) -> dict[str, Any]:
        """All that a later run on the same store must leave as it is, under the names a spec gives it."""
        swept = () if self.records.simulated else self.swept_parameters
        parameters = {key: value for key, value in self.model.parameters({}).items() if key not in swept}
        source, own_ends = self.model.source, self.steps and list(self.labels["time"][:1]) == ["last"]
        code = {label: own.digest for label, own in self.sources.items()}
        for label, own in self.sources.items():
            code |= {f"{label} imports {module}": digest for module, digest in own.imports().items()}
        sections = {
            "model": parameters | {"name": source.name, "source sha256": source.literal_digest},
            "code": code,
            "data": self.records.identity(),
            "output": vars(self.output) | ({"times": "last"} if own_ends else {}),
            "reference": self.reference.model_dump(exclude={"substeps"}) | self._reference_mesh
            if self.reference
            else {},
        }
        flat = {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}
        return {"seed": self.seed, "method": self.method} | flat

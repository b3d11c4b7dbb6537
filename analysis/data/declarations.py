"""Read a dataset's descriptions of its options, laws, methods and statuses, with defaults for format 1."""

import json
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

# Frozen: these describe stores that exist. A new option or law is declared by the stores that have it.
_FORMAT_1_DEFAULTS = {
    "law": "systematic",
    "period": 1,
    "ess_threshold": 1.0,
    "mutation": "plain",
    "bandwidth": 0.0,
    "schedule": "constant",
    "start": "model",
}
_FORMAT_1_LAWS: dict[str, dict[str, Any]] = {
    "bernoulli": {"population": "random", "offspring_variance": 0.25},
    "poisson": {"population": "random", "can_die_out": True, "offspring_variance": 1, "attains_bound": True},
    "binomial": {"population": "random", "can_die_out": True, "offspring_variance": 1},
}
# The options that change how a filter is approximated and not which filter it is. No other is assumed to.
_SAME_LIMIT = (
    *("N", "law", "period", "ess_threshold", "order", "mutation", "children", "schedule", "sampling", "cap"),
    "method",
)
_PLAIN_MUTATIONS = (
    "plain",
    "branching",
)  # which run no code of the user's beyond the model's required methods
_FORMAT_1_FLAGS = {"flag_values": range(5), "flag_meanings": "pending done died_out passed_cap failed"}


@dataclass(frozen=True)
class Law:
    population: str = "fixed"
    can_die_out: bool = False
    offspring_variance: float | None = None  # C: the most that one particle adds at one selection
    attains_bound: bool = False
    warning: str | None = None  # of a user's law: how it is biased, or empty. A built-in law has None.


@dataclass(frozen=True)
class Method:
    is_own: bool = False  # a user's function
    options: Collection[str] | None = None  # those that it has; if the dataset does not say, every axis
    rows_are_steps: bool = False  # it takes a step for each row of the data
    growth: float = 0.5  # its particle error is at most C·M^growth/√N
    has_mass: bool = False


# The growth is that of multinomial noise at each of M steps, or of Bernoulli noise as large as a step's gain.
_METHODS = {
    "discrete": Method(rows_are_steps=True, growth=0.0),
    "kushner": Method(),
    "zakai": Method(growth=0.25, has_mass=True),
    "moran": Method(growth=0.0),
}


class Declarations:
    def __init__(self, ds: xr.Dataset) -> None:
        declared = attribute(ds, "declarations", {})
        self.defaults: dict[str, Any] = _FORMAT_1_DEFAULTS | declared.get("defaults", {})
        self.parameters: list[str] = declared.get("parameters", [])  # the axes along which the model changes
        self.mean_field: bool = declared.get("mean_field", ds.attrs.get("model") == "linear_mean_field")
        self.unknown_to_theory: list[str] = declared.get("unknown_to_theory", [])  # options
        self.mesh: str = declared.get("mesh", "M")  # the option that sets the length of a step in time
        self._methods = declared.get("methods", {})
        # A user's function claims to be the filter at every value of its own options.
        own = {key for method in self._methods.values() if method["own"] for key in method["options"]}
        self.own_options = sorted(own - {"N", "M", *self.defaults, *self.parameters})
        self.same_limit = tuple(
            name for name in (*_SAME_LIMIT, *self.own_options) if name not in self.parameters
        )
        self._laws = declared.get("laws", _FORMAT_1_LAWS)
        flags: dict[str, Any] = _FORMAT_1_FLAGS | ds.variables["status"].attrs
        codes = np.asarray(flags["flag_values"]).tolist()
        self.statuses: dict[str, int] = dict(zip(flags["flag_meanings"].split(), codes, strict=True))

    def law(self, name: str) -> Law:
        declared = self._laws.get(name, {})
        return Law(**{field.name: declared[field.name] for field in fields(Law) if field.name in declared})

    def method(self, name: str) -> Method:
        options = self._methods.get(name, {}).get("options")
        return replace(_METHODS.get(name, Method(is_own=True)), options=options)

    def is_own_code(self, option: str, label: str) -> bool:
        """Whether this value of an option runs code of the user's that the bootstrap filter does not."""
        if option == "law":
            return self.law(label).warning is not None
        if option == "method":
            return self.method(label).is_own
        return option == "mutation" and label not in _PLAIN_MUTATIONS


def attribute(ds: xr.Dataset, name: str, default: Any) -> Any:
    """One of the attributes that a store holds as JSON."""
    content = ds.attrs.get(name, default)
    return json.loads(content) if isinstance(content, str) else content

"""The `[priors]` table: an independent distribution from scipy.stats for each fitted parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from bips_core.errors import suggestion
from bips_core.numerics.arrays import Array
from sweeps.errors import InputError

EDGE = 6.0  # the score of a prior's edge, beyond which it has a probability of 1e-9
_COMMON = "uniform, loguniform, norm, lognorm, halfnorm, truncnorm, gamma, invgamma, expon, beta, t"
_EXAMPLE = '{ name = "loguniform", a = 0.1, b = 10 }'
_RESERVED = ("chain", "draw")


@dataclass(frozen=True)
class Priors:
    """The sampler works on normal scores, Φ⁻¹(F(value)). Their prior is exactly N(0, I), with no Jacobian."""

    tables: dict[str, dict[str, Any]]  # as the spec gives them
    laws: tuple[Any, ...]  # scipy's frozen distributions

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.tables)

    def values(self, scores: Array) -> Array:
        """The parameters that have these scores, both (..., parameter). Each tail keeps its precision."""
        tails, found = special.ndtr(-np.abs(scores)), np.empty(scores.shape)
        with np.errstate(all="ignore"):
            for j, law in enumerate(self.laws):
                upper = scores[..., j] > 0
                found[..., j][upper] = law.isf(tails[..., j][upper])
                found[..., j][~upper] = law.ppf(tails[..., j][~upper])
        return found

    @property
    def edges(self) -> Array:
        """The lowest and highest value of each parameter, (2, parameter)."""
        return self.values(np.outer([-EDGE, EDGE], np.ones(len(self.laws))))


def log_prior(scores: Array) -> Array:
    density: Array = stats.norm.logpdf(scores).sum(axis=-1)
    return density


def read_priors(table: Any, parameters: Sequence[str]) -> Priors:
    """In the order of the model's `parameters`, so that the order in the spec changes no result."""
    if not isinstance(table, Mapping) or not table:
        raise InputError(
            f"priors: a fit needs this table, with a line such as {(*parameters, 'rate')[0]} = {_EXAMPLE}"
        )
    for key in table:
        if key not in parameters:
            choices = f"choose from {', '.join(parameters)}" if parameters else "it has none"
            raise InputError(
                f"priors.{key}: the model has no such parameter; {_hinted(key, parameters, choices)}"
            )
        if key in _RESERVED:
            raise InputError(
                f'priors.{key}: a dimension of the result is called "{key}"; rename the parameter'
            )
    tables = {key: _as_table(f"priors.{key}", table[key]) for key in parameters if key in table}
    return Priors(tables, tuple(_frozen(f"priors.{key}", entry) for key, entry in tables.items()))


def _hinted(found: object, known: Sequence[str], choices: str) -> str:
    hint = suggestion(str(found), known)
    return f"{hint} Or {choices}" if hint.startswith("did you") else choices


def _as_table(place: str, entry: Any) -> dict[str, Any]:
    """In Python, a prior may also be a frozen distribution such as `scipy.stats.norm(0, 1)`."""
    family: Any = getattr(entry, "dist", None)
    if family is not None and type(getattr(stats, name := getattr(family, "name", ""), None)) is type(family):
        entry = {"name": name} | dict(zip(_arguments(family), entry.args, strict=False)) | entry.kwds
    if not isinstance(entry, Mapping) or not isinstance(entry.get("name"), str):
        raise InputError(f"{place}: must name a distribution of scipy.stats, as in {_EXAMPLE}")
    for key, value in entry.items():
        is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if key != "name" and not (is_number and value == value):
            raise InputError(f"{place}.{key}: must be one number, not {value!r:.60}")
    return {key: value if key == "name" else float(value) for key, value in entry.items()}


def _arguments(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def _frozen(place: str, entry: dict[str, Any]) -> Any:
    given = dict(entry)
    name = given.pop("name")
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        known = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
        choices = f"choose from {_COMMON}, or any other continuous distribution of scipy.stats"
        if isinstance(family, stats.rv_discrete):
            raise InputError(f'{place}: "{name}" is discrete, and only real parameters are fitted; {choices}')
        raise InputError(f'{place}: unknown distribution "{name}"; {_hinted(name, known, choices)}')
    arguments = _arguments(family)
    takes = f"{name} takes {', '.join(arguments)}" + ", and runs from loc to loc + scale" * (
        name == "uniform"
    )
    for key in sorted(given.keys() - set(arguments)):
        raise InputError(f"{place}.{key}: unknown argument; {takes}")
    for key in sorted(set(arguments[:-2]) - given.keys()):
        raise InputError(f"{place}.{key}: is missing; {takes}")
    with np.errstate(all="ignore"):
        law = family(**given)
        low, high = law.ppf([0.25, 0.75])
    if not -math.inf < low < high < math.inf:
        shown = ", ".join(f"{key} = {value:g}" for key, value in given.items())
        raise InputError(f"{place}: {name} with {shown} is not a distribution; see scipy.stats.{name}")
    return law

"""What the estimates are measured against."""

from dataclasses import dataclass

import numpy as np

from analysis.view import View, remembered

PARTS = ("total", "particle", "discretisation")
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Truth:
    """(cell, time, statistic, record) arrays: the value, NaN where unknown, and its own error."""

    value: np.ndarray
    error: np.ndarray

    def unless(self, condition: np.ndarray, other: "Truth") -> "Truth":
        if not condition.any():
            return self
        return Truth(
            np.where(condition, other.value, self.value), np.where(condition, other.error, self.error)
        )


@remembered
def true_filter(view: View) -> Truth:
    """The exact filter, or else the reference."""
    exact = _stored(view, "exact")
    return exact.unless(np.isnan(exact.value), _stored(view, "reference"))


@remembered
def target(view: View, part: str) -> Truth:
    """For the total error the filter, from the cell's own start; for the particle part the limit in N."""
    if part == "particle" and "M" in view.grid.dims:
        return _stored(view, "discretised")
    wrong_start = per_cell(view.grid.option("start") != "model")
    if not wrong_start.any():
        return true_filter(view)
    return true_filter(view).unless(wrong_start, _stored(view, "exact_from_start"))


@remembered
def limit(view: View) -> Truth:
    """What the cell's own particle system tends to. A regularised one's limit is not known."""
    known = target(view, "particle")
    return known.unless(per_cell(view.grid.numbers("bandwidth") != 0), Truth(np.array(np.nan), known.error))


@remembered
def exact_variance(view: View) -> np.ndarray:
    """lim N·Var of each statistic; for the mass, of its ratio to the truth."""
    return view.joined("asymptotic_variance", "asymptotic_variance_log_likelihood", lambda same: same)


def units(view: View) -> np.ndarray:
    """Errors in the mass are relative, since it varies so widely with the record. Other units are 1."""
    if "mass" not in view.statistics:
        return np.broadcast_to(1.0, view.shape)
    return np.where((np.array(view.statistics) == "mass")[:, None], true_filter(view).value, 1.0)


def per_cell(values: np.ndarray) -> np.ndarray:
    return values[:, None, None, None]


def _stored(view: View, name: str) -> Truth:
    value = view.joined(name, f"{name}_log_likelihood", np.exp)
    if not view.has(name) and not view.has(f"{name}_log_likelihood"):
        return Truth(value, value)
    error = np.nan_to_num(view.joined(f"{name}_error", f"{name}_log_likelihood_error", lambda same: same))
    if "mass" in view.statistics:
        error[:, :, -1] *= value[:, :, -1]
    return Truth(value, np.maximum(error, _ROUNDING * np.abs(value)))

"""The slopes that theory expects."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays, broadcast
from analysis.data.declarations import attribute
from analysis.data.labelled import Labelled, either
from analysis.data.sweep import Sweep

_UNKNOWN_CONSTANT = "the error may lie far under its bound at small N; add 0 to `bandwidth` to tell"
_FIXED_BANDWIDTH = "a bandwidth that does not shrink with N biases the filter"


@dataclass(frozen=True)
class Exponent(Arrays):
    value: Array
    bound: Array = False
    doubt: Array = ""  # why there is no value, or why this sweep need not show it


def exponents(sweep: Sweep, part: str = "total", against: str = "N", along: str = "N") -> Exponent:
    """For each line of cells `along` N or M, the slope of this part of the error `against` N or M."""
    found = _with_mesh(sweep, part, against, along) if sweep.mesh else _without_mesh(sweep)
    if sweep.mesh:
        whole = Exponent(
            -0.5 if part == "total" else np.nan, doubt="this method has no mesh" * (part != "total")
        )
        found = found.unless(~sweep.takes(sweep.mesh), **whole.values())
    if part == "discretisation":
        return found.unless(
            sweep.is_own_method, value=np.nan, doubt="the scheme of a user's method is unknown"
        )
    return found.unless(sweep.is_own_method, bound=True)  # it may be quasi-random, and so faster


def _with_mesh(sweep: Sweep, part: str, against: str, along: str) -> Exponent:
    growth = sweep.method(lambda method: method.growth, 0.5)
    # Between rows no path of Y is followed, so only the scheme's weak order counts.
    order = 1.0 if sweep.rows_are_steps else either(_on_mesh(sweep, along) & _is_scalar(sweep), 1.0, 0.5)
    if along != "N" and part == "total":
        other = "stays" if sweep.rows_are_steps else "may grow"
        return Exponent(np.nan, doubt=f"at fixed N one part of the error falls with {along} and one {other}")
    if along != "N":
        return Exponent(growth if part == "particle" else -order, bound=True)
    power = power_of_N(sweep, sweep.mesh_size)
    parts = {"particle": growth * power - 0.5, "discretisation": -order * power}
    in_N = parts.get(part, np.maximum(parts["particle"], parts["discretisation"]))
    at_fixed_M = Exponent(
        np.nan, doubt=f"at fixed {sweep.mesh} the discretisation puts a floor under the error"
    )
    if part == "particle" and against == "N":
        at_fixed_M = Exponent(-0.5)
    return Exponent(in_N if against == "N" else in_N / power, True).unless(power == 0, **at_fixed_M.values())


def changes_with_N(values: Array) -> Array:
    return values.max("N") != values.min("N") if "N" in values.dims else Labelled((), False)


def _without_mesh(sweep: Sweep) -> Exponent:
    # Of quasi-random sampling, theory says only that it is faster.
    plain = Exponent(-0.5, sweep.is_quasi_random).unless(
        changes_with_N(sweep.numbers("period")),
        doubt="the period changes with N, and the error's constant with it",
    )
    bandwidth = broadcast(sweep.numbers("bandwidth"), sweep.N.sizes)
    if np.isnan(bandwidth).all():
        return Exponent(np.nan, doubt="the slope depends on the `bandwidth`; select it without drop=True")
    if not bandwidth.any():
        return plain
    power, doubt = power_of_N(sweep, bandwidth), "" if sweep.baseline("bandwidth") else _UNKNOWN_CONSTANT
    regularised = Exponent(np.maximum(power, -0.5), True, doubt)
    regularised = regularised.unless(~(power < 0), value=np.nan, bound=False, doubt=_FIXED_BANDWIDTH)
    return plain.unless(bandwidth.any("N"), **regularised.values())


def _on_mesh(sweep: Sweep, along: str) -> Array:
    """Between mesh points the true filter moves by 1/√M."""
    if not sweep.has("time"):
        return Labelled((), False)
    places = sweep.numbers("M") * sweep.elapsed_share
    on_mesh = (abs(places - places.round()) <= 1e-6) | (sweep.follows_rule("M") & (along == "M"))
    return broadcast(on_mesh, {along: sweep.sizes[along]}).all([along, *["time"] * sweep.is_supremum])


def power_of_N(sweep: Sweep, values: Array) -> Array:
    values = broadcast(values, sweep.N.sizes)
    return xr.apply_ufunc(_fitted_power, sweep.N, values, input_core_dims=[["N"], ["N"]], vectorize=True)


def _fitted_power(N: np.ndarray, values: np.ndarray) -> float:
    """The a in values ∝ N^a. Whole values were rounded, so a simple fraction close by is what was meant."""
    if np.ptp(values) == 0:
        return 0.0
    x = np.log(N) - np.log(N).mean()
    fitted = float(x @ np.log(values) / (x @ x))
    if not np.isfinite(fitted):
        return np.nan
    rounding = np.abs(x) @ (0.5 / values) / (x @ x) if (values == np.round(values)).all() else 1e-9
    candidates = (float(Fraction(fitted).limit_denominator(most)) for most in (4, 6, 12))
    return next((simple for simple in candidates if simple and abs(simple - fitted) <= rounding), fitted)


def _is_scalar(sweep: Sweep) -> bool:
    """An older store may not tell the state's dimension, and then gets the bound that holds in any."""
    if dimension := attribute(sweep.ds, "declarations", {}).get("dimension"):
        return dimension == 1
    if sweep.has("coordinate"):
        return "x" in sweep.ds["coordinate"].values.reshape(-1)
    is_solved = bool(np.isfinite(sweep.read("exact_log_likelihood")).any())
    return not any(name.startswith("x[") for name in sweep.stored) and ("x" in sweep.stored or is_solved)

"""Arithmetic on polynomials of degree up to two in some unknowns: the draws, and perhaps the state.

A value that depends on no unknown is a number, or an array over steps or over states, and so is every
coefficient. An operation that is not known to give one gives `NonPolynomial`, whatever the numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from bips_core.numerics.elementary import LOG_ROOT_TWO_PI
from bips_core.tracing.program import FLOAT, WHOLE, Operation


@dataclass(slots=True, eq=False)
class Polynomial:
    """constant + Σ slope · unknown + Σ weight · a · b, where a and b are affine.

    Products are not multiplied out, since (y − x)² would then lose its digits where y is large.
    """

    constant: Any
    slopes: dict[Any, Any] = field(default_factory=dict)
    products: tuple[tuple[Any, "Polynomial", "Polynomial"], ...] = ()


@dataclass(slots=True, eq=False)
class NonPolynomial:
    """`what` follows "it" in a sentence. The square of an absolute value or a norm is a polynomial again."""

    what: str
    square: Polynomial | None = None


def is_known(value: Any) -> bool:
    return type(value) is not Polynomial and type(value) is not NonPolynomial


def is_affine(value: Any) -> bool:
    return type(value) is Polynomial and not value.products


def as_polynomial(value: Any) -> Any:
    return Polynomial(value * 1.0) if is_known(value) else value


def scaled(a: Polynomial, factor: Any, by: Callable[[Any, Any], Any] = np.multiply) -> Any:
    if np.ndim(factor) == 0 and factor == 0 and by is np.multiply:
        return np.where(_is_nan(a), np.nan, 0.0)[()]
    slopes = {unknown: by(slope, factor) for unknown, slope in a.slopes.items()}
    return Polynomial(by(a.constant, factor), slopes, tuple((by(w, factor), p, q) for w, p, q in a.products))


def added(a: Any, b: Any) -> Polynomial:
    a, b = as_polynomial(a), as_polynomial(b)
    slopes = a.slopes | b.slopes
    for unknown in a.slopes.keys() & b.slopes.keys():
        slopes[unknown] = a.slopes[unknown] + b.slopes[unknown]
    return Polynomial(a.constant + b.constant, slopes, a.products + b.products)


def subtracted(a: Any, b: Any) -> Polynomial:
    return added(a, scaled(as_polynomial(b), -1.0))


def _multiplied(a: Any, b: Any) -> Any:
    if is_known(a) or is_known(b):
        return scaled(b, a) if is_known(a) else scaled(a, b)
    return Polynomial(0.0, {}, ((1.0, a, b),)) if is_affine(a) and is_affine(b) else None


def _kept(a: Polynomial, mask: Any) -> Polynomial:
    """Zero outside the mask, even where it was NaN."""
    slopes = {unknown: np.where(mask, slope, 0.0) for unknown, slope in a.slopes.items()}
    products = tuple((np.where(mask, w, 0.0), _kept(p, mask), _kept(q, mask)) for w, p, q in a.products)
    return Polynomial(np.where(mask, a.constant, 0.0), slopes, products)


def _chosen(condition: Any, a: Any, b: Any) -> Any:
    if not is_known(condition):
        return None
    return added(_kept(as_polynomial(a), condition), _kept(as_polynomial(b), np.logical_not(condition)))


def _anywhere(test: Any, a: Polynomial) -> Any:
    found = [test(number) for number in (a.constant, *a.slopes.values())]
    found += [test(w) | _anywhere(test, p) | _anywhere(test, q) for w, p, q in a.products]
    return reduce(np.logical_or, found)


def _is_nan(a: Polynomial) -> Any:
    """As where a column of the data is missing."""
    return _anywhere(np.isnan, a)


def _has_no_infinity(a: Polynomial) -> bool:
    return not np.any(_anywhere(np.isinf, a))


def _equal(a: Any, b: Any) -> Any:
    """Only the tests for NaN and infinity, whose answers do not depend on the unknowns."""
    if a is b:
        return ~_is_nan(a)
    return np.False_ if is_known(b) and np.isinf(b).all() and _has_no_infinity(a) else None


def _normal_log_density(point: Any, _: Any, __: Any, location: Any, scale: Any) -> Any:
    if not is_known(scale) or not is_affine(deviation := subtracted(point, location)):
        return None
    return Polynomial(-np.log(scale) - LOG_ROOT_TWO_PI, {}, ((-0.5 / scale / scale, deviation, deviation),))


_RULES: dict[str, Callable[..., Any]] = {
    "add": added,
    "subtract": subtracted,
    "positive": lambda a: a,
    "negative": lambda a: scaled(a, -1.0),
    "multiply": _multiplied,
    "square": lambda a: _multiplied(a, a),
    "divide": lambda a, b: scaled(a, b, np.divide) if is_known(b) else None,
    "where": _chosen,
    "density norm": _normal_log_density,
}
_TESTS: dict[str, Callable[..., Any]] = {
    "isnan": _is_nan,
    "isfinite": lambda a: ~_is_nan(a) if _has_no_infinity(a) else None,
    "equal": _equal,
    "not_equal": lambda a, b: _is_nan(a) if a is b else None,
}
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_WORDS = {
    **dict.fromkeys(_COMPARISONS, "makes a comparison"),
    **dict.fromkeys(("maximum", "minimum"), "takes a maximum or minimum, or clips"),
    **dict.fromkeys(("multiply", "square"), "takes a power or product of terms that vary"),
    "divide": "divides by a term that varies",
    "astype": "converts to whole numbers",
    "take": "looks up a table",
    "density norm": "has a normal density whose scale varies, or whose mean is not linear",
}


def combined(operation: Operation, given: Sequence[Any]) -> Any:
    """The result of an operation, of which some argument is not known."""
    name = operation.name
    if name == "where" and is_known(given[0]) and (np.all(given[0]) or not np.any(given[0])):
        chosen = given[1 if np.all(given[0]) else 2]
        return np.asarray(chosen, operation.dtype)[()] if is_known(chosen) else chosen
    if others := [value for value in given if type(value) is NonPolynomial]:
        return _of_root(name, given, others[0])
    if name == "astype" and operation.dtype == FLOAT:
        return given[0]
    rules = _RULES if operation.dtype in (FLOAT, WHOLE) else _TESTS
    if name in rules and (found := rules[name](*given)) is not None:
        return found
    kind, _, law = name.partition(" ")
    return NonPolynomial(
        _WORDS.get(name, f"uses the {law} {kind}" if law else f"uses {name}"), _square(name, given)
    )


def _square(name: str, given: Sequence[Any]) -> Polynomial | None:
    terms = list(map(as_polynomial, given))
    if name in ("absolute", "hypot") and all(map(is_affine, terms)):
        return Polynomial(0.0, {}, tuple((1.0, a, a) for a in terms))
    if name == "sqrt" and not (a := terms[0]).slopes and np.all(a.constant >= 0):
        return a if all(p is q and np.all(w >= 0) for w, p, q in a.products) else None
    return None


def _of_root(name: str, given: Sequence[Any], root: NonPolynomial) -> Any:
    if root.square is None:
        return root
    if name in ("square", "multiply") and all(value is root for value in given):
        return root.square
    factor = given[-1] if given[0] is root else given[0]
    scales = name == "multiply" or (name == "divide" and given[0] is root)
    if scales and is_known(factor) and np.all(factor != 0):
        return NonPolynomial(root.what, scaled(root.square, np.square(factor * 1.0), getattr(np, name)))
    return NonPolynomial(root.what)

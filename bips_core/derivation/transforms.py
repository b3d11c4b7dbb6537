"""Recognise an operation as a function of one unknown that can be inverted, and make it a new unknown."""

from typing import Any

import numpy as np

from bips_core.derivation.draws import INVERSES, Transformed
from bips_core.derivation.polynomials import NonPolynomial, Polynomial, added, is_affine, is_known, scaled

_TESTS_FOR_NAN = ("isnan", "isfinite", "equal", "not_equal")


def transformed(name: str, given: list[Any]) -> Polynomial | NonPolynomial | None:
    """None, if the operation is no such function."""
    if not all(is_known(value) or is_affine(value) for value in given):
        return None
    unknown = [value for value in given if not is_known(value)]
    if name in _TESTS_FOR_NAN:  # unlike a draw, its log or its root may well be NaN
        is_function = any(type(i) is Transformed for value in unknown for i in value.slopes)
        return NonPolynomial("tests a function of a draw for NaN or for a value") if is_function else None
    if name == "square" or (name in ("multiply", "divide") and len(unknown) == 2):
        return _quotient(*given) if name == "divide" else _product(given[0], given[-1])
    if name == "divide":
        return _new("whole power", given[1], -1, factor=given[0]) if is_known(given[0]) else None
    if len(unknown) > 1:
        return None
    if name == "power":
        return _power(*given)
    if name == "logaddexp":
        floor = given[1] if given[0] is unknown[0] else given[0]
        softplus = _new("softplus", added(unknown[0], -floor))
        return added(softplus, floor) if np.isfinite(floor).all() else None
    return _new(name, given[0]) if name in INVERSES else None


def _new(name: str, argument: Polynomial, *parameters: Any, factor: Any = 1.0) -> Polynomial:
    return Polynomial(0.0, {Transformed(name, argument, parameters): factor})


def _multiple_of(name: str, value: Polynomial) -> tuple[Any, Transformed] | None:
    """The factor and the function, if the value is just their product."""
    (inner, factor), *others = value.slopes.items()
    if others or type(inner) is not Transformed or inner.name != name:
        return None
    return (factor, inner) if np.all((value.constant == 0) | np.isnan(factor)) else None


def _power(base: Any, exponent: Any) -> Polynomial | None:
    if is_known(base):
        return None if np.isin(base, (0, 1)).any() else _new("exp", scaled(exponent, np.log(base)))
    if np.all(exponent % 1 != 0):  # which rules out a negative base
        return _new("power", base, exponent)
    return _new("whole power", base, exponent) if np.ndim(exponent) == 0 and exponent else None


def _product(a: Polynomial, b: Polynomial) -> Polynomial | None:
    """Of two powers of one term, which is how a square or a cube is recorded; or of two exponentials."""
    if a is b:
        return _new("whole power", a, 2)
    for power, base in ((_multiple_of("whole power", a), b), (_multiple_of("whole power", b), a)):
        if power and power[1].argument is base and power[1].parameters[0] > 0:
            return _new("whole power", base, power[1].parameters[0] + 1, factor=power[0])
    return _of_exponentials(a, b, 1.0)


def _quotient(a: Polynomial, b: Polynomial) -> Polynomial | None:
    """Of two lines in one unknown, as in u / (1 − u); or of two exponentials."""
    if len(a.slopes) > 1 or a.slopes.keys() != b.slopes.keys():
        return _of_exponentials(a, b, -1.0)
    (i,) = a.slopes
    terms = a.constant, a.slopes[i], b.constant, b.slopes[i]
    is_constant = np.any(terms[1] * terms[2] == terms[0] * terms[3])
    return None if is_constant else _new("ratio", Polynomial(0.0, {i: 1.0}), *terms)


def _of_exponentials(a: Polynomial, b: Polynomial, sign: float) -> Polynomial | None:
    if not ((first := _multiple_of("exp", a)) and (second := _multiple_of("exp", b))):
        return None
    exponent = added(first[1].argument, scaled(second[1].argument, sign))
    return _new("exp", exponent, factor=first[0] * second[0] ** sign)

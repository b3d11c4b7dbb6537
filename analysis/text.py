"""Labels and numbers as a reader sees them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

NOT_APPLICABLE = "n/a"  # the label of an option that a cell's method does not have
_SELF_EVIDENT = ("law", "statistic", "scheme")


def printable(text: object, limit: int = 2000) -> str:
    """A user's text with its control characters spelt out, so that it cannot steer a terminal."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in whole[:limit])
    return shown + "..." * (len(whole) > limit)


def label(dim: str, value: Any) -> str:
    if value is None:  # a fit along this very axis
        return "swept"
    if dim == "period" and value in (0, "0"):
        return "never"
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if not isinstance(value, float):
        return printable(value, 60)
    is_drawn = dim != "time" and abs(value) < 1e5 and f"{value:.12g}" != f"{value:.10g}"  # and not typed
    return f"{value:.5g}" if is_drawn else f"{value:.12g}"


def describe(where: Mapping[str, Any]) -> str:
    """A cell in a few words: "bernoulli, period = 4"."""
    return ", ".join(
        label(dim, value) if dim in _SELF_EVIDENT else f"{printable(dim, 60)} = {label(dim, value)}"
        for dim, value in where.items()
        if not (isinstance(value, str) and value == NOT_APPLICABLE)
    )


def varying(places: Iterable[Mapping[str, Any]]) -> list[str]:
    """The dimensions in which these places differ."""
    places = list(places)
    dims = dict.fromkeys(dim for place in places for dim in place)
    return [dim for dim in dims if len({place.get(dim) for place in places} - {NOT_APPLICABLE}) > 1]


def figure(value: float, digits: int = 3) -> str:
    """A number to so many significant digits, with no exponent unless it is very large or small."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.99 < share < 1:
        return "over 99%"
    return "all" if share == 1 else f"{100 * share:.2g}%"


def measurement(value: float, low: float, high: float) -> tuple[str, str]:
    """A value and its interval, with enough digits to tell them apart."""
    digits = 3
    if value and 0 < high - low < math.inf and math.isfinite(value):
        digits = min(10, max(3, 1 + math.ceil(math.log10(abs(value) / (high - low)))))
    span = f"{figure(low, digits)} to {figure(high, digits)}"
    return figure(value, digits), "" if math.isnan(value) or not low < high else span


def expectation(value: float, low: float, high: float) -> str:
    """Theory's value, to as many digits as a measurement with this interval has."""
    if value == round(value, 2) and abs(value) < 100:
        return f"{value + 0.0:g}"
    return measurement(value, low, high)[0]


def to_its_error(value: float, error: float) -> str:
    """With the decimals that two digits of its standard error have."""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 8) if 0 < error < math.inf else 3
    return f"{value:,.{decimals}f}" if math.isfinite(value) else figure(value)


def duration(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))
    if not math.isfinite(seconds):
        return figure(seconds)
    unit, size = next((pair for pair in units if seconds >= pair[1]), ("us", 1e-6))
    return f"{figure(seconds / size, 2)} {unit}"


def listed(names: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some_of(names: Sequence[str], most: int = 3) -> str:
    """Alternatives, of which the last stands for all that there is no room for."""
    shown = [f"({name})" if "," in name else name for name in names]
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1:,} others"]
    return listed(shown, "or")

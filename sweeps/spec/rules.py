"""Rules such as "N^1/2", "0.25*M" and "2*log(N)": parsed, never evaluated."""

import math
import re
from dataclasses import dataclass

from bips_core.errors import SettingsError
from bips_core.settings import OPTIONS

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_FRACTION = rf"[-+]?{_NUMBER}(?:/{_NUMBER})?"
_RULE = re.compile(
    rf"(?:(?P<factor>{_NUMBER})\*?)?"
    r"(?:(?P<plain>[nm])|(?P<function>log|sqrt)\((?P<argument>[nm])\))"
    rf"(?:\^(?:(?P<power>{_FRACTION})|\((?P<bracketed>{_FRACTION})\)))?"
    rf"(?:/(?P<divisor>{_NUMBER}))?"
)


@dataclass(frozen=True)
class Rule:
    """factor × variable ^ power, or factor × log(variable) ^ power."""

    factor: float
    variable: str
    power: float
    log: bool

    def value(self, key: str, sizes: dict[str, int]) -> float:
        """The option `key` at the given N and M; rounded, and at least 1, where it must be whole."""
        base = math.log(sizes[self.variable]) if self.log else sizes[self.variable]
        try:
            value, option = self.factor * float(base) ** self.power, OPTIONS[key]
            return option.checked(max(1, math.floor(value + 0.5)) if option.rule is int else value)
        except (OverflowError, ZeroDivisionError):
            raise SettingsError(
                key, f"the rule has no value at {self.variable} = {sizes[self.variable]}"
            ) from None


def parse_rule(key: str, text: str) -> Rule:
    match = _RULE.fullmatch("".join(text.lower().split()).replace("**", "^")) if len(text) < 100 else None
    if match is None:
        never = '"never", ' if key == "period" else ""
        raise SettingsError(
            key, f'"{text:.60}" is not {never}a number or a rule such as "N^1/2", "0.25*M" or "2*log(N)"'
        )
    above, _, below = (match["power"] or match["bracketed"] or "1").partition("/")
    try:
        power = float(above) / float(below or 1) * (0.5 if match["function"] == "sqrt" else 1)
        factor = float(match["factor"] or 1) / float(match["divisor"] or 1)
    except ZeroDivisionError:
        raise SettingsError(key, f'"{text}" divides by zero') from None
    if not (0 < factor < math.inf and math.isfinite(power)):
        raise SettingsError(key, f'"{text}" needs a positive factor and a finite power')
    return Rule(factor, (match["plain"] or match["argument"]).upper(), power, match["function"] == "log")

"""What to write in place of a slow line."""

import re
from collections.abc import Iterator

from bips_core import stats
from bips_core.numerics.rng import Rng
from sweeps.profiling.lines import Line

_WORTH_SAYING = 0.03  # of a step
_LOOP = 50  # runs of a line in one call, past which it is taken to loop over the particles
_ARRAYS = "write it with whole arrays"
_SCIPYS_DRAWS = {
    "norm": "rng.normal(loc, scale, n)",
    "t": "rng.standard_t(df, n)",
    "binom": "rng.binomial(n, p)",
    "nbinom": "rng.negative_binomial(n, p)",
    "expon": "rng.exponential(scale, n)",
    "chi2": "rng.chisquare(df, n)",
    "lognorm": "rng.lognormal(mean, sigma, n)",
    "bernoulli": "rng.random(n) < p",
    "cauchy": "rng.standard_t(1, n)",
}
_NUMPYS_DRAWS = {
    "standard_cauchy": "rng.standard_t(1, n)",
    "choice": "np.searchsorted(np.cumsum(p), rng.random(n))",
    "dirichlet": "rng.gamma(alpha, size=(n, k)), each row over its sum",
    "weibull": "rng.standard_exponential(n) ** (1 / a)",
    "rayleigh": "scale * np.sqrt(2 * rng.standard_exponential(n))",
    "gumbel": "loc - scale * np.log(rng.standard_exponential(n))",
    "f": "rng.chisquare(a, n) / a / (rng.chisquare(b, n) / b)",
}


def replacements(lines: list[Line]) -> list[tuple[float, str]]:
    """Each with the share of a step that is at stake, the largest first."""
    found: dict[str, float] = {}
    for line in lines:
        for share, advice in _of_line(line):
            found[advice] = found.get(advice, 0.0) + share
    return sorted(((share, text) for text, share in found.items() if share >= _WORTH_SAYING), reverse=True)


def _of_line(line: Line) -> Iterator[tuple[float, str]]:
    if line.runs > _LOOP:
        yield line.share, f"{line.method} has a loop in Python; if it is over the particles, {_ARRAYS}"
        return
    for call, share in line.calls.items():
        if advice := _of_call(call):
            yield share, f"{call} is slow; {advice}"
    if special := re.search(r"\b(gammaln|loggamma|betaln|xlogy)\(", line.text):
        advice = f"if {special[1]} at {line.place} is part of a log density, take that from bips_core.stats"
        yield line.share - sum(line.calls.values()), advice


def _of_call(call: str) -> str | None:
    match call.split("."):
        case ["scipy", "stats", name, "rvs"] if name in _SCIPYS_DRAWS or name in vars(Rng):
            return f"use {_SCIPYS_DRAWS.get(name, f'rng.{name}')}"
        case ["scipy", "stats", name, "pdf" | "pmf" as kind] if name in stats.__all__:
            return f"in place of its log, use bips_core.stats.{name}.log{kind}"
        case ["scipy", "stats", name] | ["scipy", "stats", name, "logpdf" | "logpmf"] if (
            name in stats.__all__
        ):
            return f"write `from bips_core.stats import {name}`"
        case ["scipy", "stats", *_]:
            return "bips_core.stats has no faster one, so write the formula out with numpy or scipy.special"
        case ["rng", name] if name in _NUMPYS_DRAWS:
            return f"use {_NUMPYS_DRAWS[name]}"
        case ["numpy", "vectorize"] | ["numpy", *_, "apply_along_axis"]:
            return f"it is a loop in Python, so {_ARRAYS}"
    return None

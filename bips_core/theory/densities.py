"""Enough quantiles of the exact filter to draw its density."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from bips_core.derivation.optional import with_derived
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.numerics.arrays import Array
from bips_core.outputs.exact_only import DENSITY_POINTS
from bips_core.settings import Output

_TIMES = 6
_SCORES = np.linspace(-3.3, 3.3, 67)  # of the quantiles' levels, so a normal law's are evenly spaced


def with_quantiles(answer: Answer, model: Any, record: Any, output: Output) -> Answer:
    """Add those of the first statistic, at a few evenly spread output times, and their levels."""
    rows = np.unique(np.linspace(0, len(output.times) - 1, _TIMES).round().astype(int))
    times = tuple(output.times[row] for row in rows)

    def exact(kind: str, values: Array) -> Array:
        asked: dict[str, Any] = {kind: tuple(values.tolist())}
        found = ContinuousAnswers(with_derived(model, record), record, Output(times, **asked)).exact()
        return found.arrays["exact"][:, -len(values) :]

    points, levels = np.full((2, len(output.times), DENSITY_POINTS), np.nan)
    try:
        quantiles = exact("quantiles", ndtr(_SCORES))
        fillings = [*map(_filling, quantiles)]
        wanted = np.unique(np.concatenate(fillings))
        cdfs = exact("cdf", wanted) if wanted.size else np.empty((len(rows), 0))
    except NoExactAnswer:
        return answer
    for row, own, filling, cdf in zip(rows, quantiles, fillings, cdfs, strict=True):
        x, chances = np.append(own, filling), np.append(ndtr(_SCORES), cdf[np.searchsorted(wanted, filling)])
        order = np.argsort(x, kind="stable")
        points[row, : len(x)], levels[row, : len(x)] = x[order], chances[order]
    return Answer(answer.arrays | {"exact_quantiles": points, "exact_quantile_levels": levels}, answer.method)


def _filling(quantiles: Array) -> Array:
    """Points for the wide gaps between quantiles, as between two peaks. Times share them where they can."""
    if not np.ptp(quantiles) > 0:
        return np.empty(0)
    step = 2 ** np.ceil(np.log2(np.ptp(quantiles) / (DENSITY_POINTS - len(quantiles) - 1)))
    points = step * np.arange(np.ceil(quantiles[0] / step), quantiles[-1] / step)
    return points[np.abs(points[:, None] - quantiles).min(axis=1) > 0.75 * step]

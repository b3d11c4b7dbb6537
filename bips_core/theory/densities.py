"""Enough quantiles of the exact filter to draw its density."""

from typing import Any

import numpy as np

from bips_core.derivation.optional import with_derived
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.exact.continuous import ContinuousAnswers
from bips_core.outputs.exact_only import DENSITY_LEVELS
from bips_core.settings import Output

_TIMES = 6


def with_quantiles(answer: Answer, model: Any, record: Any, output: Output) -> Answer:
    """Add those of the first statistic, at a few evenly spread output times."""
    rows = np.unique(np.linspace(0, len(output.times) - 1, _TIMES).round().astype(int))
    asked = Output(tuple(output.times[row] for row in rows), quantiles=DENSITY_LEVELS)
    quantiles = np.full((len(output.times), len(DENSITY_LEVELS)), np.nan)
    try:
        found = ContinuousAnswers(with_derived(model, record), record, asked).exact().arrays
    except NoExactAnswer:
        return answer
    quantiles[rows] = found["exact"][:, -len(DENSITY_LEVELS) :]
    return Answer(answer.arrays | {"exact_quantiles": quantiles}, answer.method)

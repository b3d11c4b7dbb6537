"""The multivariate normal log density, where `bips_core.stats` leaves it to scipy, which cannot be traced.

That is so for one column, as in a row of which the rest is missing, and for variances of very unlike sizes.
"""

from typing import Any

import numpy as np

from bips_core.interface.linear_steps import Observation
from bips_core.stats.distribution import from_scipy
from bips_core.tracing.program import is_only_read
from bips_core.tracing.proxies import traced_in_place_of
from bips_core.tracing.stand_ins import StandIn
from bips_core.tracing.step_values import each


@traced_in_place_of(from_scipy)
def _from_scipy(*path: str) -> Any:
    return _log_density if path == ("multivariate_normal", "logpdf") and is_only_read() else from_scipy(*path)


def _log_density(x: Any, mean: Any, cov: Any, allow_singular: bool) -> Any:
    if type(x) is not StandIn or allow_singular:
        return each(from_scipy("multivariate_normal", "logpdf"), x, mean, cov, allow_singular)
    points = x[:, None] if x.ndim == 1 else x
    whiten, peak = (each(_whitening, cov, points.shape[-1], part) for part in ("whiten", "constant"))
    return peak - 0.5 * np.square((points if mean is None else points - mean) @ whiten.T).sum(axis=-1)


def _whitening(cov: Any, d: int, part: str) -> Any:
    matrix = np.asarray(cov, float) if np.ndim(cov) == 2 else np.eye(d) * cov
    return getattr(Observation.of(np.zeros(d), np.eye(d), matrix), part)

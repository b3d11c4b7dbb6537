"""What the run found when it compared the model's `log_likelihood` with the draws of its `observe`."""

import numpy as np

from analysis.data.sweep import Sweep

MISSTATED = "log_likelihood is off by an amount that may change with the parameters, and so move the maximum"
_RESOLUTION = 0.03  # of the test, in the log density of one step


def likelihood_fault(sweep: Sweep) -> str:
    """In sentences; empty if no fault was found."""
    if not (abs(sweep.read("likelihood_excess")) > 0).any():
        return ""
    first = sweep.ds["likelihood_excess"].attrs.get("method", "").partition("\n")[0]
    effect = "The log-likelihoods are wrong"
    if is_misstated_unevenly(sweep):
        # A wrong shape has no measured size. It may be a term in y alone, such as a factorial left out.
        changes = "may change" if np.isinf(sweep.read("likelihood_excess")).any() else "changes"
        effect += f" by an amount that {changes} over the sweep, so they cannot be compared"
    return f"{first or 'log_likelihood is not the log density of what observe draws'}. {effect}."


def is_misstated_unevenly(sweep: Sweep) -> bool:
    """Whether the fault differs between the points. A constant that all share moves no maximum."""
    excess = sweep.read("likelihood_excess")
    if not (dims := [dim for dim in excess.dims if dim not in ("record", "time")]):
        return False
    return bool(np.isinf(excess).any() or (excess.max(dims) - excess.min(dims) > _RESOLUTION).any())

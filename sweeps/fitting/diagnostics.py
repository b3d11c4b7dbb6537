"""The warnings of a fit, such as chains that disagree or a parameter that is not identified."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bips_core.numerics.arrays import Array
from sweeps.fitting.maximum import Maximum
from sweeps.fitting.posterior import TOO_NOISY, Posterior
from sweeps.fitting.problem import FitProblem

_MOST_BETWEEN = 0.1  # of the variance of the draws, the share between chains; R-hat is then 1.05
_MOST_EVIDENCE_SD = 0.75  # between chains
_UNINFORMED = 0.5  # the posterior's variance over the prior's, in normal scores


def _named(problem: FitProblem, which: Array) -> str:
    return ", ".join(name for name, chosen in zip(problem.priors.names, which, strict=True) if chosen)


def of_posterior(problem: FitProblem, posterior: Posterior) -> Iterator[str]:
    if problem.settings(posterior.N).has_own_method:
        yield "This is the model's posterior only if your method's estimate of the likelihood is unbiased."
    if posterior.noise > TOO_NOISY:
        remedy = "give a larger N under [grid]" + ", or none" * bool(problem.N)
        yield (
            f"With N = {posterior.N:,} the estimate of the log-likelihood has a variance of"
            f" {posterior.noise:.2g}, so the chains move seldom and their errors may be too small; {remedy}."
            " An outlier, or a model that fits badly, has this effect too."
        )
    scores = posterior.scores
    between = scores.mean(axis=1).var(axis=0, ddof=1) / scores.var(axis=(0, 1))
    subjects = [_named(problem, between > _MOST_BETWEEN)]
    if not posterior.moments.log_evidences.std(ddof=1) <= _MOST_EVIDENCE_SD:
        subjects.append("the evidence")
    if any(subjects):
        yield (
            f"The chains disagree about {' and '.join(filter(None, subjects))}: the posterior may have"
            f" several modes. Do not rely on this fit; raise points under [fit] from {problem.points:,}."
        )


def of_maximum(problem: FitProblem, posterior: Posterior, maximum: Maximum) -> Iterator[str]:
    covariance = np.atleast_2d(np.cov(np.concatenate(posterior.scores), rowvar=False))
    variances, directions = np.linalg.eigh(covariance)
    is_uninformed = (directions[:, variances > _UNINFORMED] ** 2).sum(axis=1) > 0.1
    if names := _named(problem, is_uninformed | maximum.is_flat):
        yield (
            f"The data do not identify {names}: in some direction the likelihood is flat, or the posterior is"
            " nearly as wide as the prior. These estimates depend on the prior; see the pair plots."
        )
    if names := _named(problem, maximum.at_edge):
        yield (
            f"The maximum of the likelihood lies at the edge of the prior, or of what the model accepts, for"
            f" {names}. There it has no standard error; widen the prior if values beyond it are possible."
        )
    is_hidden = np.isnan(maximum.standard_errors) & ~maximum.at_edge & np.isfinite(maximum.values)
    if names := _named(problem, is_hidden):
        yield (
            f"The data may not identify {names}: the likelihood's curvature at its maximum cannot be told"
            " from zero, so there is no standard error, and mle is unreliable. See the pair plots."
        )
    typical = posterior.log_likelihoods.mean() - posterior.noise  # kept estimates are too high by half that
    if not maximum.is_settled or maximum.log_likelihood < typical - 0.5:
        yield (
            "The search for the maximum of the likelihood did not settle, so mle and its errors are"
            " unreliable. The posterior does not depend on it."
        )


def of_exact_fit(problem: FitProblem, measured: dict[str, Any], exact: dict[str, Any]) -> Iterator[str]:
    def differs(name: str, tolerated: Any) -> Any:
        errors = np.hypot(measured[f"{name}_error"], exact[f"{name}_error"])
        return np.abs(measured[name] - exact[name]) > np.maximum(5 * errors, tolerated)

    subjects = [
        _named(problem, differs("mean", 0.1 * exact["sd"])),
        "the evidence" * bool(differs("log_evidence", 0.1)),
    ]
    if any(subjects):
        cause = "M may be too small" if problem.sweep.is_stepped else "the model or filter has a fault"
        yield (
            f"The exact fit differs from the measured one in {' and '.join(filter(None, subjects))}, by"
            f" more than their Monte Carlo errors: {cause}."
        )

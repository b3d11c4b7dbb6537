"""Choose N, run the chains, and take the Monte Carlo errors from their disagreement."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp
from scipy.stats import qmc

from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import keyed_rng
from sweeps.errors import SweepError
from sweeps.fitting.likelihood import LikelihoodEstimator
from sweeps.fitting.priors import log_prior
from sweeps.fitting.problem import FIRST_N
from sweeps.fitting.tempering import (
    NoLikelihood,
    Population,
    TemperedChain,
    TemperingStalled,
    effective_size,
    in_lockstep,
    student_like,
)

NOISE, TOO_NOISY = 0.6, 2.0  # variances of the log-likelihood's estimate: the aim, and the most tolerated
MOST_N = 20_000  # that a fit chooses for itself
_LEAST_ESS = 30  # of an importance sample that is to be believed


@dataclass(frozen=True)
class PosteriorMoments:
    """What each of several independent runs has found."""

    means: Array  # (run, parameter)
    variances: Array
    log_evidences: Array  # (run,)

    def pooled(self) -> dict[str, Array | float]:
        runs, between = len(self.means), self.means.var(axis=0)
        log_evidence, error = log_mean(self.log_evidences)
        squares = self.variances + (self.means - self.means.mean(axis=0)) ** 2
        sd = np.sqrt(squares.mean(axis=0))
        return {
            "mean": self.means.mean(axis=0),
            "sd": sd,
            "mean_error": np.sqrt(between / (runs - 1)),
            "sd_error": squares.std(axis=0) / math.sqrt(runs - 1) / (2 * sd),
            "log_evidence": log_evidence,
            "log_evidence_error": error,
        }


@dataclass(frozen=True)
class Posterior:
    N: int
    noise: float  # the variance of the log-likelihood's estimate at a typical draw
    chains: list[TemperedChain]
    scores: Array  # (chain, draw, parameter), as are the values
    values: Array

    @property
    def log_likelihoods(self) -> Array:
        return np.stack([chain.log_likelihoods for chain in self.chains])

    @property
    def evidence_method(self) -> str:
        """Importance sampling has no bias from adaptation, and less variance unless the t fits badly."""
        sizes = [effective_size(chain.log_weights) for chain in self.chains]
        return "importance sampling" if np.median(sizes) >= _LEAST_ESS else "tempering"

    @property
    def moments(self) -> PosteriorMoments:
        if self.evidence_method == "tempering":
            evidences = [chain.tempered_log_evidence for chain in self.chains]
        else:
            evidences = [log_mean(chain.log_weights)[0] for chain in self.chains]
        return PosteriorMoments(self.values.mean(axis=1), self.values.var(axis=1), np.array(evidences))


def log_mean(logs: Array) -> tuple[float, float]:
    """The log of the mean of independent estimates, and its standard error."""
    if (mean := float(logsumexp(logs)) - math.log(len(logs))) == -math.inf:
        return mean, math.nan
    return mean, float(np.exp(logs - mean).std(ddof=1)) / math.sqrt(len(logs))


def sample_posterior(likelihood: LikelihoodEstimator) -> Posterior:
    """N never changes within a chain. If the chains prove too noisy, new ones are run with a larger N."""
    problem = likelihood.problem
    try:
        N = problem.N or _choose_N(likelihood)
        rounds = (likelihood.rounds or 20) + problem.draws / problem.points
        while True:
            stage = f"running {problem.chains} chains with N = {N:,}"
            likelihood.begin(stage, 0.75, problem.chains * problem.points * rounds)
            runs = [_population(likelihood, N, k).run(problem.draws) for k in range(problem.chains)]
            chains = in_lockstep(runs, partial(_at_scores, likelihood, N))
            scores = np.stack([chain.scores for chain in chains])
            pooled = np.concatenate(scores)
            some = np.linspace(0, len(pooled) - 1, min(200, problem.chains * problem.points), dtype=int)
            noise = _noise(likelihood, N, pooled[some])[0]
            if problem.N or noise <= TOO_NOISY or N >= MOST_N:
                return Posterior(N, noise, chains, scores, problem.priors.values(scores))
            N = _raised(N, noise)
    except NoLikelihood as error:
        counts = likelihood.counts()
        causes = [f"the model refused {counts['refused']:,} ({likelihood.refusal})"] * bool(counts["refused"])
        causes += [f"every particle died at {counts['died']:,}"] * bool(counts["died"])
        raise SweepError(
            f"only {error.args[0]} of {error.args[1]:,} draws from the prior have a likelihood above zero."
            f" Of all {counts['evaluations']:,} points tried, {' and '.join(causes)}. Check that the model"
            " can give these data, narrow the priors, or give a larger N under [grid]"
        ) from None
    except TemperingStalled:
        raise SweepError(
            "the chains do not reach the posterior, since the log-likelihood varies too much even between"
            " nearby points. Check that the model can give these data, or give a larger N under [grid]"
        ) from None


def _population(likelihood: LikelihoodEstimator, *key: object) -> Population:
    problem = likelihood.problem
    return Population(keyed_rng(problem.sweep.seed, "chain", key), problem.points, len(problem.priors.names))


def _at_scores(likelihood: LikelihoodEstimator, N: int, scores: Array, exact: bool = False) -> Array:
    return likelihood(likelihood.problem.priors.values(scores), N, exact)


def _noise(likelihood: LikelihoodEstimator, N: int, scores: Array) -> tuple[float, Array]:
    """From the median gap between two fresh estimates at each point; and the larger of the two."""
    pairs = _at_scores(likelihood, N, np.vstack([scores, scores])).reshape(2, -1)
    gaps = np.where(np.isfinite(pairs).all(axis=0), np.ptp(np.nan_to_num(pairs, neginf=0.0), axis=0), np.inf)
    return float(np.median(gaps) / 0.954) ** 2, pairs.max(axis=0)  # the median of |N(0, 2)| is 0.954


def _raised(N: int, noise: float) -> int:
    """The variance falls as 1/N once it is small, so a large one says only that N is to grow."""
    return min(int(float(f"{N * min(noise / NOISE, 4):.2g}")), MOST_N)


def _choose_N(likelihood: LikelihoodEstimator) -> int:
    """Temper one population, raising N whenever the tempered estimates are noisy. Only N is kept of it."""
    likelihood.begin("choosing N", 0.1, 30 * likelihood.problem.points)
    N = FIRST_N
    while True:
        pilot = _population(likelihood, "pilot", N)
        try:
            in_lockstep([pilot.start()], partial(_at_scores, likelihood, N))
            break
        except NoLikelihood:
            if not likelihood.counts()["died"] or 100 * N > MOST_N:
                raise
            N *= 10
    while pilot.temperature < 1:
        pilot.reweight()
        before = N
        while N < MOST_N:
            noise, fresh = _noise(likelihood, N, pilot.scores)
            if before < N:
                pilot.log_likelihoods = np.where(np.isfinite(fresh), fresh, pilot.log_likelihoods)
            if (noise := pilot.temperature**2 * noise) <= NOISE * (1.25 if pilot.temperature == 1 else 2):
                break
            N = _raised(N, noise)
        if pilot.temperature < 1:
            in_lockstep([pilot.rejuvenate()], partial(_at_scores, likelihood, N))
    return N


def exact_moments(
    likelihood: LikelihoodEstimator, posterior: Posterior, size: int
) -> PosteriorMoments | None:
    """By importance sampling with the exact likelihood, on Sobol points of a t that is fitted to the draws.

    There are 8 independent scramblings of `size` points each. None if their weights are too uneven.
    """
    problem, student = likelihood.problem, student_like(np.concatenate(posterior.scores))
    seeds = keyed_rng(problem.sweep.seed, "exact fit").integers(2**32, size=8).tolist()
    designs = [qmc.Sobol(len(student.centre) + 1, seed=seed).random(size) for seed in seeds]
    scores = student.from_uniforms(np.vstack(designs) + 2.0**-31)
    log_likelihoods = _at_scores(likelihood, posterior.N, scores, exact=True)
    logs = (log_prior(scores) + log_likelihoods - student.log_density(scores)).reshape(len(seeds), size)
    if effective_size(logs) < _LEAST_ESS:
        return None
    weights = np.exp(logs - logs.max())[..., None]
    weights /= weights.mean()
    values = np.where(weights > 0, problem.priors.values(scores).reshape(*logs.shape, -1), 0.0)
    mean = (weights * values).mean(axis=(0, 1))
    shifts, squares = ((weights * (values - mean) ** power).mean(axis=1) for power in (1, 2))
    return PosteriorMoments(mean + shifts, squares - shifts**2, logsumexp(logs, axis=1) - math.log(size))

"""Random populations (Crisan, Del Moral and Lyons): a martingale whose variance grows at each selection."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from analysis.claims.variances import beside_exact, variance_claim
from analysis.claims.verdicts import VARIANCE_MARGIN, Claim, Row, judge
from analysis.data.arrays import Array
from analysis.data.sweep import Sweep, remembered
from analysis.estimates.diagnostics import likelihood_spread
from analysis.estimates.intervals import Interval, Sample, average, level, proportion
from analysis.estimates.moments import moments
from analysis.estimates.regime import Regime, population_bounds, with_threshold

MARTINGALE_MARGIN = 0.05
_RARE = "rare, large populations carry the mean; raise N"
_VANISHED = "theory assumes positive weights, and some were all 0"
_MAY_VANISH = 'theory assumes positive weights, and some may have been all 0; add law = "systematic" to tell'


def martingale(sweep: Sweep) -> list[Row]:
    """The mean of population / N is 1."""
    if not _is_random(sweep).any():
        return []
    mean = average(_mean_of(sweep, lambda share: share))
    return _judge("population_martingale", sweep, mean, Claim(1.0, MARTINGALE_MARGIN), 1.0)


def spread(sweep: Sweep) -> Iterator[Row]:
    """N·E(population/N − 1)² is at most C·n after n selections, and tends to an exact value.

    That value grows with n, which is why random populations are not uniform in time.
    """
    if not _is_random(sweep).any():
        return
    squares, bound = _mean_of(sweep, lambda share: (share - 1) ** 2).times(sweep.N), population_bounds(sweep)
    attained = sweep.law(lambda law: law.attains_bound) & (sweep.numbers("ess_threshold") >= 1)
    claim = Claim(bound, VARIANCE_MARGIN * bound, bound=~attained)
    yield from _judge("population_bound", sweep, level(squares), claim, sweep.N)

    measured, exact = beside_exact(squares, sweep.read("asymptotic_variance_population"))
    near = Regime.of_size(1 / sweep.N + likelihood_spread(sweep).mean("record"))  # it forgets nothing
    near = with_threshold(sweep, near, int(sweep.steps_taken.max()))
    claim = variance_claim(exact, near, measured.measured < exact)
    yield from _judge("population_variance", sweep, measured, claim, sweep.N, (exact > 0) & ~attained)


def extinction(sweep: Sweep) -> list[Row]:
    """The chance of dying out is at most C·n/N, where that says anything."""
    bound = population_bounds(sweep) / sweep.N
    applies = _is_random(sweep) & (bound < 1) & sweep.law(lambda law: law.can_die_out)
    if not applies.any():
        return []
    dead = _mean_of(sweep, lambda share: (share == 0).astype(float))
    chance = proportion(dead.total(dead.mean * dead.n).round(), dead.replicas)
    claim = Claim(bound, VARIANCE_MARGIN * bound, bound=True)
    return _judge("extinction", sweep, chance, claim, 1.0, applies)


def _mean_of(sweep: Sweep, function: Callable[[Array], Array]) -> Sample:
    """The mean of a function of population / N."""

    def score(population: Array, N: Array) -> Array:
        return function(population / N).where(population >= 0)

    return moments(sweep, score, "population", sweep.N, cells=_is_random(sweep)).means()


@remembered
def _is_random(sweep: Sweep) -> Array:
    has_run = sweep.status_counts.done + sweep.status_counts.died > 0
    return (population_bounds(sweep) > 0) & has_run & sweep.has("population")


def _judge(
    name: str, sweep: Sweep, measured: Interval, claim: Claim, of_a_death: Array, where: Array = True
) -> list[Row]:
    """`of_a_death` is how far one replica's score moves if it dies."""
    claim, status_counts = replace(claim, counts_dead=True), sweep.status_counts
    # Only weights that are all zero can end a replica under a law that cannot die out.
    lasting = sweep.law(lambda law: not law.can_die_out, True)
    if (status_counts.died * lasting).any():
        claim = replace(claim, allowance=np.inf, caveat=_VANISHED)
    elif not (status_counts.done * lasting).any():
        more = of_a_death * (status_counts.stopped_share - status_counts.capped_share)
        claim = claim.unless(more > claim.allowance, allowance=claim.allowance + more, caveat=_MAY_VANISH)
    claim = claim.unless(population_bounds(sweep) > sweep.N, allowance=np.inf, caveat=_RARE)
    return judge(name, sweep, measured, claim, where=_is_random(sweep) & where, statistic="population")

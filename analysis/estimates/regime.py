"""The one rule for whether N is large enough for a limit to apply to a statistic at a time.

The theorems give leading terms. ε is the relative size of the next ones: a variance may be off its limit by
a factor of exp(ε), and a mean by 0.65·√ε standard deviations. From ε = 1 on, they may be anything. ε is the
largest of the sizes in `regime`, whose constants hold over the gallery of benchmarks/calibration.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from analysis.data.arrays import Array, Arrays, concat, largest_beyond, sizes_of, text
from analysis.data.labelled import Labelled, either
from analysis.data.statistic_labels import parsed
from analysis.data.status_counts import MOST_LOST
from analysis.data.sweep import Sweep, remembered_by_statistic
from analysis.data.truth import true_filter
from analysis.estimates import diagnostics
from analysis.estimates.moments import moments
from analysis.estimates.relative_error import relative_error
from analysis.text import figure, percent

_FEW = 3  # particles: with no more than these behind an estimate, no limit applies
_SPREAD = 1.5  # the growth of the log-likelihood's variance in one stretch, to the same effect
_ODD_SHAPE = 5.0  # skewness² + |excess kurtosis|, likewise
# How many times too small the symptoms may make ε, where the measurements close in on their limit as N grows.
UNDERSTATED = 10

# Each cause of a large ε, in the words of its figure.
CAUSES = {
    "few": "only about {} particles bear on it",
    "drift": "the population's relative variance is {}",
    "ess": "the effective sample size is {}",
    "worth": "its particles are worth {} independent draws from the filter",
    "spread": "the log-likelihood's variance grows by {} in one stretch of output times",
    "skewed": "some replicas had very few particles at some step (skewness {})",
    "inherited": "uneven weights may have left a bias of {} standard deviations",
    "stalled": "the weights have collapsed, and its variance has not yet recovered",
    "later": "the log-likelihood's variance is {} over the record, all of which bears on a smoother",
    "tails": "the replicas are far from normal (kurtosis {})",
    "lost": "the replicas have lost the track, as their likelihood shows too",
    "constant": "no particle reaches the states that would change it",
    "stopped": "{percent} of the replicas died out or passed the cap, and the rest are no fair sample",
    "unseen": "replicas too rare to be seen here may carry the rest of the variance",
    "onset": "under this law and order the variance may near its limit only well beyond N = {}",
    "split": "{percent} of the replicas cross `ess_threshold` at other steps than the rest",
    "hidden": 'replicas may cross `ess_threshold` at unlike steps, which only times = "all" would show',
    "larger": "the next terms are of relative size {} even at a larger N",
    "closing": "the variance is nearer its limit at a larger N",
    "other": "the next terms are of relative size {}",
}


@dataclass(frozen=True)
class Regime(Arrays):
    epsilon: Array
    cause: Array = "other"
    figure: Array = np.nan
    unseen: Array = 0.0  # ε for a variance below its limit, the rest of which rare replicas may carry

    @classmethod
    def of_size(cls, epsilon: Array) -> "Regime":
        return cls(epsilon, figure=epsilon, unseen=epsilon)

    @property
    def size(self) -> Array:
        """ε, or infinity where no limit applies."""
        return self.epsilon.where(self.epsilon < 1, np.inf)

    @property
    def bias(self) -> Array:
        """The most that the next terms can shift a mean, in standard deviations."""
        return 0.65 * np.sqrt(self.size)

    @property
    def symptom(self) -> Array:
        words = np.vectorize(
            lambda cause, x: CAUSES[cause].format(figure(x, 2), percent=percent(x)), otypes=[object]
        )
        return xr.apply_ufunc(words, self.cause, self.figure)

    @property
    def caveat(self) -> Array:
        return text("N is too small for the limit to apply: {}; raise N", self.symptom)

    def short(self, falls_short: Array) -> "Regime":
        """For a variance that, where this holds, is below its limit."""
        either_way = (self.cause == "onset") | (self.cause == "closing")
        explained = (self.epsilon >= 1) | (either_way & (self.epsilon >= self.unseen))
        return self.unless(falls_short & ~explained, epsilon=self.unseen, cause="unseen")

    def or_worse(self, other: "Regime") -> "Regime":
        worse = self.unless(other.epsilon > self.epsilon, **other.values())
        return replace(worse, unseen=np.maximum(self.unseen, other.unseen))

    def worst(self, dim: str, among: Array = True) -> "Regime":
        return self._chosen(dim, either(among, self.epsilon, -1.0))

    def best(self, dim: str) -> "Regime":
        return self._chosen(dim, -self.epsilon)

    def _chosen(self, dim: str, merit: Array) -> "Regime":
        if dim not in merit.dims:
            return self
        sizes = sizes_of(self, merit)
        merit = merit.set_dims(sizes).fillna(-np.inf)
        index = np.expand_dims(merit.argmax(dim, skipna=False).values, axis := merit.get_axis_num(dim))

        def pick(array: Array) -> Array:
            picked = np.take_along_axis(array.set_dims(sizes).values, index, axis)
            return Labelled(merit.dims, picked).squeeze(dim)

        return self.map(pick)


@remembered_by_statistic
def regime(sweep: Sweep, shape_counts: bool = True) -> Regime:
    """For each cell, time and statistic."""
    pooled = partial(diagnostics.over_records, sweep)
    rarity, drift, stopped = _rarity(sweep), _drift(sweep), diagnostics.stopped_share(sweep)
    ess = 1 / pooled(1 / diagnostics.effective_size(sweep))
    spread = pooled(diagnostics.steepest_spread(sweep))
    inherited = pooled(diagnostics.inherited_bias(sweep))
    skewness, excess = diagnostics.shape(sweep)
    tails = ((skewness**2 + abs(excess)) / _ODD_SHAPE) ** 2
    # The log of an unbiased estimate of variance v has a variance of v - v²/2 less its third cumulant.
    skewed = diagnostics.likelihood_skew(sweep) * np.sqrt(pooled(diagnostics.likelihood_spread(sweep)))
    later = _later_spread(sweep)
    beside = relative_error(sweep)
    # Weights far more uneven than theory allows are a fault, and no excuse.
    foretold = diagnostics.foretold_spread(sweep)
    uneven = 10 * (1 / sweep.N + pooled(foretold)).where(foretold.notnull().all("record"), np.inf)
    # Until the first selection, a particle's weight is its whole likelihood.
    period = sweep.numbers("period")
    unselected = ((period == 0) | (sweep.steps_taken <= period)).all("record") & sweep.rows_are_steps
    sizes = {  # ε, and the figure that tells of it
        "few": (rarity / sweep.N, sweep.N / rarity),
        "drift": (_FEW * drift, drift),
        "ess": (rarity * np.minimum(_of_particles(1 / ess, sweep), uneven), ess),
        "worth": (_of_particles(beside.share, sweep), 1 / beside.share),
        "spread": (spread * either(unselected, 1.0, sweep.is_likelihood / _SPREAD), spread),
        "skewed": (skewed.where(sweep.statistic == "log_likelihood", 0.0), skewness),
        "stalled": (1.0 * (beside.stalled & (spread > 1)), np.nan * sweep.N),
        "inherited": (np.minimum(_FEW * inherited, uneven), np.sqrt(inherited)),
        "later": (later, later),
        "tails": (tails * shape_counts, 3 + excess),
        "lost": (either(beside.lost, np.inf, 0.0), beside.distance),
        "constant": (1.0 * (diagnostics.never_varies(sweep) & ~(beside.distance > 1)), np.nan * sweep.N),
        "stopped": (either(stopped > MOST_LOST, np.inf, 0.0), stopped),
    }
    # This shows only once some replicas reach what the rest miss. So do heavy tails, but they are not handed
    # down: a fault in some of the replicas gives a large N such tails too.
    beyond = largest_beyond(sizes["inherited"][0], sweep.N)
    sizes["larger"] = beyond, beyond
    epsilons, figures = (concat(column, "cause") for column in zip(*sizes.values(), strict=True))
    worst = Regime(epsilons.fillna(0.0), Labelled("cause", list(sizes)), figures).worst("cause")
    # An outlier, or tails at any N, tell of rare replicas. None leaves less variance than independent draws.
    rare = np.fmax(3 * spread, tails.max("N")).where(~(sweep.N * beside.measured_share < 0.5), 0.0)
    return replace(worst, unseen=np.fmax(3 * worst.epsilon, rare))


@remembered_by_statistic
def variance_regime(sweep: Sweep) -> Regime:
    """For claims on the size of the spread. Some laws near their variance slowly, which biases nothing."""
    near = with_threshold(sweep, regime(sweep))
    if not sweep.has("variance_onset") and not sweep.has("variance_onset_log_likelihood"):
        return near
    onset = sweep.joined("variance_onset", "variance_onset_log_likelihood", lambda same: same)
    onset = diagnostics.over_records(sweep, onset)
    return near.or_worse(Regime(onset.fillna(0.0) / sweep.N, "onset", onset))


def with_threshold(sweep: Sweep, near: Regime, memory: int = diagnostics.MEMORY) -> Regime:
    """Allow for replicas that select at other steps than the rest. Unseen, half of them may."""
    if (split := diagnostics.split_selection(sweep, memory)).any():
        near = near.or_worse(Regime(split, "split", split, split))
    if (hidden := 0.5 * diagnostics.hides_selections(sweep, memory)).any():
        near = near.or_worse(Regime(hidden, "hidden", hidden, hidden))
    return near


def population_bounds(sweep: Sweep) -> Array:
    """C·n, the bound on N·Var(population/N) after n selections; NaN if it is fixed or C is unknown."""
    constant = sweep.law(lambda law: law.offspring_variance if law.population == "random" else None, None)
    (start, end), period = sweep.span, sweep.numbers("period")
    steps = sweep.steps + (sweep.ds.attrs.get("measure") == "selected")
    if "M" in sweep.dims and end > start and sweep.has("time"):
        steps = np.floor(sweep.numbers("M") * sweep.elapsed_share + 1e-9)
    selections = either(period > 0, steps // period, 0 * period)
    return constant.astype(float) * (selections.mean("record") if "record" in selections.dims else selections)


def _of_particles(inverse: Array, sweep: Sweep) -> Array:
    """ε from one over an effective number of particles. N even draws give 1/N; unevenness costs more."""
    return 1 / sweep.N + _FEW * (inverse - 1 / sweep.N)


def _later_spread(sweep: Sweep) -> Array:
    if sweep.ds.attrs.get("measure") != "smoothed":
        return 0 * sweep.N
    every = sweep.at_times(sweep.in_order[:: -max(1, len(sweep.in_order) // 16)])
    return diagnostics.over_records(sweep, diagnostics.likelihood_spread(every).max("time"))


def _drift(sweep: Sweep) -> Array:
    """Var(population/N), which is never forgotten: from theory, else from its bound, else as measured.

    A population that estimates the total mass has a mean of its own, which takes the place of N.
    """
    exact = sweep.read("asymptotic_variance_population").mean("record", skipna=False)
    drift = np.fmin(exact, population_bounds(sweep)) / sweep.N
    unknown = np.isnan(drift) & ~sweep.law(lambda law: law.population == "fixed")
    has_mass = sweep.method(lambda method: method.has_mass)
    if (unknown | has_mass).any() and sweep.has("population"):
        found = moments(sweep, lambda size, N: size.where(size >= 0) / N, "population", sweep.N)
        drift = either(unknown, found.variance.mean("record"), drift)
        drift = either(has_mass, (found.variance / found.means().mean ** 2).mean("record"), drift)
    return drift


def _rarity(sweep: Sweep) -> Array:
    """Only the particles that fall in a tail tell of it, so there N counts for less."""
    if sweep.means == sweep.statistics:
        return 1.0
    levels = [at if kind == "quantile" else 0.5 for kind, _, at in map(parsed, sweep.statistics)]
    is_cdf = sweep.is_kind("cdf") & sweep.has("statistic")
    chance = either(is_cdf, true_filter(sweep).value, Labelled("statistic", levels))
    return np.fmax(0.25 / np.maximum(chance * (1 - chance), 1e-300), 1.0).mean("record")

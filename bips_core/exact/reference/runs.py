"""Independent runs of one filter: their means, and the figures that show whether they have collapsed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bips_core.errors import ModelError, NoExactAnswer, SettingsError
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.methods.refusals import check_cell
from bips_core.methods.replicas import run_replicas
from bips_core.numerics.arrays import Array
from bips_core.settings import Output, Settings, Status

FAILURES = (ModelError, NoExactAnswer, SettingsError)  # of one filter, after which another may still serve
_RECENT = 10  # steps, over which a collapse is taken to spoil the estimates


@dataclass(frozen=True)
class Runs:
    """`arrays` are over replicas and `times`."""

    settings: Settings
    times: Array
    arrays: dict[str, Array]

    @property
    def estimate(self) -> Array:
        return self.arrays["estimate"]

    @property
    def log_likelihood(self) -> Array:
        return self.arrays["log_likelihood"]

    @cached_property
    def increments(self) -> Array:
        """What each time adds to the log-likelihood."""
        return np.diff(self.log_likelihood, axis=1, prepend=0)

    @property
    def is_finished(self) -> bool:
        return bool((self.arrays["status"] == Status.DONE).all())

    def finished(self) -> "Runs":
        if not self.is_finished:
            raise NoExactAnswer("some of the reference's runs died out or passed the population cap")
        return self

    def first(self, replicas: int) -> "Runs":
        return Runs(self.settings, self.times, {name: a[:replicas] for name, a in self.arrays.items()})

    def means(self, name: str = "reference") -> dict[str, Array]:
        peak, root = self.log_likelihood.max(axis=0), np.sqrt(len(self.estimate))
        likelihoods = np.exp(self.log_likelihood - peak)  # it is these that are unbiased, not their logs
        mean = likelihoods.mean(axis=0)
        return {
            name: self.estimate.mean(axis=0),
            f"{name}_error": self.estimate.std(axis=0, ddof=1) / root,
            f"{name}_log_likelihood": peak + np.log(mean),
            f"{name}_log_likelihood_error": likelihoods.std(axis=0, ddof=1) / root / mean,
        }

    def diagnostics(self) -> dict[str, Array]:
        return {
            "reference_least_ess": np.minimum.accumulate(self.ess),
            "reference_recent_ess": self.recent_ess,
            "reference_log_likelihood_variance": self.log_likelihood.var(axis=0, ddof=1),
        }

    @cached_property
    def ess(self) -> Array:
        """The harmonic mean over the runs; 0 once one has died out.

        Weights on which a filter has already selected are not in its own figure. They show in the variance
        of a step's factor of the likelihood, which is 1/ESS − 1/N.
        """
        inverse = (1 / self.arrays["ess"]).mean(axis=0)
        if self.settings.method == "discrete":
            inverse = np.maximum(inverse, 1 / self.settings.N + self.increments.var(axis=0, ddof=1))
        return np.nan_to_num(1 / inverse)

    @property
    def recent_ess(self) -> Array:
        before = _RECENT if self.settings.method == "discrete" else 0
        return sliding_window_view(np.pad(self.ess, (before, 0), "edge"), before + 1).min(axis=1)


@dataclass(frozen=True)
class ReferenceProblem:
    """What all the filters that are tried for one reference share."""

    model: Signal
    record: Record
    output: Output
    seed: int
    key: object
    replicas: int

    def allows(self, settings: Settings) -> bool:
        try:
            check_cell(self.model, self.record, settings, self.output)
        except (ModelError, SettingsError):
            return False
        return True

    def run(self, settings: Settings, times: Any) -> Runs:
        times = np.asarray(times)
        output, replicas = self.output.replace(times=tuple(times.tolist())), range(self.replicas)
        recorded = run_replicas(self.model, self.record, settings, output, self.seed, self.key, replicas)
        return Runs(settings, times, recorded.arrays)

    def at_output_times(self, arrays: dict[str, Array], times: Array) -> dict[str, Array]:
        """Of arrays over `times`, which include them."""
        return {name: array[np.searchsorted(times, self.output.times)] for name, array in arrays.items()}

"""All that a report says of one store, in whatever form it is printed."""

from collections import Counter
from functools import cached_property

import numpy as np
import xarray as xr

from analysis.claims import rows_of
from analysis.claims.accusations import Accusations, accusations
from analysis.claims.findings import Finding, findings_of
from analysis.claims.verdicts import Check, Row
from analysis.data.arrays import any_beyond
from analysis.data.declarations import attribute
from analysis.data.likelihood_test import likelihood_fault
from analysis.data.masks import unmasked
from analysis.data.repeated_records import repeated_records
from analysis.data.sweep import LIKELIHOODS, Sweep
from analysis.data.truth import true_filter
from analysis.estimates.moments import is_estimated
from analysis.estimates.surface import Surface
from analysis.report.ranking import ranking_headline
from analysis.report.reference import reference_faults
from analysis.report.undecided import Undecided
from analysis.text import counted, listed, percent, printable

VERDICTS = ("agrees", "faster", "inconclusive", "disagrees")
NO_THEORY = "the spec has theory = false under [output]"


class Summary:
    def __init__(self, ds: xr.Dataset, name: str = "") -> None:
        whole = Sweep(ds)
        self.ds, self.name = unmasked(ds), name
        self.counts = whole.status_counts.totals
        self.total = sum(self.counts.values())
        self.has_results = self.counts["pending"] + self.counts["failed"] < self.total
        # Short tables show the first statistic, and the log-likelihood or, if all have it, Zakai's mass.
        with np.errstate(all="ignore"):
            given = any_beyond(is_estimated(whole) & whole.distinct, ["statistic"]).values
        self.estimated = [
            name for name, is_given in zip(whole.known, given, strict=True) if is_given
        ] or whole.known
        likelihoods = [name for name in LIKELIHOODS if name in self.estimated]
        all_have_mass = whole.method(lambda method: method.has_mass, True).all()
        self.sweep = whole.only(
            [self.estimated[0], *(likelihoods[-1:] if all_have_mass else likelihoods[:1])]
        )

    @cached_property
    def rows(self) -> list[Row]:
        return rows_of(self.sweep.only(self.sweep.known))

    @cached_property
    def checks(self) -> list[Check]:
        return [row.check for row in self.rows]

    @cached_property
    def undecided(self) -> Undecided:
        return Undecided.among(self.rows)

    @property
    def against_the_likelihood(self) -> str:
        """Why the setting whose likelihood is quoted is accused, as it is only if all are; else empty."""
        points = self.surface
        return printable(self.accusations.against({**points.setting, **points.best})) if points else ""

    @property
    def accusations(self) -> Accusations:
        return accusations(self.sweep)

    @cached_property
    def findings(self) -> list[Finding]:
        return findings_of(self.sweep.only(self.sweep.known)) if self.has_results else []

    @cached_property
    def surface(self) -> Surface | None:
        return Surface(self.sweep, self.accusations.accused) if "log_likelihood" in self.estimated else None

    def at_largest_N(self, check: Check) -> bool:
        return tuple(check.where.get(dim) for dim in self.sweep.dims) in self._largest

    @cached_property
    def _largest(self) -> set[tuple[object, ...]]:
        places = map(self.sweep.where, self.sweep.indices(self.sweep.largest))
        return {tuple(place[dim] for dim in self.sweep.dims) for place in places}

    @property
    def groups(self) -> dict[str, list[Check]]:
        groups: dict[str, list[Check]] = {}
        for check in self.checks:
            groups.setdefault(check.name, []).append(check)
        return groups

    @property
    def headline(self) -> str:
        found, total = Counter(check.verdict for check in self.checks), counted(len(self.checks), "check")
        held, undecided = found["agrees"] + found["faster"], found["inconclusive"]
        if not self.has_results:
            return "No replica has finished, so there is nothing to check yet."
        if self.accusations.contradictions:
            return "The settings contradict each other, so some of the results are wrong."
        if likelihood_fault(self.sweep) and not found["disagrees"]:
            return "The model's log_likelihood is not the density of what its observe draws."
        of_truth = (c.name != "agreement" and c.verdict in ("agrees", "faster") for c in self.checks)
        points, is_about_theory = self.surface, self.sweep.sizes["N"] > 1 and any(of_truth)
        if points and points.names and len(points.results) and not (found["disagrees"] or is_about_theory):
            if reason := self.against_the_likelihood:
                return f"No best point is named, since {reason}."
            return ranking_headline(points)
        if not self.checks:
            return "Theory has nothing to check in this sweep."
        if found["disagrees"]:
            return f"The results disagree with theory in {found['disagrees']:,} of {total}."
        if not undecided:
            return f"Theory holds in {'all ' * (held > 1)}{total}."
        kinds = {"consistent so far": self.undecided.consistent, "in doubt": self.undecided.doubtful}
        rest = listed(
            [f"{len(rows):,} {'are' if rows[1:] else 'is'} {k}" for k, rows in kinds.items() if rows]
        )
        if not held:
            return f"The sweep cannot yet decide {'any of ' * (undecided > 1)}its {total}; {rest}."
        return f"Theory holds in {held:,} of {total} and fails in none; {rest}."

    @property
    def warnings(self) -> list[str]:
        """What the run warned of, and what the numbers leave out."""
        sequels = {
            "pending": "are still missing. `bips run` computes those that its spec asks for.",
            "failed": "failed and are left out. `bips status` gives the errors.",
            "died": "died out. They have no estimate from then on, and count as a likelihood of 0.",
            "capped": "passed the population cap, and are left out from then on.",
        }
        found = [*map(printable, attribute(self.ds, "warnings", [])), reference_faults(self.sweep)]
        found += [printable(likelihood_fault(self.sweep)), repeated_records(self.ds)]
        return [*filter(None, found)] + [
            f"{count:,} of {self.total:,} replicas ({percent(count / self.total)}) {sequel}"
            for status, sequel in sequels.items()
            if (count := self.counts[status])
        ]

    @cached_property
    @np.errstate(all="ignore")
    def has_truth(self) -> bool:
        return bool(np.isfinite(true_filter(self.sweep).value).any())

    @property
    def skips_theory(self) -> bool:
        return self.sweep.spec.get("output", {}).get("theory") is False and "exact" not in self.ds

    @property
    def how_to_get_truth(self) -> str:
        """Why errors cannot be measured, and what to do; empty if they can."""
        if self.has_truth or self.counts["pending"] == self.total:
            return ""
        if self.sweep.has("reference_status") and (self.ds["reference_status"] != 0).all():
            said = printable(self.ds["reference"].attrs.get("method", "")) if "reference" in self.ds else ""
            why = f" ({said.removeprefix('none: ')})" * said.startswith("none: ")
            return f"Errors are not measured, since the reference cannot serve{why}."
        if self.skips_theory:
            return f"Errors are not measured, since {NO_THEORY}. Remove that, or add [reference]."
        why = printable(self.ds["exact"].attrs.get("method", "")).rstrip(".") if "exact" in self.ds else ""
        why = why.removeprefix("none: ")
        advice = "Add [reference] to the spec to measure against runs at a much larger N"
        if self.sweep.rows_are_steps and "neither a finite_form" in why:  # as an earlier release put it
            advice += ", or give a one-dimensional model a transition_log_density method"
        if self.counts["pending"] and not why:
            advice = "It may come when the sweep is finished"
        return f"There is no exact answer to measure errors against{f' ({why})' * bool(why)}. {advice}."

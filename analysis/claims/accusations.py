"""Find the settings that appear to be incorrect, which are called *accused* and are never recommended.

A setting is accused if its law is known to be biased, if a check finds a bias or a wrong rate, if the
reference has rejected its mutation, or if it contradicts another setting and is the less credible.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.claims import bias, convergence, rows_of
from analysis.claims.agreement import agreement, baselines, disagreements, groups
from analysis.claims.verdicts import Row
from analysis.data.arrays import Array, Arrays, Index, at
from analysis.data.labelled import Labelled
from analysis.data.labels import plain
from analysis.data.reference import refuted_mutations
from analysis.data.status_counts import MOST_LOST
from analysis.data.sweep import Sweep, remembered
from analysis.data.truth import true_filter
from analysis.estimates.moments import value_moments
from analysis.text import describe, figure, label, listed, measurement, printable

# The claims that fail if a setting tends to the wrong limit. Advice measures a variance for itself.
_OF_THE_LIMIT = (
    disagreements,
    bias.bias,
    bias.unbiased_likelihood,
    convergence.rate,
    convergence.split_rates,
)
_FAULTS = {
    "bias": "its mean of {} is off the truth, which points to a bias",
    "unbiased_likelihood": "its likelihood is biased",
    "rate": "its error in {} does not fall as theory says, which points to a bias",
}
_FAULTS["particle_rate"] = _FAULTS["rate"]
_REFUTED = "in the reference's runs it contradicts the bootstrap filter"
_METHODS = {  # the optional methods of a model on which each mutation rests
    "guided": "`propose`, whose log-weight must be the log density of `transition` less the proposal's",
    "auxiliary": "`propose` and `look_ahead`",
    "conditional": "`gaussian_move` and `linear_observation`, or `finite_form`",
}


@dataclass(frozen=True)
class Accusations(Arrays):
    reasons: Array  # for each setting, why it is not to be recommended; empty if it may be
    unchecked: Array  # for each setting that runs code of the user's which nothing checks, what to add
    contradictions: list[str]  # between settings, in sentences, the clearest first
    code: dict[tuple[str, int], str]  # the reason against each piece of the user's code, as in `own_code_at`

    @property
    def accused(self) -> Array:
        return self.reasons != ""

    def against(self, setting: Index) -> str:
        return str(at(self.reasons, setting).values.max(initial=""))

    def caution(self, setting: Index) -> str:
        return str(at(self.unchecked, setting).values.max(initial=""))


def accusations(sweep: Sweep) -> Accusations:
    """From the checks of all the sweep's statistics, whichever it has chosen."""
    return _accusations(sweep.only(sweep.known))


@remembered
@np.errstate(all="ignore")
def _accusations(sweep: Sweep) -> Accusations:
    failed = [row for row in rows_of(sweep, _OF_THE_LIMIT) if row.check.verdict == "disagrees"]
    sizes = {dim: size for dim, size in sweep.sizes.items() if dim != "N"}
    reasons = Labelled(list(sizes), np.full(list(sizes.values()), "", object))

    def accuse(place: Index, reason: str) -> None:
        """The first reason stands. It holds all along an axis that the accused method lacks."""
        lacked = [dim for dim in place if "method" in place and not at(sweep.takes(dim), place)]
        here = {dim: slice(k, k + 1) for dim, k in place.items() if dim in sizes and dim not in lacked}
        spared = reasons[here] != ""
        for dim in place if "method" not in place else ():
            spared = spared | ~sweep.takes(dim)
        reasons[here] = reasons[here].where(spared, reason)

    reasons[...] = reasons.where(
        ~_has_biased_law(sweep), "its law is biased: the mean offspring are not the weights"
    )
    sentences: dict[Any, str] = {}
    code: dict[tuple[str, int], str] = {}
    for contradiction in _contradictions(sweep, failed):
        for place, reason in contradiction.accused:
            accuse(place, reason)
        # Code that is wrong in one place is not to be trusted at other parameters or in other settings.
        # But a user's method may be meant to be sound at only some values of its options.
        for dim, k in contradiction.code:
            if dim == "method" and any(sweep.sizes.get(name, 1) > 1 for name in sweep.declared.own_options):
                continue
            accuse({dim: k}, code.setdefault((dim, k), contradiction.accused[0][1]))
        sentences.setdefault(contradiction.kind, contradiction.text)
    for name in refuted_mutations(sweep):
        runs_it = sweep.option("mutation", name.__eq__, False) & sweep.takes("mutation")
        reasons[...] = reasons.where((reasons != "") | ~runs_it, _REFUTED)
        if name in sweep.labels.get("mutation", ()):
            code.setdefault(("mutation", sweep.labels["mutation"].index(name)), _REFUTED)
    # A cell that has lost many replicas is never advised, and says nothing of its setting at another N.
    is_fair = sweep.status_counts.stopped_share <= MOST_LOST
    for row in (row for row in failed if _shows_wrong_limit(row) and at(is_fair, row.basis.place).any()):
        statistic = printable(row.check.where["statistic"], 60)
        place = {dim: k for dim, k in row.basis.place.items() if dim in row.check.where}
        accuse(place, _FAULTS[row.check.name].format(statistic))
    return Accusations(reasons, _unchecked(sweep, set(code)), list(sentences.values()), code)


def _shows_wrong_limit(failed: Row) -> bool:
    """A wrong limit levels the error off. It cannot make the error fall faster than theory says."""
    check = failed.check
    is_steeper = check.name in ("rate", "particle_rate") and check.measured < check.expected
    return check.name in _FAULTS and not is_steeper


@dataclass(frozen=True)
class _Contradiction:
    kind: Any  # those of one kind are told once
    text: str
    accused: Sequence[tuple[Index, str]]  # settings, and the reason against each
    code: Sequence[tuple[str, int]] = ()  # that the odd one runs and the other does not


def _contradictions(sweep: Sweep, failed: list[Row]) -> Iterator[_Contradiction]:
    """One for each setting that disagrees with its baseline, from its clearest check."""

    def clarity(row: Row) -> tuple[bool, float]:
        return row.check.where["statistic"] == "log_likelihood", abs(row.check.measured)

    found: dict[tuple[int, tuple[int, ...]], Row] = {}
    for row in sorted((row for row in failed if row.check.name == "agreement"), key=clarity, reverse=True):
        found.setdefault((int(at(baselines(sweep), row.basis.place)), _setting(sweep, row.basis.place)), row)
    if not found:
        return
    dissenters, members = defaultdict(set), defaultdict(set)
    for baseline, setting in found:
        dissenters[baseline].add(setting)
    group = groups(sweep).values.ravel()
    has_run = sweep.has_values.any(["record", "replica"]).values.ravel()
    for cell in np.flatnonzero(np.isin(group, group[list(dissenters)]) & has_run):
        members[group[cell]].add(_setting(sweep, _place(sweep, cell)))
    exact = _has_exact(sweep)
    off = [row.basis.place for row in failed if row.check.name in ("bias", "unbiased_likelihood")]
    refuted = {_setting(sweep, place) for place in off if at(exact, place).all()}
    for (baseline, _), row in found.items():
        camps = dissenters[baseline], members[group[baseline]] - dissenters[baseline]
        yield _weighed(sweep, row, _place(sweep, baseline), camps, refuted)


def _weighed(
    sweep: Sweep, row: Row, baseline: Index, camps: tuple[set[Any], set[Any]], refuted: set[Any]
) -> _Contradiction:
    """Which of a cell and its baseline is the odd one. `camps` are the settings on the side of each."""
    cells = {dim: row.basis.place[dim] for dim in sweep.dims}, baseline
    differing = [dim for dim in sweep.dims if dim != "N" and cells[0][dim] != cells[1][dim]]
    names = [describe({dim: sweep.where(cell)[dim] for dim in differing}) for cell in cells]
    facts = _facts(sweep, row, cells, differing)
    if not differing:
        doubt = "more than a small N explains"
        hint = "A model whose rows are not independent does that, as does a mode that few particles reach."
        accused = [(cells[0], f"its results change with N by {doubt}")]
        return _Contradiction("N", f"{facts} They differ only in N, and by {doubt}. {hint}", accused)

    code = [sweep.own_code_at(cell) for cell in cells]
    biased = [bool(at(_has_biased_law(sweep), cell)) for cell in cells]
    wrong = [_setting(sweep, cell) in refuted for cell in cells]
    grounds = [  # what speaks against each side, from the strongest evidence down
        (wrong, "it also disagrees with the exact answer"),
        (biased, "its law is biased"),
        ([code[0] > code[1], code[1] > code[0]], "it runs code of yours that the other does not"),
        (
            [len(camps[0]) < len(camps[1]), len(camps[1]) < len(camps[0])],
            "most other settings side against it",
        ),
    ]
    against, why = next(((pair, why) for pair, why in grounds if pair[0] != pair[1]), ([True, True], ""))
    accused = []
    for k in np.flatnonzero(against).tolist():
        reason = f"it contradicts {names[1 - k]}, " + (f"and {why}" if why else "and either may be wrong")
        allies = camps[1] if k else [_setting(sweep, cells[0])]
        places = [dict(zip((dim for dim in sweep.dims if dim != "N"), s, strict=True)) for s in allies]
        accused += [(place, reason) for place in places if len(sweep.own_code_at(place)) >= len(code[k])]
    if not why:
        text = f"{facts} Nothing tells which is wrong; add a setting that runs less of your code."
        return _Contradiction(frozenset(names), text, accused)
    odd = against.index(True)
    parts = sorted(code[odd] - code[1 - odd])
    suspects = [_code_in_words(dim, sweep.labels[dim][k]) for dim, k in parts]
    name = describe({dim: sweep.labels[dim][k] for dim, k in parts}) or names[odd]
    text = f"{facts} The odd one is {name}: {why}." + f" Check {listed(suspects)}." * bool(suspects)
    return _Contradiction(name, text, accused, parts)


def _facts(sweep: Sweep, row: Row, cells: tuple[Index, Index], differing: list[str]) -> str:
    """What each of the two cells gives."""
    name, is_earlier = row.check.where["statistic"], row.time not in sweep.times
    if is_earlier:
        sweep = sweep.at_times([plain(sweep.all_times).index(row.time)])
    found = value_moments(sweep.only([name]))
    means = found.means().overall
    if name == "log_likelihood":
        means = found.means().total(found.mean + found.variance.fillna(0) / 2)
    values = [at(means, cell).item() for cell in cells]
    gap = abs(values[0] - values[1]) / 30
    sides = [
        f"{measurement(value, 0, gap)[0]} with "
        + describe({dim: sweep.where(cell)[dim] for dim in (*differing, "N")})
        for value, cell in zip(values, cells, strict=True)
    ]
    subject = "The log-likelihood" if name == "log_likelihood" else f"The mean of {printable(name, 60)}"
    subject += f" at time {label('time', row.time)}" * is_earlier
    problem = {dim: k for dim, k in cells[0].items() if dim not in sweep.comparable_dims}
    shared = describe(sweep.where({dim: k for dim, k in problem.items() if sweep.sizes[dim] > 1}))
    apart = f"{figure(abs(row.check.measured), 2)} standard deviations apart"
    return f"{subject}{f' ({shared})' * bool(shared)} is {sides[0]}, but {sides[1]}: {apart}."


def _code_in_words(dim: str, value: Any) -> str:
    if dim == "mutation" and value in _METHODS:
        return f"the model's {_METHODS[value]}"
    return f"your {dim} {printable(value, 60)}"


def _unchecked(sweep: Sweep, checked: set[tuple[str, int]]) -> Array:
    """The user's code is checked by an exact answer, or by a likelihood that does not rest on it.

    `checked` begins as the code that has been found wrong.
    """
    unchecked = Labelled((), np.array("", object))
    if not any(is_own.any() for is_own in sweep.own_code.values()) or _has_exact(sweep).all():
        return unchecked
    for row in (row for row in rows_of(sweep, (agreement,)) if row.basis.baseline):
        is_telling = row.check.where["statistic"] == "log_likelihood" or "log_likelihood" not in sweep.known
        is_telling |= bool(at(sweep.is_own_method, row.basis.place))  # which may give no likelihood
        # A filter that has collapsed, or has few replicas, leaves room for any fault.
        room = row.basis.claim.allowance + (row.check.high - row.check.low) / 2
        if is_telling and (room < 1 or row.check.verdict == "disagrees"):
            own, other = sweep.own_code_at(row.basis.place), sweep.own_code_at(row.basis.baseline or {})
            checked |= {code for code in own ^ other if sum(dim == code[0] for dim, _ in own | other) == 1}
    for dim, is_own in sweep.own_code.items():
        if dim == "method" and np.isfinite(true_filter(sweep).value).any():
            continue  # the reference runs none of it
        usual = sweep.declared.defaults.get(dim, sweep.main_method)
        remedy = f'add "{usual}" to `{dim}`' if is_own.all() else f"run {dim} = {usual} at a larger N"
        words = [
            f"nothing checks your code for {dim} = {label(dim, name)}; {remedy}"
            * (own and (dim, k) not in checked)
            for k, (name, own) in enumerate(zip(sweep.labels[dim], is_own.values.tolist(), strict=True))
        ]
        if any(words):
            unchecked = unchecked.where(
                unchecked != "", Labelled(dim, np.array(words, object)).where(sweep.takes(dim), "")
            )
    return unchecked


def _has_exact(sweep: Sweep) -> Array:
    """A reference is a filter like any other, so it does not count."""
    return np.isfinite(sweep.read("exact_log_likelihood")).any(["time", "record"])


def _has_biased_law(sweep: Sweep) -> Array:
    return sweep.law(lambda law: bool(law.warning))


def _setting(sweep: Sweep, place: Index) -> tuple[int, ...]:
    return tuple(place[dim] for dim in sweep.dims if dim != "N")


def _place(sweep: Sweep, position: Any) -> Index:
    return dict(zip(sweep.dims, map(int, np.unravel_index(position, sweep.shape)), strict=True))

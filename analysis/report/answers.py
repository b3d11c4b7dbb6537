"""The first screen of a report: what a reader wants to know, in plain sentences."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from analysis.claims.findings import Finding
from analysis.claims.verdicts import Check
from analysis.data.labels import plain
from analysis.data.sweep import Sweep
from analysis.estimates.likelihood import is_cut_short
from analysis.report.methods import MethodRanking
from analysis.report.ranking import best_point
from analysis.report.sheets import (
    Sheet,
    estimate_sheet,
    order_sheet,
    point_sheet,
    prediction_sheet,
    series_sheet,
)
from analysis.report.summary import NO_THEORY, Summary
from analysis.report.undecided import in_doubt, so_far
from analysis.report.winners import cheapest, likelihood
from analysis.text import counted, describe, expectation, label, listed, measurement, printable, varying

_RARELY = 0.002  # the share of sound checks that may disagree by chance
_WORDS = {  # for one check and for several, from the most telling verdict to the least
    "disagrees": ("disagrees", "disagree"),
    "agrees": ("agrees with theory", "agree with theory"),
    "faster": ("beats theory's bound", "beat theory's bound"),
    "consistent": ("is consistent so far", "are consistent so far"),
    "inconclusive": ("is undecided", "are undecided"),
}


class Answer(NamedTuple):
    topic: str
    text: str
    tone: str = ""  # the verdict whose colour it takes


@np.errstate(all="ignore")
def answers(summary: Summary) -> list[Answer]:
    found = [*contradictions(summary), Answer("Run", _what_was_run(summary)), *_problems(summary)]
    if summary.has_results:
        of_filter = [_rates(summary), _variances(summary), _smoothers(summary)]
        of_filter += [Answer("Methods", MethodRanking(summary).text), Answer("Cheapest", cheapest(summary))]
        of_model = likelihood_answers(summary)
        found += of_model + of_filter if summary.surface and summary.surface.names else of_filter + of_model
        found.append(Answer("So far", so_far(summary.sweep, summary.undecided.consistent, summary.name)))
        found.append(Answer("In doubt", in_doubt(summary.undecided.doubtful), "inconclusive"))
    return [answer for answer in found if answer.text]


def contradictions(summary: Summary) -> list[Answer]:
    first, *others = [*summary.accusations.contradictions, ""]
    if len(others) > 1:
        first += f" The table below shows {counted(len(others) - 1, 'more contradiction')}."
    return [Answer("Conflict", first, "disagrees")] * bool(first)


def likelihood_answers(summary: Summary) -> list[Answer]:
    best = Answer("Best point", best_point(summary.surface))
    if best.text and (reason := summary.against_the_likelihood):
        best = Answer("Best point", f"None is named, since {reason}.", "disagrees")
    return [best, Answer("Likelihood", *likelihood(summary))]


def supporting_sheets(summary: Summary) -> list[Sheet]:
    """What lies behind the answers, and the estimates where nothing else shows them."""
    sheets = [point_sheet(summary.surface), series_sheet(summary.sweep, summary.surface)]
    sheets += [MethodRanking(summary).sheet, order_sheet(summary.sweep), prediction_sheet(summary.sweep)]
    if not (summary.has_truth and summary.checks):
        sheets.append(estimate_sheet(summary.sweep))
    return [sheet for sheet in sheets if sheet]


def _what_was_run(summary: Summary) -> str:
    sweep, ds = summary.sweep, summary.ds
    subject = f"The model {printable(ds.attrs['model'], 60)}" if "model" in ds.attrs else "A sweep"
    if not (sweep.sweeps_methods or sweep.rows_are_steps):  # where ours are more than one
        subject += f", by the {printable(sweep.main_method)} method,"
    data = counted(sweep.records, "record")
    if sweep.records_are_given:
        data = f"{sweep.records:,} series"
    elif sweep.records == 1 and sweep.rows_are_steps and "data_time" in ds.dims:
        data = counted(ds.sizes["data_time"], "step")
    shown = [dim for dim in sweep.dims if sweep.sizes[dim] > 1 or _is_always_named(sweep, dim)]
    axes = [_axis(dim, sweep.labels[dim]) for dim in shown]
    if sweep.parameters and sweep.sizes.get("point", 1) > 1:
        axes[-1] = f"{sweep.sizes['point']:,} points in {listed(list(map(printable, sweep.parameters)))}"
    cells = len(sweep.indices())
    each = "" if cells == 1 else f" in each of {cells:,} cells"
    each += f" for each {'series' if sweep.records_are_given else 'record'}" * (sweep.records > 1)
    when = "each one's last time" if sweep.times == ["last"] else f"time {label('time', sweep.times[0])}"
    fewest, most = sweep.replica_range
    replicas = f"{fewest:,} to " * (fewest < most) + f"{counted(most, 'replica')}{each}, judged at {when}."
    return f"{subject} on {data}; {'; '.join(axes)}. {replicas}"


def _is_always_named(sweep: Sweep, dim: str) -> bool:
    return dim in ("N", sweep.mesh, "law", "method") or (
        dim in sweep.declared.defaults and sweep.baseline(dim) is None
    )


def _axis(dim: str, labels: list[object]) -> str:
    names = [label(dim, value) for value in labels]
    if len(names) <= 4 and len("".join(names)) <= 50:
        return f"{printable(dim, 60)} = {', '.join(names)}"
    numbers = np.array(labels)
    ends = " from {} to {}".format(*(label(dim, end) for end in plain(np.sort(numbers)[[0, -1]])))
    return f"{len(names):,} values of {printable(dim, 60)}" + ends * (numbers.dtype.kind in "iuf")


def _problems(summary: Summary) -> list[Answer]:
    found = [Answer("Warning", warning, "inconclusive") for warning in summary.warnings]
    if summary.has_results and (caution := summary.accusations.caution({})):
        found.append(Answer("Warning", f"{caution[0].upper()}{caution[1:]}.", "inconclusive"))
    found += _findings(summary)
    failed = Counter(check.name for check in summary.checks if check.verdict == "disagrees")
    if not failed.pop("agreement", 0) and not (found or failed or likelihood(summary)[1]):
        found = [Answer("Problems", "None found: every replica finished, and no check disagrees.", "agrees")]
    if failed:
        kinds = [f"{name} ({count:,})" for name, count in failed.most_common()]
        text = f"Theory is contradicted in {listed(kinds)}."
        if failed.total() <= _RARELY * len(summary.checks):
            text += " Among so many checks, chance can do that; add replicas to tell."
        found.insert(0, Answer("Wrong", text, "disagrees"))
    return [*found, Answer("Errors", summary.how_to_get_truth, "inconclusive")]


def _findings(summary: Summary) -> list[Answer]:
    """The first of each kind, which is at the largest N."""
    kinds: dict[str, list[Finding]] = {}
    for finding in summary.findings:
        kinds.setdefault(finding.name, []).append(finding)
    found = []
    for first, *others in kinds.values():
        place = describe(
            {dim: value for dim, value in first.where.items() if summary.sweep.sizes.get(dim, 2) > 1}
        )
        more = f" The like happens at {counted(len(others), 'other setting')}." * bool(others)
        text = f"{first.text.removesuffix('.')}{f' ({place})' * bool(place)}.{more}"
        found.append(Answer("Finding", text, "inconclusive"))
    return found


def _rates(summary: Summary) -> Answer:
    groups, sweep = summary.groups, summary.sweep
    if checks := groups.get("rate") or groups.get("particle_rate"):
        error = "error" if checks[0].name == "rate" else "particle error"
        return _verdicts(
            summary, "Rates", _main(summary, checks), checks, f"the slope of log {error} on log N"
        )
    if sweep.sizes["N"] < 2:
        return Answer("Rates", "None is fitted: that takes two or more values of N.")
    return Answer("Rates", "Theory gives none for these settings." * summary.has_truth)


def _variances(summary: Summary) -> Answer:
    checks = summary.groups.get("clt_variance", [])
    largest = [check for check in checks if summary.at_largest_N(check)]
    omitted = omitted_variances(summary.sweep)
    if not checks:
        why = (
            f"None is checked: {NO_THEORY}."
            if summary.skips_theory
            else omitted or "Theory has no formula for these settings."
        )
        return Answer("Variances", why * summary.has_truth)
    found = _verdicts(summary, "Variances", _main(summary, largest) or checks, checks, "N times the variance")
    return found._replace(text=f"{found.text} {omitted}".rstrip())


def omitted_variances(sweep: Sweep) -> str:
    """What the store says of those that theory has, and that were not computed."""
    said = sweep.ds["asymptotic_variance"].attrs.get("method", "") if sweep.has("asymptotic_variance") else ""
    found = [line for line in said.split("\n") if line.startswith("none in the ")]
    return " ".join(f"Exact variances: {printable(line)}." for line in found)


def _smoothers(summary: Summary) -> Answer:
    if not (checks := summary.groups.get("smoother_rate") or summary.groups.get("smoother_bias")):
        return Answer("Smoothers", "")
    quantity = "the slope of log error on log N" if "rate" in checks[0].name else "the bias in deviations"
    answer, sweep = _verdicts(summary, "Smoothers", _main(summary, checks), checks, quantity), summary.sweep
    if len(sweep.all_times) > 1 or is_cut_short(sweep) or not sweep.has("observations"):
        return answer._replace(text=f"Judged at time {label('time', checks[0].where['time'])}. {answer.text}")
    advice = "add an earlier time to [output] times"
    return Answer(
        "Smoothers", f"No data follow the output time, so they equal the filter; {advice}.", "inconclusive"
    )


def _main(summary: Summary, checks: list[Check]) -> list[Check]:
    return [check for check in checks if check.where["statistic"] in summary.sweep.statistics] or checks


def _verdicts(summary: Summary, topic: str, main: list[Check], checks: list[Check], quantity: str) -> Answer:
    """A count of the main checks and of any others that disagree, and the most telling of them."""
    main = main + [check for check in checks if check.verdict == "disagrees" and check not in main]
    consistent = {id(row.check) for row in summary.undecided.consistent}
    kinds = ["consistent" if id(check) in consistent else check.verdict for check in main]
    groups = {kind: [c for c, its in zip(main, kinds, strict=True) if its == kind] for kind in _WORDS}
    groups = {verdict: group for verdict, group in groups.items() if group}
    names = listed(list(dict.fromkeys(printable(check.where["statistic"], 60) for check in main)))
    counts = [f"{len(group):,} {_WORDS[verdict][len(group) > 1]}" for verdict, group in groups.items()]
    sentences = [f"Of {len(main):,} checks on {names}, {listed(counts)}."]
    if len(groups) == 1:
        every = {1: "The check", 2: "Both checks"}.get(len(main), f"All {len(main):,} checks")
        sentences = [f"{every} on {names} {_WORDS[kinds[0]][len(main) > 1]}."]
    sentences.append(_in_words(next(iter(groups.values()))[0], checks, quantity))
    for check in groups.get("inconclusive", [])[:1]:
        reason = check.note.partition(f"; {check.warning}")[0] if check.warning else check.note
        sentences.append(f"Undecided: {printable(reason)}." * bool(reason))
    tone = next((verdict for verdict in ("disagrees", "inconclusive") if verdict in groups), "agrees")
    tone = "" if tone == "agrees" and "consistent" in groups else tone
    return Answer(topic, " ".join(filter(None, sentences)), tone)


def _in_words(check: Check, among: list[Check], quantity: str) -> str:
    if not np.isfinite(check.measured):
        return ""
    dims = [dim for dim in varying(other.where for other in among) if dim != "statistic"]
    place = f" ({describe({dim: check.where[dim] for dim in dims})})" * bool(dims)
    value, interval = measurement(check.measured, check.low, check.high)
    doubt = ", which may be too narrow" * bool(check.warning)
    value += f" (95% interval {interval}{doubt})" * bool(interval)
    theory = "at most " * (check.verdict == "faster") + expectation(check.expected, check.low, check.high)
    return (
        f"For {printable(check.where['statistic'], 60)}{place}, {quantity} is {value}; theory says {theory}."
    )

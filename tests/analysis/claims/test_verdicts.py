import re

import numpy as np
import pytest

import analysis
from analysis.claims import verdicts
from analysis.claims.verdicts import Claim
from analysis.data.status_counts import StatusCounts
from analysis.estimates.intervals import Interval


@pytest.mark.parametrize(
    ("low", "high", "bound", "verdict"),
    [
        (-0.54, -0.46, False, "agrees"),
        (-0.54, -0.46, True, "agrees"),
        (-0.70, -0.56, True, "faster"),
        (-0.70, -0.56, False, "disagrees"),
        (-0.44, -0.30, True, "disagrees"),
        (-0.70, -0.54, True, "inconclusive"),
        (-0.60, -0.40, False, "inconclusive"),
        (-0.44, 0.00, False, "inconclusive"),
        (-0.30, 0.14, False, "disagrees"),
    ],
)
def test_the_four_verdicts(low, high, bound, verdict):
    interval = Interval((low + high) / 2, low, high, 100)
    assert verdicts.verdict(interval, Claim(-0.5, 0.05, bound), StatusCounts(done=100))[0] == verdict


def test_the_quick_screen_passes_on_all_that_disagree_and_few_others():
    rng = np.random.default_rng(0)
    centres, halves = rng.normal(size=2000), rng.exponential(0.2, 2000)
    allowances = rng.choice([0.0, 0.3, np.inf, np.nan], 2000)
    suspect = verdicts.may_disagree(
        Interval(centres, centres - halves, centres + halves), Claim(0.2, 0.1, allowance=allowances)
    )
    found = [
        verdicts.verdict(Interval(x, x - half, x + half), Claim(0.2, 0.1, allowance=room), StatusCounts())[0]
        for x, half, room in zip(centres, halves, allowances, strict=True)
    ]
    disagrees = np.array(found) == "disagrees"
    assert suspect[disagrees].all() and 0.8 * suspect.sum() < disagrees.sum()


def test_a_sound_sweep_agrees_throughout(synthetic):
    found = analysis.checks(synthetic(replicas=4000))
    assert {check.verdict for check in found} == {"agrees"}
    assert found[0].name == "rate" and found[0].where == {"law": "multinomial", "period": 1, "statistic": "x"}


@pytest.mark.parametrize("records", [1, 20])
@pytest.mark.parametrize(
    ("fault", "names"),
    [
        ({"inflation": 1.5}, ["clt_variance"]),
        ({"exponent": -0.35}, ["rate", "rate_l1", "rate_l4"]),
        ({"exponent": -0.65}, ["rate"]),
        ({"bias": 0.15}, ["rate", "bias", "bias_rate", "unbiased_likelihood"]),
    ],
)
def test_planted_faults_disagree(synthetic, fault, names, records):
    found = analysis.checks(synthetic(records=records, replicas=2000 // records, **fault))
    for name in names:
        assert {check.verdict for check in found if check.name == name} == {"disagrees"}, name


def test_few_replicas_are_inconclusive_and_the_advice_is_enough(synthetic):
    assert {check.verdict for check in analysis.checks(synthetic(replicas=5))} == {"inconclusive"}
    notes = analysis.rates(synthetic(replicas=40)).note
    advised = [
        int(re.fullmatch(r"about ([\d,]+) replicas would decide it", n)[1].replace(",", "")) for n in notes
    ]
    assert 300 < np.median(advised) < 2000
    again = analysis.rates(synthetic(replicas=int(np.median(advised)), laws=list("abcdefghij")))
    assert (again.verdict == "agrees").mean() > 0.6


@pytest.mark.parametrize(("N", "advised"), [(1000, True), (10**12, False)])
def test_no_count_of_replicas_is_printed_that_nobody_could_run(synthetic, N, advised):
    note = analysis.clt(synthetic([N], replicas=40), statistic="x").note[0]
    assert ("replicas would decide it" in note) and note.startswith("about") == advised
    heavy = analysis.checks(synthetic([1], inflation=20))
    counts = [int(n.replace(",", "")) for c in heavy for n in re.findall(r"about ([\d,]+) replicas", c.note)]
    assert max(counts, default=0) <= 10**7


def test_records_are_asked_for_when_they_set_the_width(synthetic):
    assert analysis.rates(synthetic(records=5, spread=1.5)).note.str.contains("records would decide").all()


def test_two_records_do_not_ask_for_students_quantile_in_records():
    """The half-width is 12.7 standard errors of 0.06. Some 34 records bring it to 0.03, not 1,300."""
    interval = Interval(-0.5, -0.5 - 12.706 * 0.06, -0.5 + 12.706 * 0.06, 200, 2, between=6.0)
    _, note = verdicts.verdict(interval, Claim(-0.5, 0.05), StatusCounts(done=200))
    assert note == "about 40 records would decide it"


def test_far_from_the_limit_nothing_disagrees_but_nearer_it_a_fault_shows(synthetic):
    ds = synthetic(N=(100, 400, 10_000, 40_000), replicas=2000, inflation=1.5, exponent=-0.3)
    ds["asymptotic_variance_log_likelihood"][:] = 500
    table = analysis.clt(ds, statistic="x")
    assert table.verdict.tolist() == ["inconclusive", "inconclusive", "disagrees", "disagrees"]
    assert "N is too small" in table.note[0]
    rate = analysis.rates(ds, statistic="x").iloc[0]
    assert (rate.verdict, rate.points) == ("disagrees", 2) and "left out N = 100, 400" in rate.note
    assert analysis.rates(ds.sel(N=[100, 400]), statistic="x").verdict[0] == "inconclusive"


def test_a_long_record_excuses_an_estimate_only_if_nothing_is_selected(synthetic):
    ds = synthetic(N=[400], replicas=2000, inflation=1.5).assign_coords(step=("time", [999]))
    ds["asymptotic_variance_log_likelihood"][:] = 2000
    assert analysis.clt(ds, statistic="x").verdict[0] == "disagrees"
    assert analysis.clt(ds.assign_coords(period=[0]), statistic="x").verdict[0] == "inconclusive"


def test_survivors_alone_cannot_contradict_theory(synthetic):
    ds = synthetic(replicas=2000, inflation=0.5)
    ds["status"][..., :200] = 2
    ds["estimate"][..., :200, :, :] = np.nan
    assert analysis.clt(ds, statistic="x").note.str.contains("no fair sample").all()


def test_a_variance_is_measured_where_theory_has_none(synthetic, named):
    ds = synthetic().drop_vars(["asymptotic_variance", "exact"])
    table = analysis.clt(ds, statistic="x")
    assert table.expected.isna().all() and np.allclose(table.measured, 2, rtol=4 * np.sqrt(2 / 400))
    assert not named(ds, "clt_variance", statistic="x")
    assert "no exact filter or fit reference" in analysis.rates(ds).note[0]


def test_among_many_small_cells_chance_hardly_ever_disagrees(synthetic):
    found = analysis.checks(synthetic(replicas=24, laws=[f"law {k}" for k in range(200)]))
    assert np.mean([check.verdict == "disagrees" for check in found]) < 0.003


def test_a_drifting_population_keeps_a_cell_from_the_limit(synthetic):
    ds = synthetic(N=[100], replicas=2000, inflation=2, laws=["poisson", "multinomial"])
    table = analysis.clt(ds.assign_coords(step=("time", [50])), statistic="x")
    assert table.verdict.tolist() == ["inconclusive", "disagrees"]

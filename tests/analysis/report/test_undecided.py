"""Checks that are consistent so far, and those in doubt."""

import re
import shlex

from typer.testing import CliRunner

import sweeps
from analysis.claims.verdicts import Basis, Check, Claim, Row
from analysis.estimates.intervals import Interval
from analysis.report.answers import answers
from analysis.report.summary import Summary
from analysis.report.undecided import so_far
from sweeps.cli import app


def said(summary):
    return {answer.topic: answer.text for answer in answers(summary)}


def test_wide_intervals_are_consistent_and_say_how_near_they_are(synthetic):
    summary = Summary(synthetic(replicas=100))
    consistent, doubtful = summary.undecided.consistent, summary.undecided.doubtful
    assert len(consistent) > 20 and not doubtful and "In doubt" not in said(summary)
    assert f"{len(consistent)} are consistent so far" in summary.headline
    variances = [row.check for row in consistent if row.check.name == "clt_variance"]
    assert {check.verdict for check in variances} == {"inconclusive"}
    reach = max(max(c.high / c.expected - 1, 1 - c.low / c.expected) for c in variances)
    assert f"variances within {100 * reach:.0f}%" in said(summary)["So far"]


def test_a_variance_on_the_edge_of_its_margin_is_in_doubt(synthetic):
    summary = Summary(synthetic([1600], replicas=5000, inflation=1.17))
    assert "clt_variance" in {row.check.name for row in summary.undecided.doubtful}
    assert "in doubt" in summary.headline and "near the margin" in said(summary)["In doubt"]


def test_lost_replicas_are_a_doubt_however_wide_the_intervals(synthetic):
    ds = synthetic(replicas=100)
    ds["status"][{"replica": slice(10)}] = 3
    ds = ds.assign({name: ds[name].where(ds.status == 1) for name in ("estimate", "log_likelihood")})
    summary = Summary(ds)
    assert not summary.undecided.consistent and "no fair sample" in said(summary)["In doubt"]


def test_the_command_that_is_given_settles_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = 'replicas = 200\nmodel.name = "local_level"\ndata.values = [0.3, -0.6, 0.2]\ngrid.N = [64, 256]'
    (tmp_path / "my spec.toml").write_text(text)
    before = Summary(sweeps.run("my spec.toml", "s.zarr", workers=0, progress=False), "s.zarr")
    program, *words = shlex.split(re.search(r"`(.*)`", said(before)["So far"])[1])
    # How far a budget goes depends on the machine, so the last word gives way to an ample one.
    assert program == "bips" and words[-2] == "--decide" and float(words[-1]) > 0
    assert CliRunner().invoke(app, [*words[:-1], "600", "--workers", "0"]).exit_code == 0
    assert len(Summary(sweeps.open("s.zarr")).undecided.consistent) <= len(before.undecided.consistent) / 5


def test_a_slope_under_its_bound_is_not_said_to_be_at_no_distance(synthetic):
    basis = Basis({}, Interval(-0.42, -0.46, -0.38, between=2.0), Claim(-0.375, 0.05, bound=True), None, None)
    row = Row(Check("rate", {}, -0.42, -0.46, -0.38, -0.375, "inconclusive"), 0, None, (), basis)
    assert "slopes within 0.085 of theory" in so_far(Summary(synthetic(replicas=20)).sweep, [row], "")

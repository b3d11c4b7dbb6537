"""The first screen."""

import io
import json
import re

import numpy as np
import pytest
import xarray as xr
from rich.console import Console

import analysis
import sweeps
from analysis.report import export, terminal
from analysis.report.answers import answers
from analysis.report.page import render_page
from analysis.report.summary import Summary


def said(ds):
    return {answer.topic: answer.text for answer in answers(Summary(ds))}


@pytest.fixture
def sound(synthetic):
    ds = synthetic(laws=("slow", "quick"), replicas=3000)
    price = xr.DataArray([3e-6, 1e-6], dims="law")
    return ds.assign(seconds=price * ds.N * ds.status).assign_attrs(model="walk")


def test_one_screen_holds_every_answer(sound):
    terminal.print_report(Summary(sound, "a.zarr"), console := Console(file=io.StringIO(), width=80))
    assert len(console.file.getvalue().splitlines()) <= 24
    found = said(sound)
    assert list(found) == ["Run", "Problems", "Rates", "Variances", "Cheapest", "Likelihood"]
    assert "walk" in found["Run"] and "3,000 replicas in each of 6 cells" in found["Run"]
    for topic in ("Rates", "Variances"):
        assert found[topic].startswith("All 4 checks on x and log_likelihood agree") and "95%" in found[topic]
    assert "quick is best" in found["Cheapest"]
    assert float(re.search(r"slow, takes ([\d.]+) times", found["Cheapest"])[1]) == pytest.approx(3, rel=0.1)
    value, error, exact = map(float, re.findall(r"-?\d+\.\d+", found["Likelihood"]))
    assert (
        exact == pytest.approx(sound.exact_log_likelihood.item(), abs=1e-4) and abs(value - exact) < 4 * error
    )


def test_with_one_N_the_run_closes_with_each_mean_beside_its_exact_value(synthetic):
    ds = synthetic([10_000]).drop_vars(["asymptotic_variance", "asymptotic_variance_log_likelihood"])
    terminal.print_closing(Summary(ds, "a.zarr"), console := Console(file=io.StringIO(), width=80))
    mean, exact = map(float, re.search(r"^x +(\S+) +(\S+)", console.file.getvalue(), re.M).groups())
    assert mean == pytest.approx(ds.estimate.sel(statistic="x").mean().item(), abs=1e-4)
    assert exact == pytest.approx(ds.exact.sel(statistic="x").item(), abs=1e-4) and mean != exact


def test_settings_that_cost_the_same_are_not_told_apart(sound):
    assert "cannot be told from" in said(sound.assign(seconds=1e-6 * sound.N * sound.status))["Cheapest"]


def test_a_fault_in_any_statistic_is_on_the_first_screen(sound):
    sound["asymptotic_variance"][..., 1] *= 2
    sound["log_likelihood"] += 0.2
    found = said(sound)
    assert "Problems" not in found and "clt_variance (6)" in found["Wrong"]
    assert "6 disagree" in found["Variances"] and "For x^2" in found["Variances"]
    assert "further from its limit" in found["Likelihood"]


def test_a_runs_warnings_come_before_the_results(synthetic):
    ds = synthetic(replicas=30).assign_attrs(warnings=json.dumps(["The law <mine> is biased."]))
    assert answers(Summary(ds))[1][:2] == ("Warning", "The law <mine> is biased.")


def test_an_uneven_likelihood_is_not_passed_off(synthetic):
    ds = synthetic(replicas=50)
    assert "a few replicas carry" in said(ds.assign(log_likelihood=100 * ds.log_likelihood))["Likelihood"]


def test_points_of_no_likelihood_are_counted(series):
    ds = series.assign(log_likelihood=series.log_likelihood.where(series.beta != series.beta[0], -np.inf))
    assert "At 2 points, left out of the table, the estimate is zero" in " ".join(said(ds).values())


def test_points_and_series(series):
    summary = Summary(series.sel(N=[400]))
    assert summary.headline == "The likelihood is highest at beta = 2, rho = 0.5."
    page = render_page([summary])
    assert (
        page.index("3 series") < page.index("Best point") < page.index("<td>late</td>") < page.index("<img")
    )
    assert page.count('alt="Likelihood"') == 3


def test_a_point_as_good_as_the_best_is_named(series):
    logs = series.log_likelihood
    twins = series.assign(log_likelihood=logs.where(logs.point != 5, logs.isel(point=2, drop=True) - 1e-3))
    assert "cannot tell it from (beta = 3, rho = 0.7)" in said(twins)["Best point"]


def test_the_edge_is_that_of_the_values_tried_though_the_likelihood_is_zero_there(series):
    line = series.isel(point=[0, 2, 4, 4]).assign_coords(point=range(4), beta=("point", [1, 2, 3, 4]))
    line["log_likelihood"] = line.log_likelihood.where(line.point > 0, -np.inf)
    text = said(line)["Best point"]
    assert "beta = 2" in text and "edge" not in text


def test_a_target_for_the_likelihood_of_series_is_said_to_be_for_one(series):
    assert "has 3 times the variance" in analysis.advise(series.isel(point=[0]), loglik_variance=0.01).note[0]


@pytest.mark.parametrize(
    ("grid", "output", "sentences"),
    [
        ({"start": {"initial_mean": 2}}, {}, {"Run": "start = ", "Likelihood": "from the wrong start"}),
        (
            {"bandwidth": 1},
            {"theory": False},
            {"Run": "bandwidth = 1", "Likelihood": "a noisier signal", "Errors": "theory = false"},
        ),
        ({}, {"smoothers": ["genealogy"], "times": "last"}, {"Smoothers": "they equal the filter"}),
        ({}, {"smoothers": ["genealogy"], "times": [1]}, {"Smoothers": "Judged at time 1."}),
    ],
)
def test_what_changes_a_numbers_meaning_is_said(tmp_path, grid, output, sentences):
    spec = {"replicas": 20, "model": {"name": "local_level"}, "data": {"values": [0, 1, 1]}, "output": output}
    found = said(sweeps.run(spec | {"grid": {"N": 50, **grid}}, tmp_path / "a.zarr", workers=0))
    assert all(words in found[topic] for topic, words in sentences.items()), found


def test_series_of_different_lengths_are_judged_at_their_own_ends(series):
    table = analysis.clt(series.isel(point=[0]), statistic="x")
    last = series.estimate.isel(point=0, statistic=0, time=series.step.argmax("time"))
    np.testing.assert_allclose(
        table.measured, (series.N * last.var("replica", ddof=1).mean("record")).squeeze()
    )
    assert table.loc[0, ["time", "beta", "replicas"]].tolist() == ["last", 1.0, 600]


def test_a_finding_is_on_the_first_screen_and_in_every_form(synthetic):
    ds = synthetic(times=3, laws=("a", "b"), replicas=50)
    ds["ess"] = (0.8 * ds.population).where(ds.time != 1, 3.0)
    words = "the effective sample size falls to 3.0 of 1600"
    found, summary = said(ds), Summary(ds)
    assert "Problems" not in found and words in found["Finding"] and "1 other setting" in found["Finding"]
    assert [words in item["text"] for item in json.loads(export.checks_json([summary]))["findings"]] == [
        True
    ] * 2
    terminal.print_report(summary, console := Console(file=io.StringIO(), width=200), everything=True)
    assert "Where N is too small" in console.file.getvalue()

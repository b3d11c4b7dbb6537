"""Sweeps of several methods, the user's own among them: their checks, their ranking, and advice."""

import importlib.util
import io
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

import analysis
import sweeps
from analysis.report.methods import MethodRanking
from analysis.report.summary import Summary
from analysis.report.terminal import print_report

EXAMPLES = Path(__file__).parents[3] / "examples"
LEVEL = {
    "seed": 1,
    "model": {"name": "local_level", "state_variance": 0.5},
    "data": {"values": [0.5, -0.7, 0.1, 1.2]},  # one step late, their likelihood is not the same
    "output": {"times": "last"},
}


def textbook(rng, model, y, N):
    x, means, factors = model.initial(rng, N), [], []
    for t, observed in enumerate(y):
        x = model.transition(rng, t, x) if t else x
        weights = np.exp(model.log_likelihood(t, x, observed))
        means.append(weights @ x / weights.sum())
        factors.append(weights.mean())
        x = np.repeat(x, rng.multinomial(N, weights / weights.sum()))
    return {"x": means, "log_likelihood": np.cumsum(np.log(factors))}


def late(rng, model, y, N):
    return textbook(rng, model, np.append(y[0], y[:-1]), N)


def euler(rng, model, y, N, M, data, gain=1.0):
    dt, x, logs, means = data.dt[1], model.initial(rng, N), np.zeros(N), []
    for dy in np.diff(y):
        means.append(np.average(x, weights=np.exp(logs)))
        logs += gain * model.h(x) * dy - model.h(x) ** 2 * dt / 2
        x = x + model.drift(x) * dt + model.diffusion(x) * rng.normal(0, dt**0.5, N)
    return {"x": [*means, np.average(x, weights=np.exp(logs))]}


def swept(spec, folder, **options):
    return sweeps.run(spec, folder / "s.zarr", workers=0, progress=False, **options).load()


def verdicts(checks, method, statistic="x"):
    return {
        c.name: c.verdict
        for c in checks
        if (c.where.get("method"), c.where["statistic"]) == (method, statistic)
    }


def reported(summary):
    print_report(summary, console := Console(file=io.StringIO(), width=200))
    return " ".join(console.file.getvalue().split())


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    grid = {
        "N": [50, 400, 3200],
        "method": ["discrete", textbook, late],
        "law": ["multinomial", "systematic"],
    }
    return Summary(swept(LEVEL | {"replicas": 600, "grid": grid}, tmp_path_factory.mktemp("three")))


def test_a_textbook_filter_has_the_rate_and_one_with_late_data_disagrees(three):
    rates = analysis.rates(three.ds, statistic="x").set_index("method")
    assert rates.law.tolist() == ["multinomial", "systematic", "n/a", "n/a"]
    assert rates.low["textbook"] < rates.expected["textbook"] == -0.5 < rates.high["textbook"]
    sound, faulty = (verdicts(three.checks, method) for method in ("textbook", "late"))
    assert {sound[name] for name in ("rate", "bias", "normality", "agreement")} == {"agrees"}
    assert {faulty[name] for name in ("rate", "bias", "agreement")} == {"disagrees"}
    assert verdicts(three.checks, "textbook", "log_likelihood")["unbiased_likelihood"] == "agrees"
    assert verdicts(three.checks, "late", "log_likelihood")["unbiased_likelihood"] == "disagrees"
    assert not any(check.verdict == "disagrees" for check in three.checks if check.where["method"] != "late")


def test_each_filter_is_reported_once_and_what_it_leaves_out_not_at_all(three):
    assert three.total == 600 * 3 * 4 and not three.warnings
    assert max(Counter((check.name, *check.where.values()) for check in three.checks).values()) == 1
    assert verdicts(three.checks, "discrete", "x^2") and not verdicts(three.checks, "textbook", "x^2")
    one_law = analysis.rates(three.ds.sel(law="systematic"), statistic="x")
    assert one_law.measured.tolist() == analysis.rates(three.ds, statistic="x").measured.tolist()[1:]


def test_its_variance_stands_beside_ours_and_it_gets_none_of_our_formulas(three):
    table = analysis.clt(three.ds.sel(N=3200), statistic="x")
    ours, own = table.iloc[0], table[table.method == "textbook"].iloc[0]
    assert (
        np.isnan(own.expected) and abs(own.measured - ours.expected) < own.high - own.low
    )  # the same filter


def test_the_ranking_and_the_advice_leave_out_the_faulty_one(three):
    ds = three.ds.assign(
        seconds=0 * three.ds.seconds + three.ds.N * (1 + 9 * (three.ds.method == "discrete"))
    )
    ranking = MethodRanking(summary := Summary(ds))
    assert [entry.method for entry in ranking.entries] == ["textbook", "discrete", "late"]
    errors = analysis.errors(ds, statistic="x").error.sel(N=3200).min("law").values
    assert ranking.entries[1].product() / ranking.entries[0].product() == pytest.approx(
        10 * (errors[0] / errors[1]) ** 2
    )
    assert (
        "CPU time: textbook, then discrete" in reported(summary) and "Not ranked: late, since" in ranking.text
    )
    advice = analysis.advise(ds.sel(law=["systematic", "multinomial"]), rmse=0.03)
    assert (
        advice.method.tolist() == ["textbook", "discrete", "discrete", "late"] and advice["rank"].count() == 3
    )


def test_the_continuous_methods_share_a_plot_and_each_has_its_own_limit(tmp_path):
    grid = {"N": [20, 80, 320], "M": 16, "method": ["kushner", "zakai", "moran", euler], "gain": [1, -1]}
    spec = {"replicas": 150, "model": {"name": "ou_arctan"}, "data": {"horizon": 1.0, "resolution": 512}}
    summary = Summary(swept(spec | {"grid": grid}, tmp_path))
    assert len(np.unique(summary.ds.discretised.sel(statistic="x", N=20).dropna("method"))) == 3
    assert {c.where["gain"] for c in summary.checks if c.verdict == "disagrees"} == {-1}
    assert {c.where["method"] for c in summary.checks if c.where["statistic"] == "mass"} == {"zakai"}
    legend = analysis.plots.cost(summary.ds, Figure().subplots()).get_legend()
    names = [text.get_text() for text in legend.texts]
    assert names[1:3] == ["zakai", "moran"] and names[5:] == ["predicted by theory"]


def test_moran_on_a_chain_has_no_mesh_beside_a_method_that_has(tmp_path):
    grid = {"N": [50, 800], "M": [4, 8], "method": ["moran", "kushner"]}
    spec = {"replicas": 300, "model": {"name": "wonham"}, "data": {"horizon": 1.0, "resolution": 256}}
    summary = Summary(swept(spec | {"grid": grid}, tmp_path))
    rates = [c for c in summary.groups["rate"] if c.where["statistic"] == summary.sweep.statistics[0]]
    assert [(c.where["method"], c.where["M"], c.expected) for c in rates] == [("moran", "n/a", -0.5)]
    assert "disagrees" not in {check.verdict for check in summary.checks} and "By mean square" in reported(
        summary
    )


def test_decide_and_tune_run_each_filter_once(tmp_path):
    grid = {"N": [20, 80], "method": [textbook, "discrete"], "law": ["multinomial", "systematic"]}
    status = swept(LEVEL | {"replicas": 20, "grid": grid}, tmp_path, decide=1.5).status.isel(method=0)
    assert status.sum() > 2 * 2 * 20 and (status.isel(law=0) == status.isel(law=1)).all()
    grid["method"] = [late, textbook]
    del grid["law"]
    table = sweeps.tune(LEVEL | {"replicas": 1, "grid": grid}, rmse=0.1, workers=0, progress=False)
    assert table.method.tolist() == ["textbook", "late"] and table.confirmed.tolist() == [True, False]


def example(name, folder, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    return Summary(swept(tomllib.loads(Path(f"{name}.toml").read_text()), folder))


def test_the_report_finds_the_bias_of_the_ensemble_kalman_filter(tmp_path, monkeypatch):
    summary = example("ensemble", tmp_path, monkeypatch)
    assert verdicts(summary.checks, "ensemble.py:ensemble")["bias"] == "disagrees"
    assert {c.where["method"] for c in summary.checks if c.verdict == "disagrees"} == {"ensemble.py:ensemble"}
    assert "Not ranked: ensemble.py:ensemble" in reported(summary)


@pytest.mark.skipif(not importlib.util.find_spec("particles"), reason="the library is not installed")
def test_a_filter_of_the_particles_library_agrees_with_the_kalman_filter(tmp_path, monkeypatch):
    summary = example("library", tmp_path, monkeypatch)
    rate = analysis.rates(summary.ds, statistic="x").iloc[1]
    assert abs(rate.measured + 0.5) < rate.high - rate.low
    assert "disagrees" not in {check.verdict for check in summary.checks}

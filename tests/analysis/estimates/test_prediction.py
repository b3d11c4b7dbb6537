"""The predicted error, the largest error over time, the best M, and the exact density, on one small sweep."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import analysis
import bips_core
import sweeps
from analysis.report.answers import answers
from analysis.report.summary import Summary
from bips_core.errors import NoExactAnswer
from bips_core.theory.continuous import ContinuousTheory
from sweeps.work import available_answers

SPEC = {
    "seed": 1,
    "replicas": 600,
    "model": {"name": "kalman_bucy"},
    "data": {"horizon": 1.0, "resolution": 512},
    "grid": {"N": [64, 256, 1024], "M": ["N^1/2"], "law": "multinomial"},
    "output": {"times": [0.0, 0.5, 1.0], "clouds": [0]},
}


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    return sweeps.run(SPEC, tmp_path_factory.mktemp("predicted") / "sweep.zarr", workers=0).load()


@pytest.mark.parametrize("p", [1, 2])
def test_the_prediction_has_the_height_of_the_measured_error(ds, p):
    found = analysis.errors(ds, statistic="x", p=p)
    assert found.error.values == pytest.approx(found.predicted.values, rel=0.1)


def test_it_is_drawn_through_the_points(ds):
    ax = analysis.plots.error(ds, Figure().subplots())
    due = analysis.errors(ds, statistic="x").predicted.values.ravel()
    assert any(np.array_equal(line.get_ydata(), due) for line in ax.lines)


def test_the_supremum_is_the_largest_error_of_any_output_time(ds):
    errors = np.abs(ds.estimate - ds.exact).sel(statistic="x").mean(["replica", "record"])
    due, found = errors.max("time").values.ravel(), analysis.errors(ds, statistic="x", time="sup", p=1)
    assert found.error.values.ravel() == pytest.approx(due)
    assert (found.low < found.error).all() and (found.error < found.high).all()
    (slope,) = analysis.rates(ds, statistic="x", time="sup", p=1).measured
    assert slope == pytest.approx(np.polyfit(np.log(ds.N), np.log(due), 1)[0], abs=0.02)


def test_the_advised_M_and_N_reach_the_target_more_cheaply_than_the_rule(ds, tmp_path):
    advice = analysis.advise(ds, rmse=0.08, statistic="x").set_index("M")
    (M,) = advice.index.drop("N^1/2")
    N = int(advice.N[M])
    assert N * int(M) < advice.N["N^1/2"] ** 1.5
    spec = SPEC | {"seed": 1, "replicas": 2000, "grid": SPEC["grid"] | {"N": N, "M": int(M)}, "output": {}}
    found = analysis.errors(sweeps.run(spec, tmp_path / "advised.zarr", workers=0), statistic="x")
    assert 0.8 * 0.08 < found.error.item() < 1.1 * 0.08


def test_the_density_of_a_linear_model_is_normal(ds):
    ax = analysis.plots.density(ds, Figure().subplots(), time=1.0)
    mean, square = ds.exact.sel(time=1.0).values.ravel()
    x, heights = ax.lines[0].get_data()
    assert heights == pytest.approx(norm.pdf(x, mean, np.sqrt(square - mean**2)), rel=1e-3)
    histogram = ax.patches[0].get_data()
    assert histogram.values @ np.diff(histogram.edges) == pytest.approx(1)


def test_zakais_variance_is_not_judged_while_its_population_is_unsteady(tmp_path):
    """At N = 10 that variance is above its limit, though the filter is right."""
    spec = {
        "seed": 1,
        "replicas": 3000,
        "method": "zakai",
        "model": {"name": "ou_arctan", "initial_mean": 2.0},
        "data": {"horizon": 2.0, "resolution": 512},
        "grid": {"N": 10, "M": 32, "substeps": 2},
    }
    checks = analysis.checks(sweeps.run(spec, tmp_path / "small.zarr", workers=0))
    (found,) = (c for c in checks if c.name == "clt_variance" and c.where["statistic"] == "x")
    assert found.low > found.expected and found.verdict == "inconclusive"
    assert "the population's relative variance" in found.note


def run(store, grid, **changes):
    spec = SPEC | {"replicas": 200, "output": {}, "grid": {"law": "multinomial"} | grid} | changes
    return sweeps.run(spec, store, workers=0).load()


def by_theory(ds, rmse, **more):
    advice = analysis.advise(ds, rmse=rmse, **more)
    return advice[advice.note.str.contains("theory predicts")]


def test_on_one_record_the_interval_allows_for_the_luck_of_a_new_M(tmp_path):
    """On this record the discretisation's error at M = 6 is well above its trend."""
    record = {"seed": 3, "data": {"horizon": 2.0, "resolution": 1024}}
    (row,) = by_theory(run(tmp_path / "a", {"N": [128, 512], "M": [4, 8, 16]}, **record), 0.1).itertuples()
    there = run(tmp_path / "b", {"N": 8, "M": row.M}, **record).sel(statistic="x")
    needed = (there.asymptotic_variance / (0.1**2 - (there.discretised - there.exact) ** 2)).item()
    assert row.N_low < row.N < needed <= row.N_high
    assert row.extrapolated and f"sweep M = {row.M} to confirm" in row.warning


def test_the_best_M_says_when_no_smaller_one_was_tried(ds):
    assert "none below 8 was considered" in by_theory(ds, 0.2).set_index("M").note["8"]


def test_zakai_alone_gets_a_best_M_unless_its_substeps_grow_with_N(tmp_path):
    grid = {"N": [128, 512], "M": "N^1/3", "substeps": [2, "N^1/3"]}
    ds = sweeps.run(SPEC | {"method": "zakai", "grid": grid, "output": {}}, tmp_path / "a", workers=0)
    assert list(by_theory(ds, 0.05).query("M != 'N^1/3'").substeps) == ["2"]


class SeenAtRows(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(2.0, 0.5, n)

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 0.5

    def log_likelihood(self, t, x, y):
        return bips_core.stats.norm.logpdf(y, x, 1.0)


def test_the_best_substeps_reach_the_target(tmp_path):
    problem = {"model": {"name": SeenAtRows}, "data": {"values": [1.5, 1.0], "times": [0.5, 1.0], "t0": 0}}
    ds = run(tmp_path / "a", {"N": [128, 512], "substeps": [2, 8]}, **problem)
    (row,) = by_theory(ds, 0.025).itertuples()
    there = run(tmp_path / "b", {"N": row.N, "substeps": row.substeps}, **problem | {"replicas": 1000})
    assert row.substeps > 8
    assert analysis.errors(there, statistic="x").error.item() == pytest.approx(0.025, rel=0.1)


@pytest.mark.parametrize("start", [0.0, np.datetime64("2020-01-01T00")])
def test_the_mesh_starts_before_the_first_increment(start, tmp_path):
    """So the middle of the record is on every even mesh, where the discretisation's error falls as 1/M."""
    times = start + np.arange(1, 65) * (np.timedelta64(1, "h") if start else 1 / 24)
    data = {"values": np.random.default_rng(0).normal(0, 0.2, 64), "times": times, "form": "increments"}
    ds = run(tmp_path / "a", {"N": 8, "M": [2, 4]}, data=data, output={"times": times[[30, 31]]})
    found = analysis.rates(ds, statistic="x", time="all", against="M", part="discretisation")
    assert list(found.expected) == [-0.5, -1]


class TwoPeaks(bips_core.Diffusion):
    def initial(self, rng, n):
        return rng.normal(0, 0.15, n) + rng.choice([-1, 1], n)

    def initial_log_density(self, x):
        return np.logaddexp(norm.logpdf(x, -1, 0.15), norm.logpdf(x, 1, 0.15))

    def drift(self, x):
        return 0 * x

    def diffusion(self, x):
        return 0.2

    def potential(self, x):
        return 0 * x


def test_a_density_follows_the_gap_between_two_peaks(tmp_path):
    spec = {"replicas": 2, "model": {"name": TwoPeaks}, "data": {"horizon": 0.25}, "grid": {"N": 8, "M": 2}}
    ax = analysis.plots.density(sweeps.run(spec, tmp_path / "a", workers=0), Figure().subplots())
    x, heights = ax.lines[0].get_data()
    due = norm.pdf(x, [[-1], [1]], np.hypot(0.15, 0.1)).mean(axis=0)
    assert heights == pytest.approx(due, abs=0.03 * due.max())  # the curve is interpolated between points


def test_variances_that_are_too_dear_are_reported_and_come_with_more_replicas(tmp_path, monkeypatch):
    monkeypatch.setattr(available_answers, "_FEW_SECONDS", 0.0)
    ds = run(tmp_path / "a", {"N": 256, "M": 8}, replicas=20)
    (said,) = (answer.text for answer in answers(Summary(ds)) if answer.topic == "Variances")
    assert "raise the replicas" in said and "no formula" not in said
    assert run(tmp_path / "a", {"N": 256, "M": 8}, replicas=4000).asymptotic_variance.notnull().all()


def test_cells_from_an_earlier_release_get_their_variances_when_the_sweep_grows(tmp_path, monkeypatch):
    def refuse(self, settings):
        raise NoExactAnswer("in continuous time, only moran on a chain has a formula for its variance")

    with monkeypatch.context() as earlier:
        earlier.setattr(ContinuousTheory, "_variances", refuse)
        old = run(tmp_path / "a", {"N": 8, "M": 4}, replicas=2).asymptotic_variance
    assert old.isnull().all() and old.attrs["method"].startswith("none: in continuous time")
    grown, fresh = (run(tmp_path / name, {"N": 8, "M": 4}, replicas=3).asymptotic_variance for name in "ab")
    assert grown.notnull().all() and grown.identical(fresh)

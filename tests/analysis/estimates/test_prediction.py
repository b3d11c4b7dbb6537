"""The predicted error, the largest error over time, the best M, and the exact density, on one small sweep."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import analysis
import sweeps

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

"""Whatever labels a dataset has can be handed to its plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sweeps
from analysis import plots
from bips_core import Model


class Walk(Model):
    def initial(self, rng, n):
        return rng.normal([0, 10, 20], 1, (n, 3))

    def transition(self, rng, t, x):
        return x + 0.1 * rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x[:, 0]) ** 2


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    values = pd.Series([0.1, -0.2, 0.3], pd.date_range("2024-01-01", periods=3))
    spec = {"replicas": 8, "model": Walk, "data": {"values": values}, "grid": {"N": [20, 40]}}
    return sweeps.run(spec | {"output": {"clouds": [0]}}, tmp_path_factory.mktemp("labels") / "s", workers=0)


@pytest.mark.parametrize("plot", [plots.cloud, plots.genealogy])
def test_a_coordinate_goes_by_its_label_or_position_also_after_a_selection(ds, plot):
    cases = [(ds, label) for label in ("x[2]", 2, ds.coordinate[2], ds.coordinate.values[2])]
    cases += [(ds.sel(coordinate="x[2]"), "x[2]"), (ds.sel(coordinate=["x[2]", "x[0]"]), 0)]
    for selection, label in cases:
        ax = plot(selection, Figure().subplots(), coordinate=label)
        assert ax.get_ylabel() == "x[2]" and np.mean(ax.get_ylim()) == pytest.approx(20, abs=3)
    with pytest.raises(ValueError, match=r"no coordinate 'x\[3\]'.*x\[0\], x\[1\], x\[2\]"):
        plot(ds, Figure().subplots(), coordinate="x[3]")


def test_a_plane_takes_two_labels(ds):
    for pair in (("x[2]", 1), ds.coordinate[[2, 1]]):
        ax = plots.cloud(ds, Figure().subplots(), coordinate=pair)
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("x[2]", "x[1]")


@pytest.mark.parametrize("plot", [plots.error, plots.cost, plots.variance, plots.qq])
def test_a_statistic_and_a_time_may_be_taken_from_the_dataset(ds, plot):
    for statistic, time in ((ds.statistic[2], ds.time[1]), (ds.statistic.values[2], ds.time.values[1])):
        ax = plot(ds, Figure().subplots(), statistic=statistic, time=time)
        assert "x[2]" in ax.get_xlabel() + ax.get_ylabel() and "2024-01-02" in ax.get_title("left")


@pytest.mark.parametrize("plot", [plots.bands, plots.error_over_time])
def test_so_may_the_statistic_of_a_plot_over_time(ds, plot):
    assert "x[2]" in plot(ds, Figure().subplots(), statistic=ds.statistic[2]).get_ylabel()

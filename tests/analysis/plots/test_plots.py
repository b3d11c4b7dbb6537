"""What each plot draws is compared with a line or two of plain xarray."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sweeps
from analysis import plots

OF_SWEEPS = [name for name in plots.__all__ if name not in ("pairs", "fitted_data", "fitted_fan")]


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found.get_xydata().T


def points(ax, label):
    (found,) = (container for container in ax.containers if container.get_label() == label)
    return found.lines[0].get_xydata().T


def rmse(ds):
    return np.sqrt(((ds.estimate - ds.exact) ** 2).sel(statistic="x").mean(["record", "replica"]))


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def svg_text(ax):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()


@pytest.mark.parametrize("name", OF_SWEEPS)
def test_every_plot_returns_its_axes_and_saves_as_pdf(name, discrete, continuous, ax):
    assert getattr(plots, name)(continuous if name in ("error_plane", "density") else discrete, ax) is ax
    ax.figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert pdf.getvalue().startswith(b"%PDF") and ax.get_xlabel()


@pytest.mark.parametrize("name", [name for name in OF_SWEEPS if name != "density"])  # which needs no replicas
def test_pending_values_are_never_drawn(name, discrete, continuous, ax):
    ds = continuous if name == "error_plane" else discrete
    with pytest.raises(ValueError, match="finished"):
        getattr(plots, name)(ds.assign(status=0 * ds.status), ax)


def test_error_and_theorys_slope(discrete, ax):
    plots.error(discrete, ax, time=5)
    expected = rmse(discrete).sel(law="bernoulli", period=1, time=5).sortby("N")
    assert_allclose(points(ax, "bernoulli"), [expected.N, expected])
    assert slope(*line(ax, "theory: $N^{-1/2}$")) == pytest.approx(-0.5)


def test_a_rule_is_drawn_with_its_bound(continuous, ax):
    plots.error(continuous.sel(M="N^1/2"), ax)
    assert slope(*line(ax, "bound: $N^{-1/4}$")) == pytest.approx(-0.25)


def test_discretisation_against_M(continuous, ax):
    ds = continuous.sel(N=256, time=1.0)
    plots.error(ds, ax, against="M", part="discretisation")
    squares = ((ds.discretised - ds.exact) ** 2).sel(statistic="x", M=["4", "8"]).mean("record")
    assert_allclose(ax.containers[0].lines[0].get_xydata().T, [[4, 8], np.sqrt(squares).squeeze()])


def test_with_no_exact_answer_the_spread_is_drawn_and_named(synthetic, ax):
    ds = synthetic().drop_vars("exact")
    plots.error(ds, ax)
    assert ax.get_ylabel() == "standard deviation of x"
    assert_allclose(
        ax.lines[0].get_ydata().astype(float), ds.estimate[..., 0].std("replica", ddof=1).squeeze()
    )


def test_variance_beside_the_exact_limit(synthetic, ax):
    ds = synthetic()
    plots.variance(ds, ax, statistic="log_likelihood")
    assert points(ax, "N = 400")[0] == pytest.approx(400 * ds.log_likelihood.sel(N=400).var(ddof=1).item())
    (exact,) = (c for c in ax.collections if c.get_label() == "exact limit")
    assert exact.get_segments()[0][0, 0] == 3


@pytest.mark.parametrize(("records", "replicas"), [(1, 2000), (400, 5)])
@pytest.mark.parametrize("normal", [True, False])
def test_qq_leaves_the_diagonal_only_if_not_normal(synthetic, ax, records, replicas, normal):
    noise = None if normal else lambda rng, shape: rng.exponential(size=shape)
    plots.qq(synthetic(N=[100], records=records, replicas=replicas, spread=1.0, noise=noise), ax)
    x, y = ax.lines[-1].get_xydata().T
    error = np.sqrt(0.023 * 0.977 / 2000) / 0.054  # of the sample quantile at ±2
    assert (np.abs(y - x)[np.abs(x) < 2].max() < 4 * error) == normal


def test_plane(continuous, ax):
    plots.error_plane(continuous, ax)
    expected = rmse(continuous).sel(time=1.0, M=["4", "8"]).squeeze().transpose("M", "N")
    assert_allclose(ax.collections[0].get_array(), expected)


def test_cost(discrete, ax):
    plots.cost(discrete, ax)
    cell = discrete.sel(law="bernoulli", period=1, time=11).sortby("N")
    assert_allclose(points(ax, "bernoulli"), [cell.seconds.median(["record", "replica"]), rmse(cell)])


@pytest.mark.parametrize("name", ["error_over_time", "population", "ess"])
def test_histories(discrete, ax, name):
    getattr(plots, name)(discrete, ax)
    cell = discrete.sel(N=40, law="bernoulli", period=1)
    expected = cell[name].mean(["record", "replica"]) / 40 if name in cell else rmse(cell)
    assert_allclose(line(ax, "bernoulli, N = 40"), [cell.time, expected], rtol=1e-6)


def test_bands_show_one_run_with_the_signal_at_the_same_steps(discrete, ax):
    ds = discrete.sel(record=1, replica=7, law="bernoulli", time=[2, 5, 9])
    plots.bands(ds, ax)
    mean, square = ds.estimate.sel(N=160).squeeze().T.values
    assert_allclose(line(ax, "particle filter")[1], mean)
    assert_allclose(line(ax, "signal")[1], ds.signal.values[[2, 5, 9], 0])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((mean + 2 * np.sqrt(square - mean**2)).max())


def test_cloud_holds_every_particle(discrete, ax):
    plots.cloud(discrete.sel(law="bernoulli"), ax)
    cloud = discrete.cloud.sel(N=40, law="bernoulli", record=0).values
    assert_allclose(ax.collections[0].get_offsets()[:, 1], cloud[np.isfinite(cloud)])


def test_genealogy_follows_parents_back_from_the_last_cloud(discrete, ax):
    plots.genealogy(discrete, ax)
    run = discrete.sel(N=40, law="multinomial", record=0).squeeze()
    expected, alive = set(), set(range(40))
    for t in range(11, 0, -1):
        parents = run.cloud_parent.values[t]
        expected |= {(t - 1, run.cloud.values[t - 1, parents[i]], t, run.cloud.values[t, i]) for i in alive}
        alive = {parents[i] for i in alive}
    assert {tuple(segment.ravel()) for segment in ax.collections[1].get_segments()} == expected


@pytest.mark.parametrize(
    ("labels", "shown"), [(pd.date_range("2024-03-01", periods=4), "Mar"), (["a", "$b^$", "c", "d"], "$b^$")]
)
def test_dates_and_text_label_the_time_axis(synthetic, ax, labels, shown):
    plots.error_over_time(synthetic(times=4, replicas=30).assign_coords(time=labels), ax)
    assert shown in svg_text(ax)


@pytest.mark.parametrize("name", ["error", "variance", "qq"])
def test_a_users_text_is_not_read_as_mathematics(synthetic, ax, name):
    ds = synthetic(laws=(r"$\bad{$", "_b\x1b")).assign_coords(statistic=["$x^$", "y"])
    text = svg_text(getattr(plots, name)(ds, ax))
    assert r"$\bad{$" in text and "$x^$" in text and r"_b\x1b" in text


def test_what_is_left_out_is_said(synthetic, ax):
    ds = synthetic(laws=list("abcdefghijklmn"), replicas=30)
    ds["status"][0, 0, 0, 0, :5] = [0, 2, 2, 3, 4]
    title = plots.error(ds, ax).get_title("left")
    assert "first 12 of 14" in title and "2 died out, 1 passed the cap, 1 failed, 1 pending" in title


@pytest.mark.parametrize(
    ("name", "message"), [("cloud", "clouds = "), ("ess", 'times = "all"'), ("error_plane", "N and M")]
)
def test_a_plot_that_cannot_be_drawn_says_what_to_ask_for(synthetic, ax, name, message):
    with pytest.raises(ValueError, match=message):
        getattr(plots, name)(synthetic(), ax)


@pytest.mark.parametrize(("laws", "periods"), [(1, 1), (2, 3), (2, 5), (9, 1), (3, 4), (1, 12)])
def test_every_setting_has_a_marker_of_its_own(synthetic, ax, laws, periods):
    ds = synthetic(replicas=20, laws=list("abcdefghi"[:laws]))
    plots.error(ds.isel(period=[0] * periods).assign_coords(period=range(1, periods + 1)), ax)
    lines = [container[0] for container in ax.containers]
    looks = {(line.get_color(), line.get_marker(), line.get_markerfacecolor()) for line in lines}
    assert len(looks) == laws * periods


def test_a_series_is_drawn_at_its_own_times(tmp_path, ax):
    (tmp_path / "sites.csv").write_text(
        "site,t,y\na,0,1\na,1,2\na,2,3\na,3,4\na,4,5\na,5,6\nb,2,-1\nb,4,-2\n"
    )
    data = {
        "file": str(tmp_path / "sites.csv"),
        "columns": ["y"],
        "time_column": "t",
        "record_column": "site",
    }
    spec = {"replicas": 2, "model": {"name": "local_level"}, "data": data, "grid": {"N": 20}}
    ds = sweeps.run(spec | {"output": {"clouds": [0]}}, tmp_path / "sites.zarr", workers=0).isel(record=1)
    assert_allclose(line(plots.bands(ds, ax, observations=True), "observations"), [[2, 4], [-1, -2]])
    segments = np.array(plots.genealogy(ds, ax).collections[-1].get_segments())
    assert len(segments) == 20 and (segments[:, :, 0] == [2, 4]).all()

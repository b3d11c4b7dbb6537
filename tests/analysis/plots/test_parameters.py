import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import analysis
from analysis import plots
from analysis.report.gallery import gallery
from analysis.report.summary import Summary


def drawn(ax, label):
    (found,) = (artist for artist in (*ax.lines, *ax.collections) if artist.get_label() == label)
    return np.asarray(found.get_offsets() if hasattr(found, "get_offsets") else found.get_xydata()).T


def test_a_slice_goes_through_the_best_point_with_the_exact_curve(series, ax):
    plots.likelihood(series, ax, parameters="beta")
    found = analysis.likelihood(series.sel(N=400)).squeeze().isel(point=[0, 2, 4])
    points, _, (bars,) = ax.containers[0]
    assert_allclose(points.get_xydata().T, [found.beta, found.total])
    assert_allclose(
        np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * 1.96 * found.total_standard_error, rtol=1e-3
    )
    assert_allclose(drawn(ax, "exact"), [found.beta, found.exact_total])
    assert drawn(ax, "best")[0] == 2 and "at rho = 0.5" in ax.get_title("left")


def test_a_pair_is_coloured_by_its_distance_from_the_best(series, ax):
    plots.likelihood(series, ax, parameters=("beta", "rho"))
    total = analysis.likelihood(series.sel(N=400)).total.squeeze()
    assert_allclose(ax.collections[0].get_array(), np.sort(total - total.max()))
    assert drawn(ax, "best").ravel().tolist() == [2, 0.5]


@pytest.mark.parametrize(("points", "panels"), [(slice(None), 3), ([0, 2, 3, 4], 2), ([0, 2], 1)])
def test_a_plane_is_drawn_only_if_the_points_fill_it(series, points, panels):
    figure = plots.likelihood(series.isel(point=points)).figure
    pyplot.close(figure)
    assert sum(ax.get_xlabel() in ("beta", "rho") for ax in figure.axes) == panels


def test_scattered_points_are_all_drawn(series, ax):
    plots.likelihood(series.assign_coords(rho=("point", np.arange(6.0))), ax, parameters="beta")
    assert len(ax.containers[0][0].get_xdata()) == 6 and "at any rho" in ax.get_title("left")


def test_a_parameter_that_is_not_swept_is_refused(series, ax):
    with pytest.raises(ValueError, match=r"\(beta, rho\), not 'gamma'"):
        plots.likelihood(series, ax, parameters="gamma")


@pytest.mark.parametrize("parameters", ["beta", ("beta", "rho")])
def test_unreliable_points_are_marked_apart_from_those_near_the_best(synthetic, ax, parameters):
    """The best point, a close rival, one that is far lower and wildly unsure, and one surely lower."""
    ds = synthetic(N=(100,), replicas=6)[["log_likelihood", "status"]].expand_dims(point=4)
    centre, spread = (
        xr.Variable("point", each) for each in ([-103, -103.01, -700, -110], [0.1, 0.1, 200, 0.1])
    )
    ds["log_likelihood"] = (
        0 * ds.log_likelihood + centre + spread * xr.Variable("replica", np.linspace(-1.5, 1.5, 6))
    )
    ds = ds.assign_coords(beta=("point", [1.0, 2, 3, 4]), rho=("point", [2.0, 1, 4, 3]))
    plots.likelihood(ds, ax, parameters=parameters)
    assert drawn(ax, "best")[0] == 1 and drawn(ax, "cannot be told from it")[0].tolist() == [2]
    unreliable = drawn(ax, "unreliable")[0] if len(parameters) == 2 else ax.containers[1][0].get_xdata()
    assert list(unreliable) == [3]
    assert Summary(ds).headline.endswith("cannot be told from it; 1 unreliable point cannot be ruled out.")


def test_a_page_stays_small_however_many_points_there_are(synthetic):
    rng, ds = np.random.default_rng(0), synthetic(N=(100,), replicas=6)
    ds = ds.drop_vars(["exact", "asymptotic_variance"]).expand_dims(point=2000).copy(deep=True)
    for name in ("log_likelihood", "exact_log_likelihood"):
        ds[name] = ds[name] - ds.point
    ds = ds.assign_coords({name: ("point", rng.random(2000)) for name in ("beta", "rho")})
    pictures, _ = gallery(Summary(ds))
    sizes = [len(picture.source) for picture in pictures if picture.title == "Likelihood"]
    assert len(sizes) == 3 and max(sizes) < 500_000

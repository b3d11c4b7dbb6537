"""Quantiles and distribution functions of named statistics, from a spec to the checks and the plots."""

import tomllib

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import analysis
import sweeps
from analysis import plots
from analysis.data.statistic_labels import parsed
from analysis.report.gallery import _wanted
from analysis.report.summary import Summary

ODD = "max(x, 0) [a, b]"
MODEL = f"""
import numpy as np
from bips_core.models.discrete import LocalLevel

class Several(LocalLevel):
    def statistics(self, x):
        return {{"x": x, "x^2": x * x, "{ODD}": np.maximum(x, 0), "minus x": -x}}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bands")
    (folder / "several.py").write_text(MODEL)

    def run(N=(50, 200), store="s.zarr", **output):
        asked = {"quantiles": {ODD: [0.1, 0.25, 0.5, 0.75, 0.9]}, "cdf": {"minus x": [-1, 0], "x^2": 1}}
        spec = {"replicas": 20, "model": {"name": f"{folder}/several.py:Several"}, "grid": {"N": list(N)}}
        more = {"data": {"values": [0.5, 1.0, -0.2]}, "output": {"times": "all"} | asked | output}
        return sweeps.run(spec | more, folder / store, workers=0)

    return run


@pytest.fixture(scope="module")
def ds(run):
    return run().load()


def drawn(ds, **options):
    """The axes, and the edges of each shaded band by its label."""
    ax, bands = plots.bands(ds, Figure().subplots(), **options), {}
    for area in (area for area in ax.collections if isinstance(area, PolyCollection)):
        x, y = area.get_paths()[0].vertices.T
        bands[area.get_label()] = np.transpose([(y[x == t].min(), y[x == t].max()) for t in np.unique(x)])
    return ax, bands


@pytest.mark.parametrize(
    ("label", "meaning"),
    [
        (f"quantile({ODD}, 0.05)", ("quantile", ODD, 0.05)),
        ("cdf(f(x, 2), -1e-05)", ("cdf", "f(x, 2)", -1e-5)),
        ("cdf(1e+20)", ("cdf", None, 1e20)),
        ("quantile(x)", ("mean", "quantile(x)", None)),
    ],
)
def test_labels(label, meaning):
    assert parsed(label) == meaning


def test_a_store_extends_under_the_same_table_in_any_order_and_no_other(run, ds):
    more = run(N=(50, 200, 60), cdf={"x^2": np.array([1.0]), "minus x": (0, -1)})
    assert_array_equal(more.estimate.sel(N=ds.N), ds.estimate)
    with pytest.raises(sweeps.SweepError, match=r"output\.cdf was"):
        run(cdf={"x": [-1, 0], "x^2": 1})
    with pytest.raises(sweeps.SweepError, match=r'output\.cdf: .* no statistic "y"; choose from "x", '):
        run(store="new.zarr", cdf={"y": 0})


def test_each_distribution_function_has_its_own_check(ds):
    def slopes(ds):
        return {c.where["statistic"]: c.measured for c in analysis.checks(ds) if c.name == "cdf_rate"}

    found = slopes(ds)
    assert list(found) == ["cdf(x^2)", "cdf(minus x)"]
    offset = slopes(ds.assign(estimate=ds.estimate + 5 * (ds.statistic == "cdf(minus x, 0)")))
    assert offset["cdf(x^2)"] == found["cdf(x^2)"] and abs(offset["cdf(minus x)"]) < 0.01


def test_bands_lie_between_one_runs_quantiles(ds):
    ax, bands = drawn(ds, statistic=ODD)
    one = ds.estimate.sel(N=200, replica=0).squeeze()
    assert list(bands) == ["10% to 90% quantiles of the filter", "25% to 75% quantiles of the filter"]
    for edges, levels in zip(bands.values(), [(0.1, 0.9), (0.25, 0.75)], strict=True):
        assert_allclose(edges, [one.sel(statistic=f"quantile({ODD}, {level})") for level in levels])
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(lines["50% quantile of the filter"], one.sel(statistic=f"quantile({ODD}, 0.5)"))
    assert_allclose(
        lines["exact edges of the band"], ds.exact.sel(statistic=f"quantile({ODD}, 0.1)").squeeze()
    )
    assert list(drawn(ds)[1]) == ["± 2 sd of the filter"]


def test_monte_carlo_spread_is_never_shaded_and_the_advice_is_valid_toml(ds):
    ax, bands = drawn(ds, statistic="minus x")
    (bars,) = ax.containers
    assert not bands and bars.get_label().startswith("Monte Carlo")
    lengths = [np.ptp(ends[:, 1]) for ends in bars[2][0].get_segments()]
    assert_allclose(lengths, 4 * ds.estimate.sel(N=200, statistic="minus x").std("replica", ddof=1).squeeze())
    advice = ax.get_title("left").split("add ")[1].removesuffix(" to [output]")
    assert tomllib.loads(advice) == {"quantiles": {"minus x": [0.05, 0.95]}}
    assert not drawn(ds.isel(replica=[0]), statistic="minus x")[0].containers


def test_quantiles_from_a_list_stay_with_the_stores_first_statistic(run):
    listed = run(N=[50], store="listed.zarr", quantiles=[0.05, 0.95], cdf=[])
    assert list(drawn(listed)[1]) == ["5% to 95% quantiles of the filter"]
    assert not drawn(listed.isel(statistic=slice(3, None)))[1]


def test_the_report_draws_each_statistic_that_has_quantiles(ds):
    titles = [title for title, *_ in _wanted(Summary(ds)) if title.startswith("The filter")]
    assert titles == ["The filter", f"The filter: {ODD}"]


def only_means(rng, model, y, N):
    return {"x": y + rng.normal(size=len(y))}


def test_no_band_is_promised_that_a_users_method_does_not_give(tmp_path):
    spec = {"replicas": 3, "model": {"name": "local_level"}, "data": {"values": [0.5, 1.0]}}
    more = {"grid": {"N": 20, "method": [only_means, "discrete"]}, "output": {"quantiles": [0.1, 0.9]}}
    ds = sweeps.run(spec | more, tmp_path / "s.zarr", workers=0)
    ax, bands = drawn(ds)
    assert "method = discrete" in ax.get_title("left") and list(bands) == [
        "10% to 90% quantiles of the filter"
    ]
    ax, bands = drawn(ds.sel({"method": "only_means"}))
    assert not bands and 'let the method return "x^2"' in ax.get_title("left")

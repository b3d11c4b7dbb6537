import subprocess
import sys

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import analysis
import sweeps
from analysis.data import sweep
from analysis.estimates import moments
from analysis.report.answers import answers
from analysis.report.summary import Summary


def test_errors_and_variances_match_plain_xarray(synthetic):
    ds = synthetic(records=3, times=4, spread=0.5, laws=("a", "b"))
    expected = (abs(ds.estimate - ds.exact) ** 3).mean(["record", "replica"]) ** (1 / 3)
    found = analysis.errors(ds, statistic=["x", "x^2"], time="all", p=3)
    np.testing.assert_allclose(found.error, expected)
    assert (found.low < found.error).all() and (found.error < found.high).all()
    table = analysis.clt(ds, statistic="log_likelihood", time=1).set_index(["N", "law"]).sort_index()
    variance = ds.log_likelihood.sel(time=1).var("replica", ddof=1).mean("record") * ds.N
    np.testing.assert_allclose(table.measured, variance.values.ravel())


@pytest.mark.parametrize("piece", [70, 400, 2000])
def test_pieces_chunks_and_order_change_nothing(synthetic, monkeypatch, piece):
    ds = synthetic(records=2, replicas=50, times=2, laws=("a", "b"))
    ds["estimate"] += 1e6
    ds["exact"] += 1e6
    ds["status"][0, 0, 0, 0, :30] = 0
    whole = analysis.clt(ds), analysis.rates(ds)
    monkeypatch.setattr(moments, "PIECE_VALUES", piece)
    shuffled = ds.isel(N=[2, 0, 1]).transpose("N", "law", "period", "replica", ...)
    if piece == 2000:
        monkeypatch.setattr(sweep, "KEPT_BYTES", 0)
        shuffled = shuffled.chunk(N=1, replica=30)
    pd.testing.assert_frame_equal(analysis.clt(shuffled), whole[0], rtol=1e-6)
    pd.testing.assert_frame_equal(analysis.rates(shuffled), whole[1], rtol=1e-6)


def test_only_status_says_what_is_done_and_the_rest_is_counted(synthetic):
    ds = synthetic()
    kept = analysis.clt(ds.isel(replica=slice(40, None)), statistic="x")
    ds["status"][..., :40] = np.repeat([0, 4, 2, 3], [20, 10, 6, 4])
    ds["estimate"][..., :30, :, :] = 1e9
    ds["estimate"][..., 30:40, :, :] = np.nan
    table = analysis.clt(ds, statistic="x")
    np.testing.assert_allclose(table.measured, kept.measured)
    assert table.loc[0, ["replicas", "pending", "failed", "died", "capped"]].tolist() == [360, 20, 10, 6, 4]
    assert "of 400 replicas 6 died out, 4 passed the cap, 10 failed, 20 pending" in table.note[0]


def test_a_sweep_that_has_not_begun_is_inconclusive(synthetic):
    ds = synthetic(times=40)
    ds["status"][:] = 0
    found = analysis.checks(ds)
    assert found and {check.verdict for check in found} == {"inconclusive"}
    assert analysis.errors(ds).error.isnull().all()


@pytest.mark.parametrize(
    "labels", [{"law": "b"}, {"N": 400}, {"time": 1}, {"statistic": "x"}, {"record": 0}, {"replica": 0}]
)
def test_a_selection_may_drop_any_dimension(synthetic, labels):
    ds = synthetic(records=2, times=2, laws=("a", "b"), replicas=40)
    dropped, kept = ds.sel(labels), ds.sel({dim: [label] for dim, label in labels.items()})
    for function in (analysis.clt, analysis.rates):
        pd.testing.assert_frame_equal(function(dropped), function(kept), check_like=True)
    assert [c.verdict for c in analysis.checks(dropped)] == [c.verdict for c in analysis.checks(kept)]


def test_times_may_be_dates_or_text(synthetic):
    ds = synthetic(times=3)
    expected = analysis.clt(ds, time=1).measured
    dated = ds.assign_coords(time=pd.date_range("2001-01-01", periods=3))
    assert analysis.clt(dated, time="2001-01-02").measured.equals(expected)
    assert analysis.clt(ds.assign_coords(time=["b", "a", "c"]), time="a").measured.equals(expected)


def test_a_parameter_may_share_a_columns_name(synthetic):
    assert analysis.clt(synthetic().rename(law="low")).model_low[0] == "multinomial"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"statistic": "loglikelihood"}, 'did you mean "log_likelihood"'),
        ({"time": 7}, "7 is not among the 1 output times"),
        ({"p": 0}, "p must be"),
        ({"against": "M"}, "has no M"),
        ({"part": "discretisation"}, "has no M"),
        ({"part": "all"}, "part must be"),
    ],
)
def test_bad_arguments_are_named(synthetic, arguments, message):
    with pytest.raises(ValueError, match=message):
        analysis.rates(synthetic(replicas=4), **arguments)


def test_what_is_no_sweep_is_refused(synthetic):
    with pytest.raises(TypeError, match=r"sweeps\.open"):
        analysis.checks("nile.zarr")
    with pytest.raises(ValueError, match="no `status`"):
        analysis.checks(synthetic().drop_vars("status"))
    with pytest.raises(ValueError, match="empty"):
        analysis.checks(synthetic().isel(N=[]))


def test_memory_is_bounded_and_the_default_scheduler_is_not_used(monkeypatch, peak_memory):
    monkeypatch.setattr(moments, "PIECE_VALUES", 2**16)
    monkeypatch.setattr(sweep, "KEPT_BYTES", 2**16)
    shape, dims = (2, 1, 100_000, 25), ("N", "record", "replica", "time")
    values = dask.array.random.default_rng(0).standard_normal(shape, chunks=(1, 1, 2500, 25))
    status = dask.array.ones(shape[:3], dtype=np.int8)
    ds = xr.Dataset({"log_likelihood": (dims, values), "status": (dims[:3], status)})
    ds = ds.assign_coords(N=[1, 4], time=range(25))
    with dask.config.set(scheduler=lambda *a, **k: pytest.fail("the default scheduler was used")):
        analysis.clt(ds.isel(replica=slice(50)), time="all")  # imports take memory of their own
        table, peak = peak_memory(lambda: analysis.clt(ds, time="all"))
    assert peak < values.nbytes / 4
    np.testing.assert_allclose(table.measured, table.N, rtol=5 * np.sqrt(2 / 100_000))


def test_importing_is_light():
    code = "import analysis, sys; assert not {'matplotlib', 'scipy.stats', 'distributed'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "records", [{"steps": 3}, {"values": {"a": {"y": [0.1, 0.5, 1]}, "b": {"y": [0.3]}}}]
)
def test_masking_by_status_changes_no_result(records, tmp_path):
    grid = {"N": [20, 80], "law": ["multinomial", "systematic"]}
    spec = {"replicas": 40, "model": {"name": "local_level"}, "data": records, "grid": grid}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False).load()
    ds["status"][{"N": 0, "replica": slice(30, None)}] = 0  # as `--decide` leaves a store
    ds.attrs["asked_replicas"] = 30
    masked = ds.where(ds.status == 1)
    for function in (analysis.checks, analysis.findings):
        assert repr(function(masked)) == repr(function(ds))
    for function in (analysis.rates, analysis.clt, lambda ds: analysis.advise(ds, rmse=0.1)):
        assert function(masked).equals(function(ds))
    assert analysis.errors(masked, time="all").equals(analysis.errors(ds, time="all"))
    assert analysis.likelihood(masked.sel(N=80)).equals(analysis.likelihood(ds.sel(N=80)))
    assert answers(Summary(masked)) == answers(Summary(ds))
    ds["status"][{"replica": 0}] = 2
    assert "masks" in Summary(ds.where(ds.status == 1)).warnings[0]

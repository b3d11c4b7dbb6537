import itertools
import json
import re
import shlex
import time
from dataclasses import dataclass
from unittest.mock import create_autospec

import numpy as np
import pytest
from typer.testing import CliRunner

import analysis
import sweeps
from bips_core import Model, run_filter
from bips_core.models.discrete import LocalLevel
from sweeps.cli import app
from sweeps.steering.growth import GrowingRun

Y = [0.3, -0.6, 0.2]
SPEC = {"replicas": 10, "model": {"name": "local_level"}, "data": {"values": Y}, "grid": {"N": 50}}
V4 = SPEC | {"data": {"values": [0, 0, 0, 9]}, "grid": {"N": [100, 400, 1600]}}


def tune(spec=SPEC, store=None, grid=None, **options):
    spec = spec | {"grid": spec["grid"] | (grid or {})}
    return sweeps.tune(spec, store, workers=0, progress=False, **options)


def afresh(N, y=Y, replicas=3000, **settings):
    """The RMS error against a Kalman filter, and the log-likelihood's variance, under another seed."""
    run = run_filter(LocalLevel(), y, N=int(N), replicas=replicas, seed=99, **settings)
    mean, variance = 0.0, 1.0
    for seen in y:
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (seen - mean), gain + 1
    return np.sqrt(np.mean((run.estimate[:, -1, 0] - mean) ** 2)), run.log_likelihood[:, -1].var()


def test_the_winner_meets_its_target_afresh_and_was_confirmed_on_unseen_replicas(tmp_path):
    best = tune(store=tmp_path / "s.zarr", rmse=0.03).iloc[0]
    assert best.confirmed and best.low < best.measured <= 0.03 and best.high <= 0.033
    assert 0.8 < afresh(best.N)[0] / 0.03 < 1.1
    ds = sweeps.open(tmp_path / "s.zarr")
    errors = (ds.estimate - ds.exact).sel(N=best.N, statistic="x").isel(time=-1).squeeze().dropna("replica")
    fresh = int(best.note.split()[2].replace(",", ""))
    assert np.sqrt((errors[-fresh:] ** 2).mean()) == pytest.approx(best.measured)
    assert not analysis.errors(ds).pending.any()
    assert tune(store=tmp_path / "s.zarr", rmse=0.03).N[0] == best.N


def test_a_variance_of_the_likelihood_is_found_below_the_specs_N():
    best = tune(grid={"N": 2000}, loglik_variance=0.02).iloc[0]
    assert best.confirmed and best.N < 100 and 0.75 < afresh(best.N)[1] / 0.02 < 1.1


def test_sqmc_wins_at_a_power_of_two_and_its_rival_is_dropped():
    best, other = tune(grid={"sampling": ["random", "sqmc"]}, rmse=0.001, budget=3000).itertuples()
    assert best.confirmed and best.sampling == "sqmc" and best.N.bit_count() == 1
    assert afresh(best.N, replicas=400, sampling="sqmc")[0] < 0.0011
    assert not other.confirmed and "dropped" in other.note


def test_each_value_of_a_parameter_has_its_own_winner():
    table = tune(SPEC, grid={"model": {"observation_variance": [0.1, 4.0]}}, rmse=0.05)
    assert table.confirmed.all() and table["rank"].tolist() == [1, 1] and table.N[0] < table.N[1]


def test_an_outlier_that_puts_the_target_out_of_reach_gets_an_honest_stop():
    """An error of 0.1 takes tens of millions of particles; the limit's rate would promise it with one."""
    best = tune(V4, rmse=0.1, budget=5).iloc[0]
    assert not best.confirmed and "budget" in best.note and np.isnan(best.seconds)


def test_without_an_exact_answer_a_bias_still_counts():
    """The spread alone is under 1.5 at any N, and the error is 2.6 at N = 100."""
    best = tune(V4 | {"output": {"theory": False}}, rmse=1.5).iloc[0]
    assert best.confirmed and "no exact answer" in best.note
    assert afresh(best.N, V4["data"]["values"], 300)[0] < 1.65


def test_a_floor_above_the_target_is_named():
    spec = {"replicas": 1, "model": {"name": "kalman_bucy"}, "data": {"horizon": 1.0, "resolution": 64}}
    best = tune(spec | {"grid": {"N": 50, "M": 2}}, rmse=1e-4).iloc[0]
    assert not best.confirmed and best.floor > 1e-4 and "raise M" in best.note


@dataclass(frozen=True)
class Fussy(Model):
    most: int = 20_000

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        if len(x) > self.most:
            raise RuntimeError("too many")
        return -((y - x) ** 2) / 2


def test_a_pilot_that_fails_is_an_error():
    with pytest.raises(sweeps.SweepError, match=r"pilot failed.*too many"):
        tune(SPEC | {"model": Fussy(5000)}, grid={"N": 6000}, rmse=0.1)


def test_a_spec_for_tuning_needs_no_replicas():
    table = tune({key: value for key, value in SPEC.items() if key != "replicas"}, rmse=0.2)
    assert table.confirmed.all() and table.N.equals(tune(rmse=0.2).N)


def test_no_time_is_a_reason_too():
    best = tune(rmse=0.1, budget=0).iloc[0]
    assert not best.confirmed and "budget ran out" in best.note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one target"),
        ({"rmse": -1}, "positive"),
        ({"rmse": 1e-300}, "too small"),
        ({"rmse": 1, "budget": -1}, "CPU seconds"),
        ({"rmse": 1, "statistic": "y"}, "statistic"),
        ({"rmse": 1, "time": 17}, "17"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(sweeps.SweepError, match=message):
        tune(**options)


def test_a_time_that_one_series_lacks_is_judged_by_the_exact_filter_of_the_other():
    series = {"long": {"y": Y}, "short": {"y": Y[:1]}}
    best = tune(SPEC | {"data": {"values": series}}, rmse=0.08, time=2).iloc[0]
    assert best.confirmed and "no exact answer" not in best.note
    assert 0.8 < afresh(best.N)[0] / 0.08 < 1.1


def test_an_ordinary_store_is_left_alone(tmp_path):
    before = sweeps.run(SPEC, tmp_path / "s.zarr", workers=0, progress=False).attrs
    with pytest.raises(sweeps.SweepError, match="ordinary sweep"):
        tune(store=tmp_path / "s.zarr", rmse=0.1)
    assert sweeps.open(tmp_path / "s.zarr").attrs == before


def test_the_command_gives_the_rows_of_advise_and_four_more_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = f'replicas = 1\nmodel.name = "local_level"\ndata.values = {Y}\ngrid.N = 50\noutput.clouds = [0]'
    (tmp_path / "s.toml").write_text(text)

    def rows(*command):
        return json.loads(CliRunner().invoke(app, [*command, "--rmse", "0.1", "--json"]).stdout)["advice"]

    (row,) = rows("tune", "s.toml", "-o", "s.zarr")
    assert list(row) == [*rows("advise", "s.zarr")[0], "measured", "low", "high", "confirmed"]
    assert row["confirmed"] is True and row["rank"] == 1
    assert f"N = {row['N']} gives" in CliRunner().invoke(app, ["tune", "s.toml", "--rmse", "0.1"]).stdout
    assert {path.name for path in tmp_path.glob("[!.]*")} <= {"s.toml", "s.zarr", "s.zarr.lock"}


def test_points_that_the_budget_does_not_reach_are_not_run(tmp_path, monkeypatch):
    """The clock is one that each reading moves on, so nothing depends on the machine."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "process_time", lambda: 0.05 * next(ticks))
    points = {"sobol": 400, "ranges": {"state_variance": [0.5, 2]}}
    monkeypatch.setattr(
        GrowingRun, "dataset", spy := create_autospec(GrowingRun.dataset, side_effect=GrowingRun.dataset)
    )
    table = tune(SPEC | {"points": points}, tmp_path / "s.zarr", rmse=0.1, budget=3)
    begun = int((sweeps.open(tmp_path / "s.zarr").status > 0).any(["N", "replica"]).sum())
    assert len(table) == 400 and 1 <= begun <= 5 and spy.call_count < 30
    assert table.note[begun:].str.contains("budget ran out").all()


def test_the_commands_that_a_refusal_advises_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = f'replicas = 1\nmodel.name = "local_level"\ndata.values = {Y}\ngrid.N = 50\n'
    command = ["tune", "s.toml", "-o", "s.zarr", "--loglik-variance", "0.1"]
    (tmp_path / "s.toml").write_text(text)
    assert CliRunner().invoke(app, command).exit_code == 0
    (tmp_path / "s.toml").write_text(f"{text}model.state_variance = 2")
    advised = re.findall(r": +bips (tune .*)", str(CliRunner().invoke(app, command).exception))
    assert len(advised) == 2
    for words in (*map(shlex.split, advised), command):
        assert "Confirmed" in CliRunner().invoke(app, words).stdout
    with pytest.raises(sweeps.SweepError, match=r'tune\(spec, "s.zarr", rmse=0.1, budget=.*overwrite=True'):
        tune(store="s.zarr", rmse=0.1)

"""Advice on synthetic sweeps, where the N that reaches a target and its cost are known."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweeps
from analysis import advise


def timed(ds, per_particle=1e-6):
    return ds.assign(seconds=(ds.N * per_particle).broadcast_like(ds.status))


def continuous(ds, M, values, floors):
    """The same errors for each M, about a discretised filter that is `floors` from the exact one."""
    shift = xr.DataArray(floors, {"M": M})
    ds = ds.drop_vars(["asymptotic_variance", "asymptotic_variance_log_likelihood", "population"])
    ds = ds.assign({name: ds[name].expand_dims(M=M, axis=1) for name in ("status", "log_likelihood")})
    ds = ds.assign(estimate=ds.estimate + shift, discretised=ds.exact + shift)
    ds = ds.assign_coords(M_value=(("N", "M"), np.broadcast_to(values, (ds.sizes["N"], len(M)))))
    return timed(ds, 1e-6 * ds.M_value)


@pytest.mark.parametrize(("records", "replicas", "spread"), [(1, 300, 0.0), (30, 10, 0.5)])
def test_intervals_cover_the_true_N(synthetic, records, replicas, spread):
    # Without its tilt, a record's N·Var is 2·exp(spread·normal); the tilt vanishes at N = 400.
    true, trials, covered, widths = 400, 80, 0, []
    target = np.sqrt(2 * np.exp(spread**2 / 2) / true)
    for seed in range(trials):
        ds = timed(synthetic(records=records, replicas=replicas, spread=spread, seed=seed))
        row = advise(ds, rmse=target).iloc[0]
        covered += row.N_low <= true <= row.N_high
        widths.append(np.log(row.N_high / row.N_low))
    assert covered / trials >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)
    # No wider than one cell's own interval.
    assert np.mean(widths) < 2 * 1.96 * np.sqrt(2 / 300 + np.expm1(spread**2) / records) * 1.1


def test_the_range_of_the_cost_holds_the_cost_though_timings_fall_with_N(synthetic):
    ds = synthetic()
    row = advise(timed(ds, 1 / ds.N**2), rmse=0.07).iloc[0]
    assert row.seconds_low < row.seconds < row.seconds_high


def test_ranking_is_by_cost_not_by_error(synthetic):
    ds = synthetic(laws=("slow", "quick"), replicas=2000)
    law = {"law": ds.law}
    ds["estimate"] = ds.exact + (ds.estimate - ds.exact) * xr.DataArray([1, 2**0.5], law)
    table = advise(timed(ds, xr.DataArray([4e-6, 1e-6], law)), rmse=0.1)
    assert table["law"].tolist() == ["quick", "slow"]
    assert table["rank"].tolist() == [1, 2]
    assert (table.N_low <= [400, 200]).all() and (table.N_high >= [400, 200]).all()
    assert table.seconds.tolist() == pytest.approx((table.N * [1e-6, 4e-6]).tolist())
    assert not table.extrapolated.any()


@pytest.mark.parametrize(("variance", "true"), [(3e-5, 100_000), (0.1, 30)])
def test_extrapolation_is_marked(synthetic, variance, true):
    row = advise(timed(synthetic()), loglik_variance=variance).iloc[0]
    assert row.extrapolated and row.N_low <= true <= row.N_high
    assert row.seconds == pytest.approx(row.N * 1e-6)


def test_a_floor_at_fixed_M_raises_N_or_puts_the_target_out_of_reach(synthetic):
    ds = continuous(synthetic(replicas=2000), [4, 16, 64], [4, 16, 64], [0.2, 0.08, 0.0])
    table = advise(ds, rmse=0.1).set_index("M")
    assert table.index.tolist() == [16, 64, 4]
    assert table.N_low[16] <= 2 / (0.1**2 - 0.08**2) <= table.N_high[16]
    assert pd.isna(table.N[4]) and pd.isna(table["rank"][4])
    assert table.floor[4] == pytest.approx(0.2)
    assert "out of reach" in table.note[4] and "raise M" in table.note[4]

    unsplit = advise(ds.drop_vars("discretised"), rmse=0.1).set_index("M")
    assert pd.isna(unsplit.N[4])
    assert unsplit.N_low[16] <= 2 / (0.1**2 - 0.08**2) <= unsplit.N_high[16]


def test_a_rule_gets_its_own_slope_and_the_cost_of_its_steps(synthetic):
    ds = continuous(synthetic(exponent=-0.25, replicas=2000), ["N^1/2"], [[10], [20], [40]], [0.0])
    row = advise(ds, rmse=np.sqrt(0.02 / 10)).iloc[0]
    assert row.N_low <= 10_000 <= row.N_high < 2 * row.N_low
    assert row.seconds == pytest.approx(1e-6 * row.N**1.5)
    assert "two values of N" in advise(ds.isel(N=[0]), rmse=0.1).note[0]
    rising = continuous(synthetic(exponent=0.1), ["N"], [[100], [400], [1600]], [0.0])
    assert "out of reach" in advise(rising, rmse=0.01).note[0]


def test_no_N_is_advised_at_which_replicas_die(synthetic):
    ds = timed(synthetic())
    ds["status"][0, ..., :40] = 2
    ds["log_likelihood"][0] -= np.log(0.9)  # the likelihood is unbiased only with the dead as zeros
    ds["log_likelihood"] = ds.log_likelihood.where(ds.status == 1, -np.inf)
    row = advise(ds, loglik_variance=0.1).iloc[0]
    assert (row.N, row.died) == (400, 40)
    assert "died out" in row.note


def test_no_N_is_advised_that_the_cap_has_no_room_for(synthetic):
    ds = timed(synthetic())
    ds["status"][2, ..., :100] = 3
    fits, near, beyond = (advise(ds, rmse=np.sqrt(2 / N)).iloc[0] for N in (200, 800, 4000))
    assert fits["rank"] == 1 and not fits.note
    assert near["rank"] == 1 and "at N = 1600" in near.note
    assert np.isnan(beyond.seconds) and "raise the cap" in beyond.note


def test_unfinished_settings_come_last(synthetic):
    ds = timed(synthetic(laws=("a", "b")))
    ds["status"][:, 0] = 0
    table = advise(ds, rmse=0.1)
    assert table["law"].tolist() == ["b", "a"]
    assert table.pending.tolist() == [0, 1200] and "too few" in table.note[1]


def test_without_an_exact_answer_the_spread_is_used_and_said(synthetic):
    row = advise(timed(synthetic()).drop_vars(["exact", "exact_log_likelihood"]), rmse=0.1).iloc[0]
    assert row.N_low <= 200 <= row.N_high and "not their bias" in row.note


def test_each_value_of_a_model_parameter_has_its_own_ranking(synthetic):
    ds = timed(synthetic(laws=("a", "b"))).expand_dims(sigma=[1.0, 2.0])
    ds.attrs["spec"] = json.dumps({"grid": {"model": {"sigma": [1.0, 2.0]}}})
    assert advise(ds, rmse=0.1)[["sigma", "rank"]].to_numpy().tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({}, "one target"),
        ({"rmse": 1, "loglik_variance": 1}, "one target"),
        ({"rmse": 0}, "positive"),
        ({"loglik_variance": np.nan}, "positive"),
        ({"loglik_variance": 1, "statistic": "x"}, "give rmse"),
        ({"rmse": 1, "statistic": "x^3"}, "did you mean"),
        ({"rmse": 1, "time": "all"}, "one time"),
    ],
)
def test_bad_targets(synthetic, target, message):
    with pytest.raises(ValueError, match=message):
        advise(timed(synthetic(times=2)), **target)


def test_following_the_advice_on_the_nile_gives_a_variance_near_one(tmp_path):
    model = {
        "initial_mean": 0,
        "initial_variance": 1e7,
        "state_variance": 1469.1,
        "observation_variance": 15099,
    }
    spec = {
        "model": {"name": "local_level", **model},
        "data": {"file": str(files("sweeps") / "studies" / "nile.csv"), "columns": ["volume"]},
        "output": {"times": "last"},
    }
    grid = {"N": [250, 1000], "law": ["multinomial", "systematic", "bernoulli"]}
    pilot = sweeps.run(spec | {"seed": 1, "replicas": 600, "grid": grid}, tmp_path / "pilot.zarr", workers=0)
    for row in advise(pilot, loglik_variance=1).itertuples():
        fresh = spec | {"seed": 2, "replicas": 2000, "grid": {"N": row.N, "law": row.law}}
        ds = sweeps.run(fresh, tmp_path / f"{row.law}.zarr", workers=0)
        assert float(ds.log_likelihood.var(ddof=1)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("inflation", [1.0, 2.0])
def test_an_exact_variance_steadies_advice_unless_the_replicas_contradict_it(synthetic, inflation):
    misses = []
    for seed in range(12):
        ds = timed(synthetic(replicas=200, inflation=inflation, seed=seed))
        blind = ds.drop_vars("asymptotic_variance")
        misses.append([np.log(advise(each, rmse=0.01).N[0] / (2e4 * inflation)) for each in (ds, blind)])
    with_it, without = np.sqrt(np.mean(np.square(misses), axis=0))
    assert with_it < 0.5 * without if inflation == 1 else with_it == pytest.approx(without, rel=0.05)

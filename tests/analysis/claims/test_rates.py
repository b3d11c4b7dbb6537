import numpy as np
import pytest
import xarray as xr

import analysis

N = np.array([64, 256, 1024, 4096, 16384])
RULES = {"N^1/2": N**0.5, "N^1/3": N ** (1 / 3), "N": N, "8": 8, "32": 32, "128": 128}


def continuous(labels, method="kushner", growth=0.5, order=1.0, records=32, time=1.0, replicas=40):
    """A discretisation error of 0.1/M^order, and a particle error of M^growth/√N."""
    rng = np.random.default_rng(0)
    M = np.stack([np.broadcast_to(np.round(RULES[label]), N.shape) for label in labels], axis=1)
    discretised = 0.1 * rng.normal(size=records) / M[..., None] ** order
    sd = (M**growth / np.sqrt(N)[:, None])[..., None, None]
    values = discretised[..., None] + sd * rng.normal(size=(*discretised.shape, replicas))
    dims = ("N", "M", "record", "replica")
    variables = {
        "estimate": (dims, values),
        "status": (dims, np.ones(values.shape, np.int8)),
        "exact": ("record", np.zeros(records)),
        "discretised": (dims[:3], discretised),
    }
    labels = {"N": N, "M": labels, "M_value": (dims[:2], M), "statistic": "x", "time": time}
    return xr.Dataset(variables, labels | {"data_time": np.linspace(0, 1, 5)}, {"method": method})


def test_the_slope_is_that_of_least_squares(synthetic):
    ds = synthetic(N=(50, 100, 400, 3000))
    error = abs(ds.estimate - ds.exact).sel(statistic="x").mean(["record", "replica"]).squeeze()
    slope, intercept = np.polyfit(np.log(ds.N), np.log(error), 1)
    row = analysis.rates(ds, statistic="x", p=1).iloc[0]
    assert (row.measured, row.constant) == pytest.approx((slope, np.exp(intercept)))


def test_one_size_gives_an_empty_table(synthetic):
    table = analysis.rates(synthetic(N=[100]))
    assert table.empty and "verdict" in table


def test_cells_are_compared_on_the_records_that_they_share(synthetic):
    ds = synthetic(records=8, spread=2.0, replicas=100)
    expected = analysis.rates(ds.isel(record=slice(5))).measured
    ds["status"][2, :, :, 5:] = 0
    np.testing.assert_allclose(analysis.rates(ds).measured, expected)


def test_a_reference_serves_only_where_its_error_is_well_below(synthetic):
    ds = synthetic().rename(exact="reference")
    ds["reference_error"] = xr.full_like(ds.reference, 0.012)  # the errors of x are 0.14, 0.07 and 0.035
    row = analysis.rates(ds, statistic="x").iloc[0]
    assert row.points == 2 and "left out N = 1600" in row.note
    ds["reference_error"][:] = 0.03
    row = analysis.rates(ds, statistic="x").iloc[0]
    assert (
        np.isnan(row.measured) and row.verdict == "inconclusive" and row.note.startswith("no rate is fitted")
    )


def test_a_wrong_start_is_measured_against_its_own_limit(synthetic):
    ds = synthetic(replicas=2000).assign_coords(start='{"initial_mean": 3}')
    ds["exact_from_start"], ds["exact"] = ds.exact, ds.exact + 1
    assert analysis.rates(ds, statistic="x").verdict[0] == "agrees"


@pytest.mark.parametrize(("power", "expected"), [(-1.0, -0.5), (-0.5, -0.5), (-0.25, -0.25), (0.0, np.nan)])
def test_a_bandwidth_sets_the_bound(synthetic, power, expected):
    ds = synthetic()
    ds = ds.assign_coords(bandwidth="rule", bandwidth_value=0.1 * ds.N**power)
    np.testing.assert_allclose(analysis.rates(ds).expected, expected)


def test_the_rule_for_M_sets_the_bound():
    table = analysis.rates(continuous(["N^1/2", "N^1/3", "32"]))
    np.testing.assert_allclose(table.expected, [-1 / 4, -1 / 3, np.nan])
    assert table.verdict.tolist() == ["agrees", "agrees", "inconclusive"] and "floor" in table.note[2]
    assert analysis.rates(continuous(["N^1/2"], growth=0.1)).verdict[0] == "faster"
    assert analysis.rates(continuous(["N^1/2"], growth=0.8)).verdict[0] == "disagrees"


def test_between_mesh_points_the_bound_is_weaker():
    assert analysis.rates(continuous(["N^1/3"], time=0.37)).expected[0] == pytest.approx(-1 / 6)


def test_the_error_splits_into_its_parts(named):
    ds = continuous(["8", "32", "128"])
    for name, count, expected in [
        ("particle_rate", 3, -0.5),
        ("particle_rate_in_M", 5, 0.5),
        ("discretisation_rate", 1, -1),
    ]:
        assert [(c.expected, c.verdict) for c in named(ds, name)] == [(expected, "agrees")] * count
    assert named(continuous(["8", "32", "128"], order=0.5), "discretisation_rate")[0].verdict == "disagrees"
    along_a_rule = analysis.rates(continuous(["N^1/2"]), against="M", part="discretisation")
    assert along_a_rule.measured[0] == pytest.approx(-1)


def test_one_record_does_not_decide_the_discretisation(named):
    (check,) = named(continuous(["8", "32", "128"], order=0.5, records=1), "discretisation_rate")
    assert check.verdict == "inconclusive" and "records" in check.note


def test_zakais_mass_is_a_statistic_with_relative_errors():
    ds = continuous(["N"], "zakai", growth=0.25)
    ds["exact_log_likelihood"] = ("record", np.linspace(-3, 3, 32))
    ds["mass"] = np.exp(ds.exact_log_likelihood) * (1 + ds.estimate)
    row = analysis.rates(ds, statistic="mass").iloc[0]
    assert (row.expected, row.verdict) == (-0.25, "agrees")
    errors = analysis.errors(ds).error
    np.testing.assert_allclose(errors.sel(statistic="mass"), errors.sel(statistic="x"))


def test_one_records_own_increments_tilt_its_rate_only_while_M_is_small(named):
    def verdicts(N):
        ds = continuous(["N^1/2"], growth=0.9, records=1, replicas=4000).sel(N=N)
        return {check.verdict for check in named(ds, "particle_rate")}

    assert verdicts([64, 256]) == {"inconclusive"} and verdicts([1024, 4096, 16384]) == {"disagrees"}

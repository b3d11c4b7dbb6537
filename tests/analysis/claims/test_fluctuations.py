import numpy as np
import pytest
import xarray as xr

SOUND_AND_FAULTY = pytest.mark.parametrize(("factor", "verdict"), [(1.0, "agrees"), (1.5, "disagrees")])


def verdicts(found):
    return {check.verdict for check in found}


def test_skewed_errors_are_not_normal(synthetic, named):
    skewed = synthetic(replicas=3000, noise=lambda rng, shape: rng.standard_exponential(shape) - 1)
    assert verdicts(named(skewed, "normality")) == {"disagrees"}
    assert verdicts(named(synthetic(records=10, spread=1.0), "normality")) == {"agrees"}


@pytest.mark.parametrize(("correlation", "verdict"), [(0.0, "agrees"), (0.5, "disagrees")])
def test_covariances(synthetic, named, correlation, verdict):
    ds = synthetic(replicas=2000)
    matrix = [[2, 4 * correlation], [4 * correlation, 8]]
    ds["asymptotic_covariance"] = (("statistic", "other_statistic"), matrix)
    (check,) = named(ds, "covariance", N=1600, statistic="x", other_statistic="x^2")
    assert check.verdict == verdict
    assert check.measured == pytest.approx(1600 * np.cov(ds.estimate[-1].squeeze().T)[0, 1])


def test_covariances_of_few_replicas_seldom_disagree_by_chance(synthetic, named):
    def twins(rng, shape):
        return np.broadcast_to(rng.standard_normal((*shape[:-1], 1)), shape)

    ds = synthetic([1600], replicas=40, laws=[f"copy {k}" for k in range(600)], noise=twins)
    ds["asymptotic_covariance"] = (("statistic", "other_statistic"), [[2, 4], [4, 8]])
    found = [check.verdict for check in named(ds, "covariance")]
    assert len(found) == 600 and found.count("disagrees") <= 4  # 0.2% of them is 1.2


@SOUND_AND_FAULTY
def test_path_space(synthetic, named, factor, verdict):
    ds = synthetic(replicas=3000, inflation=factor, bias=(factor - 1) / 10)
    for path, plain in [
        ("path_estimate", "estimate"),
        ("exact_path_estimate", "exact"),
        ("asymptotic_variance_path", "asymptotic_variance"),
    ]:
        ds[path] = ds[plain].isel(time=0, drop=True).rename(statistic="path_statistic")
    assert verdicts(named(ds, "path_variance")) == verdicts(named(ds, "path_bias")) == {verdict}


@SOUND_AND_FAULTY
@pytest.mark.parametrize("theory", [True, False])
def test_single_run_variances(synthetic, named, factor, verdict, theory):
    ds = synthetic(replicas=3000)
    squares = factor * (ds.estimate - ds.exact) ** 2
    ds["single_run_variance"] = squares.expand_dims(estimator=["chan_lai", "lee_whiteley"], axis=-1)
    ds["single_run_variance_log_likelihood"] = factor * (ds.log_likelihood - ds.exact_log_likelihood) ** 2
    found = named(ds if theory else ds.drop_vars("asymptotic_variance"), "single_run_variance")
    assert len(found) == 5 and verdicts(found) == {verdict} and "over replicas" in found[0].note


@pytest.mark.parametrize(("floor", "verdict"), [(0.0, "agrees"), (0.05, "disagrees")])
def test_the_largest_error_of_the_distribution_function(named, floor, verdict):
    N, points = np.array([100, 400, 1600]), np.arange(1, 10) / 10
    shares = np.random.default_rng(0).multinomial(N[:, None], [0.1] * 10, (3, 1000)).cumsum(axis=-1)[..., :-1]
    variables = {
        "estimate": (("N", "replica", "statistic"), shares / N[:, None, None] + floor * (points == 0.3)),
        "status": (("N", "replica"), np.ones((3, 1000), int)),
        "exact": ("statistic", points),
    }
    ds = xr.Dataset(variables, {"N": N, "statistic": [f"cdf({point})" for point in points]})
    assert [check.verdict for check in named(ds, "cdf_rate")] == [verdict]


def test_the_interval_for_the_gap_from_normal_holds_zero_19_times_in_20(synthetic, named):
    found = named(synthetic([400], replicas=200, laws=[f"law {k}" for k in range(300)]), "normality")
    covered = np.mean([check.low == 0 for check in found])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(found)))

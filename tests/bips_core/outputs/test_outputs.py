"""The outputs that are recorded on request."""

import numpy as np
import pytest
from scipy.stats import norm

from bips_core import run_filter
from bips_core.models.discrete import LocalLevel


@pytest.mark.parametrize("measure", ["predicted", "weighted", "selected"])
@pytest.mark.parametrize("law", ["systematic", "poisson"])
def test_each_measure_with_its_distribution_function_and_quantiles(walk, measure, law):
    asked = walk.asking(measure=measure, cdf=(-0.5, 1.0), quantiles=(0.1, 0.5))
    run = asked.assert_converges(law=law)
    assert run.statistics == ("x", "x^2", "cdf(-0.5)", "cdf(1)", "quantile(0.1)", "quantile(0.5)")
    first = norm(0, 1) if measure == "predicted" else norm(0.1, np.sqrt(2 / 3))
    asked.assert_mean(run.estimate[:, 0, 2:], np.r_[first.cdf([-0.5, 1]), first.ppf([0.1, 0.5])])
    assert (run.ess == run.population)[:, 0].all() == (measure != "weighted")


def test_asking_for_more_changes_nothing_else(walk):
    plain = walk.run(30, 5)
    full = walk.asking(cdf=(0.0,), paths=3, clouds=(1,), single_run_variance=True, times=(2, 5)).run(30, 5)
    assert plain.extras == {}
    np.testing.assert_allclose(full.estimate[..., :2], plain.estimate[:, [2, 5]], rtol=1e-13)
    np.testing.assert_array_equal(full.log_likelihood, plain.log_likelihood[:, [2, 5]])


@pytest.mark.parametrize("law", ["residual", "poisson"])
@pytest.mark.parametrize("times", ["all", [0, 3, 4]])
def test_clouds_give_the_estimates_and_name_each_parent(law, times):
    still = LocalLevel(state_variance=0.0)  # so that a particle lies where its ancestors did
    run = run_filter(still, [0.3, 1, -1, 0.5, 0], N=40, replicas=450, law=law, times=times, clouds=[2, 420])
    cloud, weights, parents = (
        run.extras["cloud"][..., 0],
        run.extras["cloud_weight"],
        run.extras["cloud_parent"],
    )
    np.testing.assert_allclose(np.nansum(cloud * weights, axis=2), run.estimate[[2, 420], :, 0])
    np.testing.assert_array_equal(np.isfinite(cloud).sum(axis=2), run.population[[2, 420]])
    assert (parents[:, 0] == -1).all()
    ancestors = np.take_along_axis(cloud[:, :-1], parents[:, 1:], axis=2)
    np.testing.assert_array_equal(np.where(parents[:, 1:] < 0, np.nan, ancestors), cloud[:, 1:])


@pytest.mark.parametrize("law", ["multinomial", "bernoulli", "poisson", "binomial"])
@pytest.mark.parametrize("period", [1, 3])
def test_single_run_variances_tend_to_the_exact_ones(three_states, law, period):
    N, limits = 20_000, three_states.limits(law, period=period).arrays
    extras = three_states.asking(single_run_variance=True).run(N, 30, law, period=period).extras
    three_states.assert_mean(N * extras["single_run_variance"], limits["asymptotic_variance"][..., None])
    three_states.assert_mean(
        N * extras["single_run_variance_log_likelihood"], limits["asymptotic_variance_log_likelihood"]
    )


@pytest.mark.parametrize("law", ["multinomial", "poisson"])
def test_lee_and_whiteleys_estimate_is_unbiased_for_few_particles(two_states, law):
    run = two_states.asking(single_run_variance=True).run(6, 60_000, law)
    ratios = np.exp(run.log_likelihood - two_states.answers.exact().arrays["exact_log_likelihood"])
    estimated = ratios**2 * np.nan_to_num(run.extras["single_run_variance_log_likelihood"])
    two_states.assert_mean(estimated - (ratios - 1) ** 2, 0.0)

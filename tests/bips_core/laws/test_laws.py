import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bips_core.laws import LAWS
from bips_core.laws.rounding import settle
from bips_core.numerics.rng import keyed_rng

MEANS = np.array([0.3, 0.0, 2.45, 0.85, 1.0, 0.05, 3.1, 0.25])
FIXED = [name for name, law in LAWS.items() if law.population != "random"]


def branch(law, segments, sizes=None, seed=1):
    """Offspring of replicas whose weights are `segments`."""
    lengths = np.array([len(segment) for segment in segments])
    sizes = lengths if sizes is None else np.array(sizes)
    scales = np.array([size / sum(s) if len(s) else 1.0 for size, s in zip(sizes, segments, strict=True)])
    bounds = np.concatenate([[0], lengths.cumsum()])
    with np.errstate(all="ignore"):
        offspring = LAWS[law].offspring(keyed_rng(seed), np.concatenate(segments), bounds, scales, sizes)
    return np.split(offspring, bounds[1:-1])


def draws(law, means, replicas=40_000):
    return np.array(branch(law, [means / means.max()] * replicas))


def variances(law, w):
    n, r = len(w), w % 1
    if law == "residual":
        return r * (1 - r / r.sum())
    if law == "stratified":
        strata, ends = np.arange(n)[:, None], w.cumsum()
        overlaps = (np.minimum(ends, strata + 1) - np.maximum(ends - w, strata)).clip(0)
        return (overlaps * (1 - overlaps)).sum(axis=0)
    if law == "killing":  # place j keeps its own particle or draws from the weights, independently
        survival = w / w.max()
        chances = np.diag(survival) + np.outer(1 - survival, w / n)
        return (chances * (1 - chances)).sum(axis=0)
    return {"multinomial": w * (1 - w / n), "binomial": w * (1 - w / n), "poisson": w}.get(law, r * (1 - r))


@pytest.mark.parametrize("law", LAWS)
def test_offspring_means_and_variances(law, case):
    offspring = draws(law, MEANS)
    case.assert_mean(offspring, MEANS)
    case.assert_mean((offspring - MEANS) ** 2, variances(law, MEANS))


def test_that_comparison_tells_laws_apart(case):
    with pytest.raises(AssertionError):
        case.assert_mean((draws("poisson", MEANS) - MEANS) ** 2, variances("multinomial", MEANS))


@pytest.mark.parametrize("law", ["bernoulli", "poisson", "binomial"])
def test_random_laws_branch_independently(law, case):
    deviations = draws(law, MEANS) - MEANS
    products = deviations[:, :, None] * deviations[:, None, :]
    case.assert_mean(products, np.diag(variances(law, MEANS)))


def test_ssp_offspring_are_negatively_associated_and_systematic_are_not():
    def largest_covariance(law):
        return np.triu(np.cov(draws(law, np.array([0.5, 1.5, 0.5, 1.5])).T), 1).max()

    assert largest_covariance("ssp") < 4.5 * 0.25 / np.sqrt(40_000)
    assert largest_covariance("systematic") == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("law", ["multinomial", "poisson", "binomial"])
@pytest.mark.parametrize("mean", [0.7, 6.0, 25.0, 45.0, 130.0])
def test_large_families_have_the_whole_stated_law(law, mean):
    n, replicas = 200, 3000
    family = draws(law, np.insert(np.full(n - 1, (n - mean) / (n - 1)), 50, mean), replicas)[:, 50]
    exact = stats.poisson(mean) if law == "poisson" else stats.binom(n, mean / n)
    counts = np.arange(2 * n)
    gap = np.abs((family[:, None] <= counts).mean(axis=0) - exact.cdf(counts)).max()
    assert gap < stats.kstwo.isf(1e-4, replicas)


_weight = st.sampled_from([0.0, 0.0, 1.0, 0.1, 1 / 3, 1e-17, 1e-300, 5e-324, 1 - 1e-16]) | st.floats(0, 1)
_segment = st.lists(_weight, max_size=40).flatmap(lambda w: st.permutations([*w, 1.0])) | st.just([])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(_segment, min_size=1, max_size=4), st.integers(0, 100))
def test_no_weight_means_no_offspring_and_fixed_totals_hold(segments, seed):
    segments = [np.array(segment, float) for segment in segments]
    for law in LAWS:
        for weights, offspring in zip(segments, branch(law, segments, seed=seed), strict=True):
            assert (offspring >= 0).all() and not offspring[weights == 0].any()
            if law in FIXED:
                assert offspring.sum() == len(weights)
            if law in ("systematic", "ssp", "bernoulli") and len(weights):
                assert np.abs(offspring - weights / weights.mean()).max() < 1 + 1e-9


@pytest.mark.parametrize("law", FIXED)
@pytest.mark.parametrize("error", [-0.2, 0.2])
def test_a_cumulative_sum_that_misses_its_total_chooses_no_weightless_particle(law, error):
    """The error stands for rounding, which would show only once in very many draws."""
    weights, sizes = np.tile([0.0, 1.0, 0.4, 0.0, 0.7, 0.0], 500), np.full(500, 6)
    scales = np.full(500, (6 + error) / 2.1)
    offspring = LAWS[law].offspring(keyed_rng(1), weights, np.arange(501) * 6, scales, sizes)
    assert not offspring[weights == 0].any() and (offspring.reshape(500, 6).sum(axis=1) == 6).all()


@pytest.mark.parametrize("law", ["residual", "systematic", "stratified", "bernoulli", "killing", "ssp"])
def test_weights_that_differ_only_by_rounding_have_one_offspring_each(law):
    """As after a guided move from a known state, where the exact variance counts no noise."""
    logs = np.random.default_rng(0).normal(-20, 10, 1000)
    weights = np.exp((-1.3 - logs) + logs)
    assert np.ptp(weights) > 0 and (branch(law, [weights])[0] == 1).all()


@pytest.mark.parametrize(("missing", "expected"), [(1, [0, 3, 1, 0]), (-2, [0, 1, 0, 0])])
def test_settling_a_total(missing, expected):
    offspring = np.array([0, 2, 1, 0], np.int32)
    settle(offspring, np.array([0, 1, 0.5, 0]), 0, 4, missing)
    assert offspring.tolist() == expected


@pytest.mark.parametrize("law", [name for name, law in LAWS.items() if law.population == "chosen"])
@pytest.mark.parametrize("size", [3, 21])
def test_branching_to_another_size(law, size, case):
    offspring = np.array(branch(law, [MEANS] * 5000, [size] * 5000))
    assert (offspring.sum(axis=1) == size).all()
    case.assert_mean(offspring, MEANS * size / len(MEANS))

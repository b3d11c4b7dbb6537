import numpy as np
import pytest
from scipy.stats import chisquare

from bips_core import MODELS, run_filter
from bips_core.engine.ordering import by_position, shuffled
from bips_core.numerics.hilbert import hilbert_keys

BOUNDS = np.array([0, 5, 5, 300, 301])


@pytest.mark.parametrize("bounds", [BOUNDS, np.array([0, 100, 200])])
@pytest.mark.parametrize("kind", [float, int])
def test_scalars_are_sorted_within_their_segments(bounds, kind):
    x = (10 * np.random.default_rng(0).standard_cauchy(bounds[-1])).astype(kind)
    expected = np.lexsort((x, np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))))
    np.testing.assert_array_equal(by_position(x, bounds), expected)


@pytest.mark.parametrize(("d", "side"), [(2, 4), (3, 2), (5, 2)])
def test_the_curve_steps_from_each_cell_of_a_lattice_to_a_neighbour(d, side):
    cells = np.random.default_rng(0).permutation(np.indices([side] * d).reshape(d, -1).T)
    x = np.column_stack([np.array([-3, -0.5, 0.5, 3])[cells] if side == 4 else cells, np.ones(len(cells))])
    steps = np.diff(cells[by_position(x, np.array([0, len(x)]))], axis=0)
    assert (np.abs(steps).sum(axis=1) == 1).all()


@pytest.mark.parametrize("d", [2, 7, 80])
def test_vectors_stay_in_their_segments(d):
    x = np.random.default_rng(0).standard_normal((301, d))
    assert (hilbert_keys(x, BOUNDS, 9) >= 0).all()
    for own, found in zip(
        *(np.split(a, BOUNDS[1:-1]) for a in (np.arange(301), by_position(x, BOUNDS))), strict=True
    ):
        np.testing.assert_array_equal(np.sort(found), own)


def test_every_shuffle_is_as_likely():
    orders = (
        shuffled(np.random.default_rng(0), np.arange(6001) * 3).reshape(-1, 3) - np.arange(6000)[:, None] * 3
    )
    found, counts = np.unique(orders, axis=0, return_counts=True)
    assert len(found) == 6 and chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize(
    ("law", "order", "variance"),
    [
        ("stratified", "shuffled", 0.3619),
        ("systematic", "shuffled", 0.3110),
        ("systematic", "sorted", 0.2312),
    ],
)
def test_an_order_has_its_variance(case, law, order, variance):
    model = MODELS["linear_gaussian"](transition_matrix=0.95, state_covariance=1 - 0.95**2)
    run = run_filter(
        model, [0.5, -0.7, 1.2, 0.1, 0.9], N=300, replicas=12_000, law=law, order=order, times="last"
    )
    case.assert_variance(run.estimate[:, 0, 0], 300, variance)


@pytest.mark.parametrize("options", [{"law": "bernoulli"}, {"law": "ssp", "ess_threshold": 0.7}])
def test_the_likelihood_stays_unbiased(three_states, options):
    three_states.assert_unbiased(order="sorted", **options)

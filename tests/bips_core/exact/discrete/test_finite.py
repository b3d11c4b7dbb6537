from itertools import product

import numpy as np
import pytest

from bips_core.errors import NoExactAnswer
from bips_core.models.discrete import FiniteState, Genetic, PoissonHMM


def test_forward_algorithm_equals_the_sum_over_paths(exact):
    rng = np.random.default_rng(0)
    initial, matrix, emission = rng.dirichlet([1] * 3), rng.dirichlet([1] * 3, 3), rng.dirichlet([1] * 2, 3)
    law = np.zeros(3)
    for a, b, c in product(range(3), repeat=3):
        law[c] += initial[a] * matrix[a, b] * emission[b, 1] * matrix[b, c] * emission[c, 0]
    found = exact(FiniteState(initial, matrix, emission), [np.nan, 1, 0], cdf=(1.0,), quantiles=(0.5,))
    assert found["exact_log_likelihood"][[0, -1]] == pytest.approx([0, np.log(law.sum())])
    law /= law.sum()
    median = np.argmax(law.cumsum() >= 0.5)
    assert found["exact"][-1] == pytest.approx([law @ [0, 1, 2], law @ [0, 1, 4], law[:2].sum(), median])


def test_a_state_whose_probability_underflows_can_come_back(exact):
    found = exact(PoissonHMM([0.5, 0.5], np.eye(2), [1.0, 1001.0]), [0, 0, 2000])
    assert found["exact"][:, 0] == pytest.approx([0, 0, 1])


def test_bits_are_independent_under_the_count_of_ones(exact):
    p, weight, chance, expected = 0.1, np.exp(0.5), 0.5, []
    for _ in range(4):
        chance = chance * weight / (chance * weight + 1 - chance)
        expected.append([10 * chance, chance**10])
        chance = chance * (1 - p) + (1 - chance) * p
    np.testing.assert_allclose(exact(Genetic(10, p, "ones", 0.5), 4)["exact"], expected)


class Misdescribed(FiniteState):
    def finite_form(self):
        states, law, matrix = super().finite_form()
        return states, law, matrix[::-1]


class Changed(FiniteState):
    def transition(self, rng, t, x):
        return x


@pytest.mark.parametrize(
    ("model", "y", "reason"),
    [
        (Genetic(bits=11), 2, "too many"),
        (FiniteState([1, 0], np.eye(2), np.eye(2)), [0, 1], "step 1"),
        (Misdescribed(), [0, 1], "not what transition draws"),
        (Changed(), [0, 1], "neither"),
    ],
)
def test_refusals(exact, model, y, reason):
    with pytest.raises(NoExactAnswer, match=reason):
        exact(model, y)

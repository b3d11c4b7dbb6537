import numpy as np
import pytest

from bips_core.engine.columns import ByStatistic
from bips_core.errors import NoExactAnswer
from bips_core.settings import Settings


def at_size(asked, N, **settings):
    return asked.answers.at_size(Settings(N, **{"law": "multinomial"} | settings)).arrays


@pytest.mark.parametrize(("N", "chance"), [(20, 0.07217), (40, 0.01217), (60, 0.002295), (80, 0.0004545)])
def test_tail_probabilities(two_states, N, chance):
    asked = two_states.asking(measure="predicted", tail=0.3, times=(3,))
    assert at_size(asked, N)["exact_tail_probability"] == pytest.approx(chance, rel=1e-4)
    asked.assert_mean(asked.run(N, 100_000).estimate[..., 0] <= 0.3 + 1e-12, chance)


def test_tail_rate(two_states):
    rates = two_states.asking(measure="predicted", tail=0.3).limits().arrays["tail_rate"]
    assert rates[-1] == pytest.approx(0.0744, abs=5e-5)
    assert rates[0] == pytest.approx(0.3 * np.log(0.6) + 0.7 * np.log(1.4))


@pytest.mark.parametrize("measure", ["predicted", "weighted", "selected"])
@pytest.mark.parametrize("tail", [0.2, 0.85])
def test_the_rate_is_that_of_the_exact_probabilities(two_states, measure, tail):
    asked = two_states.asking(measure=measure, tail=tail)
    small, large = (at_size(asked, N)["exact_tail_probability"] * np.sqrt(N) for N in (400, 800))
    # Where the threshold falls among the counts moves each log-probability by less than 3.
    np.testing.assert_allclose(np.log(small / large) / 400, asked.limits().arrays["tail_rate"], atol=3 / 400)


@pytest.mark.parametrize("N", [4, 30, 500])
def test_bias_falls_as_one_over_n(two_states, N):
    assert N * at_size(two_states.asking(tail=0.3), N)["exact_bias"][-1, 0] == pytest.approx(0.077, abs=5e-4)


@pytest.mark.parametrize("measure", ["weighted", "selected"])
def test_bias_and_tail_match_simulation(two_states, measure):
    asked = two_states.asking(measure=measure, tail=0.45, cdf=(0.0,), quantiles=ByStatistic({"x^2": (0.4,)}))
    expected, exact = at_size(asked, 4), asked.answers.exact().arrays["exact"]
    estimates = asked.run(4, 200_000).estimate
    asked.assert_mean(estimates - exact, expected["exact_bias"])
    in_tail = np.where(exact[:, 0] < 0.45, estimates[..., 0] >= 0.45, estimates[..., 0] <= 0.45)
    asked.assert_mean(in_tail, expected["exact_tail_probability"])


def test_refusals(two_states, three_states):
    for asked, N, settings, reason in [
        (three_states, 10, {}, "two states"),
        (two_states, 10, {"law": "residual"}, "multinomial"),
        (two_states, 10, {"period": 2}, "every step"),
        (two_states, 10**6, {}, "minute"),
    ]:
        with pytest.raises(NoExactAnswer, match=reason):
            at_size(asked.asking(tail=0.3), N, **settings)

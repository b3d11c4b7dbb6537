from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from scipy import special, stats

from bips_core import MODELS, Model, run_filter
from bips_core.interface.observation_density import likelihood_fault
from bips_core.interface.record import Record
from bips_core.stats import norm, poisson

TIED = np.array([[1, 0.7], [0.7, 1]])


@dataclass
class Seen(Model):
    draw: Any
    weigh: Any
    excess: float = 0.0
    from_step: int = 0

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return rng.normal(0.8 * x, 0.6)

    def observe(self, rng, t, x):
        return self.draw(rng, x)

    def log_likelihood(self, t, x, y):
        return self.weigh(x, y) + self.excess * (t >= self.from_step)


def fault(model, steps=3):
    y = model.observe(np.random.default_rng(0), 0, model.initial(np.random.default_rng(1), steps))
    return likelihood_fault(model, Record(np.asarray(y, float).reshape(steps, -1)))


PAIRS = {
    "normal": (lambda rng, x: rng.normal(x, 0.01), lambda x, y: norm.logpdf(y, x, 0.01)),
    "cauchy": (
        lambda rng, x: x + rng.standard_cauchy(len(x)),
        lambda x, y: -np.log(np.pi * (1 + (y - x) ** 2)),
    ),
    "skewed": (
        lambda rng, x: rng.gamma(0.3, np.exp(x)),
        lambda x, y: -0.7 * np.log(y) - y / np.exp(x) - 0.3 * x - special.gammaln(0.3),
    ),
    "two modes": (
        lambda rng, x: rng.normal(x + 30 * (rng.random(len(x)) < 0.5)),
        lambda x, y: np.logaddexp(norm.logpdf(y, x), norm.logpdf(y, x + 30)) - np.log(2),
    ),
    "box": (lambda rng, x: x + rng.random(len(x)), lambda x, y: np.log(1.0 * (abs(y - x - 0.5) <= 0.5))),
    "rare counts": (lambda rng, x: rng.poisson(np.exp(x - 4)), lambda x, y: poisson.logpmf(y, np.exp(x - 4))),
    "large counts": (
        lambda rng, x: rng.poisson(np.exp(x + 14)),
        lambda x, y: poisson.logpmf(y, np.exp(x + 14)),
    ),
    "censored": (
        lambda rng, x: rng.normal(x).clip(0),
        lambda x, y: norm.logpdf(y, x) if y > 0 else special.log_ndtr(-x),
    ),
    "a count and a level": (
        lambda rng, x: np.column_stack([rng.poisson(np.exp(x + 1)), rng.normal(x)]),
        lambda x, y: poisson.logpmf(y[0], np.exp(x + 1)) + norm.logpdf(y[1], x),
    ),
    "ten columns": (
        lambda rng, x: rng.normal(x[:, None], 2, (len(x), 10)),
        lambda x, y: norm.logpdf(y, x[:, None], 2).sum(axis=1),
    ),
    "correlated": (
        lambda rng, x: x[:, None] + rng.multivariate_normal([0, 0], TIED, len(x)),
        lambda x, y: np.atleast_1d(stats.multivariate_normal(cov=TIED).logpdf(y - x[:, None])),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_density_passes_and_a_wrong_constant_is_measured(name):
    assert fault(Seen(*PAIRS[name])) is None
    excess = {"correlated": 0.5, "ten columns": 0.2}.get(name, 0.1)
    assert fault(Seen(*PAIRS[name], -excess)).excess == pytest.approx(-excess, rel=0.35)


@pytest.mark.parametrize("unit", [0.1, 0.01, 1e-4])
def test_rounded_values_may_be_weighed_by_their_chance_or_by_a_density(unit):
    def draw(rng, x):
        return np.round(rng.normal(x) / unit) * unit

    def chance(x, y):
        return np.log(special.ndtr(y + unit / 2 - x) - special.ndtr(y - unit / 2 - x))

    for weigh in (chance, lambda x, y: norm.logpdf(y, x)):
        assert fault(Seen(draw, weigh)) is None
        assert fault(Seen(draw, weigh, 0.2)).excess == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("share", "shift", "sd"), [(0.3, 30, 1), (0.1, 0, 1000)])
def test_a_mixture_passes_at_each_of_many_steps(share, shift, sd):
    class Mixed(Seen):
        def observe(self, rng, t, x):
            far = rng.random(len(x)) < share
            return rng.normal(x + shift * far, np.where(far, sd, 1 + np.sin(t) / 2))

        def log_likelihood(self, t, x, y):
            near, far = norm.logpdf(y, x, 1 + np.sin(t) / 2), norm.logpdf(y, x + shift, sd)
            return np.logaddexp(np.log(1 - share) + near, np.log(share) + far)

    assert fault(Mixed(None, None), steps=150) is None


TIES = {
    "a flag for censoring": (
        lambda rng, x: (y := rng.normal(x)).clip(0)[:, None] * [1, 0] + (y < 0)[:, None] * [0, 1],
        lambda x, y: special.log_ndtr(-x) if y[1] else norm.logpdf(y[0], x),
    ),
    "a least and a greatest": (
        lambda rng, x: np.sort(rng.normal(x[:, None], 1, (len(x), 2))),
        lambda x, y: np.log(2) + norm.logpdf(y, x[:, None]).sum(axis=1),
    ),
    "a direction": (
        lambda rng, x: np.cos(rng.vonmises(x, 2)[:, None] - [0, np.pi / 2]),
        lambda x, y: 2 * (y[0] * np.cos(x) + y[1] * np.sin(x)) - np.log(2 * np.pi * special.i0(2)),
    ),
}


@pytest.mark.parametrize("name", TIES)
def test_a_likelihood_is_not_blamed_for_rows_that_are_never_drawn(name):
    assert fault(Seen(*TIES[name])) is None


@pytest.mark.parametrize(
    "weigh",
    [
        lambda means, y: norm.logpdf(y, means, 0.3**2),
        lambda means, y: norm.logpdf(y[::-1], means, 0.3),
        lambda means, y: norm.logpdf(y, means, 0.3) + y**2,
    ],
    ids=["a variance for a deviation", "columns exchanged", "a term in y left out"],
)
def test_another_shape_is_found_in_several_columns(weigh):
    model = Seen(
        lambda rng, x: rng.normal(x[:, None] + [0, 5], 0.3),
        lambda x, y: weigh(x[:, None] + [0, 5], y).sum(axis=1),
    )
    assert "distribution functions differ" in fault(model).text


def test_counts_with_a_fixed_total_get_no_warning():
    def weigh(x, y):
        return special.gammaln(21) - special.gammaln(y + 1).sum() + 20 * np.log(0.5) + 0 * x

    assert fault(Seen(lambda rng, x: rng.multinomial(20, [0.5, 0.5], len(x)), weigh)) is None


@pytest.mark.parametrize("weigh", [lambda x, y: norm.logpdf(y, x + 0.3), lambda x, y: norm.logpdf(y, x, 0.5)])
def test_another_shape_is_found(weigh):
    assert "distribution functions differ" in fault(Seen(lambda rng, x: rng.normal(x), weigh)).text


@pytest.mark.parametrize("shift", [0.4, 0.8, 1.6])
def test_a_mean_that_is_wrong_at_one_late_step_is_found(shift):
    class Shifted(Seen):
        def observe(self, rng, t, x):
            return rng.normal(x + shift * (t == 7))

        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x)

    assert "at step 7" in fault(Shifted(None, None), steps=10).text


def test_a_constant_that_goes_wrong_late_is_found_at_its_step():
    assert "at step 70 " in fault(Seen(*PAIRS["normal"], 0.5, from_step=70), steps=71).text


@pytest.mark.parametrize("name", [name for name, cls in MODELS.items() if hasattr(cls, "observe")])
def test_the_built_in_models_pass(name):
    assert fault(MODELS[name]()) is None


def test_run_filter_warns():
    class Unscaled(Seen):
        pass

    with pytest.warns(UserWarning, match=r"integrates to 2\.5"):
        run_filter(Unscaled(lambda rng, x: rng.normal(x), lambda x, y: -0.5 * (x - y) ** 2), [0.1, 0.2], N=10)

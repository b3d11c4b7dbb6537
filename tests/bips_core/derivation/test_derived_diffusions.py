"""Linear diffusions, written as users write them, against the built-in one."""

import numpy as np
import pytest

import bips_core
from bips_core import MODELS, exact_filter
from bips_core.interface.record import ContinuousRecord
from bips_core.settings import Output, Settings
from bips_core.theory import answers_for


class Spring(bips_core.Diffusion):
    """Less `rest`, it is the built-in linear diffusion, and its sensor is shifted to match."""

    A, B = np.array([[0.0, 1.0], [-2.0, -0.5]]), np.array([[0.0], [0.7]])

    def __init__(self, rest=0.0, bend=""):
        self.rest, self.bend = rest, bend

    def initial(self, rng, n):
        return self.rest + rng.standard_normal((n, 2))

    def drift(self, x):
        return ((x.clip(-1e6, 1e6) if self.bend == "drift" else x) - self.rest) @ self.A.T

    def diffusion(self, x):
        return self.B * (1 + 1e-9 * x[..., None]) if self.bend == "diffusion" else self.B

    def h(self, x):
        return 2 * (x[:, 0] - self.rest) + (1e-9 * np.sin(x[:, 1]) if self.bend == "h" else 0)


PATH = np.append(0, np.random.default_rng(0).normal(0, 1 / 16, 256).cumsum())


@pytest.mark.parametrize("rest", [0.0, 5.0])
def test_an_affine_diffusion_gets_the_kalman_bucy_filter_and_the_discretised_one(rest):
    record = ContinuousRecord.checked(PATH[:, None], np.linspace(0, 1, 257))
    built_in = MODELS["kalman_bucy"]([0, 0], 1.0, Spring.A, Spring.B, [[2.0, 0.0]])
    found, due = (answers_for(model, record, Output((0.5, 1.0))) for model in (Spring(rest), built_in))
    assert "derived from" in found.exact().method
    pairs = [(found.exact().arrays, due.exact().arrays, "exact")]
    for settings in (Settings(1, "kushner", M=8), Settings(1, "zakai", M=8, scheme="heun")):
        pairs.append((found.at_size(settings).arrays, due.at_size(settings).arrays, "discretised"))
    for one, other, name in pairs:
        np.testing.assert_allclose(one[name][:, :2] - rest, other[name][:, :2], atol=1e-9)
        np.testing.assert_allclose(one[f"{name}_log_likelihood"], other[f"{name}_log_likelihood"], atol=1e-9)


@pytest.mark.parametrize("bend", ["drift", "diffusion", "h"])
def test_a_nearly_linear_diffusion_gets_no_answer(bend):
    assert f"({bend} is not" in exact_filter(Spring(bend=bend), PATH, horizon=1.0).method

"""`run_filter` inside a loop that builds a model for each call."""

from dataclasses import dataclass

import numpy as np
import pytest

from bips_core import Model, ModelError, run_filter
from bips_core.interface import screening

Y = [0.3, -0.6, 1.1]
OTHER = np.random.default_rng(1)


def walk(**faults):
    """A class whose named methods go wrong once `rho` passes 0.9."""

    @dataclass
    class Walk(Model):
        rho: float

        def initial(self, rng, n):
            return rng.standard_normal(n)

        def transition(self, rng, t, x):
            return self.rho * x + rng.standard_normal(len(x))

        def log_likelihood(self, t, x, y):
            return -((x - y) ** 2)

        def statistics(self, x):
            return {"x": x}

    for name, fault in faults.items():
        sound = getattr(Walk, name)
        setattr(
            Walk,
            name,
            lambda self, *given, f=fault, s=sound: f(*given) if self.rho > 0.9 else s(self, *given),
        )
    return Walk


@pytest.mark.parametrize(
    ("name", "fault", "message"),
    [
        ("initial", lambda rng, n: OTHER.random(n), "does not repeat"),
        ("initial", lambda rng, n: np.full(n, rng.random()), "the same draw"),
        ("transition", lambda rng, t, x: OTHER.normal(x), "does not repeat"),
        ("transition", lambda rng, t, x: x + rng.normal(), "the same draw"),
        ("transition", lambda rng, t, x: rng.normal(x - x.mean()), "depends on the others"),
        ("log_likelihood", lambda t, x, y: x - x.sum(), "depends on the others"),
        ("statistics", lambda x: {"x": x / x.std()}, "depends on the others"),
    ],
)
@pytest.mark.parametrize("in_place", [False, True])
def test_a_fault_that_a_parameter_switches_on_is_caught(name, fault, message, in_place):
    model = walk(**{name: fault})(0.5)
    run_filter(model, Y, N=10)
    model = model if in_place else type(model)(0.5)
    model.rho = 0.95
    for _ in range(2):
        with pytest.raises(ModelError, match=f"{name} .*{message}"):
            run_filter(model, Y, N=10)


@pytest.mark.parametrize("harmless", [0.0, 1e-3])
def test_a_move_that_begins_to_be_cut_off_is_caught(harmless):
    @dataclass
    class Whole(Model):
        step: float

        def initial(self, rng, n):
            return np.zeros(n, int)

        def transition(self, rng, t, x):
            x[:] = x + (self.step > 0.01) * rng.normal(0, self.step, len(x))
            return x

        def log_likelihood(self, t, x, y):
            return -abs(x - y)

    run_filter(Whole(harmless), Y, N=10)
    with pytest.raises(ModelError, match="writes fractions"):
        run_filter(Whole(0.3), Y, N=10)


def test_a_sound_model_is_tried_in_full_once_and_at_one_step_when_it_changes(monkeypatch):
    tried = []
    monkeypatch.setattr(
        screening, "check_conduct", lambda model, record, *step: tried.append((model.rho, *step))
    )
    cls = walk()
    for rho in (0.5, 0.5, 0.6, 0.6, 0.7):
        run_filter(cls(rho), Y, N=10)
    assert tried == [(0.5,), (0.6, 2), (0.7, 1)]

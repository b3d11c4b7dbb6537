"""`bips profile`, on a clock that only the model moves, so that the shares are known."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from sweeps.cli import app
from sweeps.errors import SweepError
from sweeps.profiling import lines, methods
from sweeps.profiling.replacements import replacements

MODEL = """
import numpy as np
from scipy import stats
from bips_test_clock import Slow, clock
import bips_core

class Walk(bips_core.Model):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        {move}

    def log_likelihood(self, t, x, y):
        return {density}
"""
SPEC = """
replicas = 4
model.name = "walk.py:Walk"
data.values = [0.3, 0.1]
grid.N = [10, 60]
"""


@pytest.fixture
def profile(tmp_path, monkeypatch):
    clock = [0.0]

    class Slow:
        """The number 1, which takes a library some time to read."""

        def __array__(self, dtype=None, copy=None):
            clock[0] += 0.03
            return np.array(1.0)

        def __float__(self):
            return 1.0

    monkeypatch.setitem(sys.modules, "bips_test_clock", SimpleNamespace(Slow=Slow, clock=clock))
    monkeypatch.setattr(lines, "_INSTALLED", (*lines._INSTALLED, __file__))
    for module in (lines, methods):
        monkeypatch.setattr(module, "cpu_clock", lambda: clock[0])
    monkeypatch.chdir(tmp_path)

    def profile(move, density="-x * x", code="", keys=""):
        (tmp_path / "walk.py").write_text(MODEL.format(move=move, density=density) + code)
        (tmp_path / "walk.toml").write_text(SPEC + keys)
        printed = CliRunner().invoke(app, ["profile", "walk.toml"], catch_exceptions=False).output
        assert not any(tmp_path.glob("*.zarr"))
        return [" ".join(line.split()) for line in printed.splitlines()]

    return profile


def test_it_gives_each_method_and_line_its_share(profile):
    printed = profile("clock[0] += 0.02; return x", "-x * x * np.asarray(Slow())")
    assert printed[0] == "N=60, law=systematic, period=1, in blocks of 2"
    assert printed[2].startswith("The model is not traced: it keeps something between its calls")
    assert printed[3] == "walk.py:12 clock[0] += 0.02; return x"
    assert printed[5:] == [
        "75% log_likelihood",
        "75% walk.py:15 return -x * x * np.asarray(Slow())",
        "25% transition",
        "25% walk.py:12 clock[0] += 0.02; return x",
        "0% the engine: weights, estimates and branching",
        "",
        "No call has a faster replacement that we know of.",
    ]


@pytest.mark.parametrize(
    ("move", "advice"),
    [
        ("stats.t.logpdf(x, Slow())", "scipy.stats.t.logpdf is slow; write `from bips_core.stats import t`"),
        ("rng.weibull(Slow(), len(x))", "rng.weibull is slow; use rng.standard_exponential(n) ** (1 / a)"),
        ("np.vectorize(max)(x, Slow())", "numpy.vectorize is slow; it is a loop in Python"),
        ("np.array([np.add(v, Slow()) for v in x])", "transition has a loop in Python"),
    ],
)
def test_it_names_the_slow_call_and_its_replacement(profile, move, advice, monkeypatch):
    monkeypatch.setattr(methods, "SECONDS", 10.0 if "for" in move else 0.5)
    assert profile(f"return {move}")[-1].startswith(f"100% {advice}")


def test_a_users_filter_is_charged_its_own_time_and_the_model_its_own(profile):
    code = """
    def initial(self, rng, n):
        return {"x": np.zeros(n)}

def mine(rng, model, y, N):
    clock[0] += 0.03
    model.transition(rng, 1, x=model.initial(rng, N))
    return {"x": y}
"""
    printed = profile("clock[0] += 0.01; return x", "-x['x']", code, 'grid.method = "walk.py:mine"')
    assert {"25% transition", "75% the rest of walk.py:mine"} <= set(printed)


def test_it_says_that_a_model_is_traced(profile, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(methods, "cpu_clock", lambda: 0.01 * next(ticks))
    assert any(line.startswith("The model is traced.") for line in profile("return x + rng.random(len(x))"))


def test_a_call_that_costs_little_is_not_mentioned():
    line = lines.Line("transition", "walk.py:1", "", 0.5, 1, {"rng.weibull": 0.01, "rng.choice": 0.4})
    assert [share for share, _ in replacements([line])] == [0.4]


def test_a_model_that_raises_is_named(profile):
    with pytest.raises(SweepError, match=r"N=60.* Walk.transition at step 1 raised ZeroDivisionError"):
        profile("return x + 1 / 0")

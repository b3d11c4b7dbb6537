"""The text that a store keeps of a live object defines it again, or says what it lacks."""

import linecache
import sys
import types

import pytest

from sweeps.spec.code.live_text import text_of
from sweeps.spec.code.source import function_source

IMPORTS = """
import functools, math, numba, numpy as np, scipy.linalg
from dataclasses import dataclass, field
from types import SimpleNamespace
from scipy import stats
from scipy.special import expit
from bips_core.stats import norm
x = "a global that only has a local's name", open
"""


@pytest.fixture
def notebook(monkeypatch):
    """Runs cells as IPython does: in a `__main__` with no file, and with their text in `linecache`."""
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def run(*cells):
        for k, cell in enumerate((IMPORTS, *cells)):
            name = f"/cells/{k}.py"
            monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(True), name))
            exec(compile(cell, name, "exec"), vars(main))
        return main.f

    return run


@pytest.mark.parametrize(
    "cells",
    [
        ["A = np.array([[1, np.inf], [0.1, 2]], 'f4')", "def f(x): return A[1] @ [x, x] + math.pi"],
        ["def f(x): return norm.logpdf(x) + stats.t.logpdf(x, 3) + expit(x) + scipy.linalg.norm([x])"],
        ["def make(k):\n    def g(x):\n        return sum(k * v for v in [x])\n    return g\nf = make(3)"],
        ["def g(x, k): return k * x", "f = functools.partial(g, k=np.float64(0.1))"],
        ["k = {'a': (1, 2), 3: None}\nf = lambda x: k['a'][1] * x"],
        ["K = 2\n@functools.cache\ndef g(x): return K * x", "K = 4\ndef f(x): return g(x)"],
        ["@numba.njit\ndef g(x): return 2 * x", "def f(x): return g.py_func(x)"],
        ["class A:\n    def __init__(self, k): self.v = 2 * k\na = A(2)\ndef f(x): return a.v * x"],
        ["s = SimpleNamespace(k=2)\ndef f(x): return s.k * x if x < 2 else f(x - 1)"],
        [
            "@dataclass\nclass A:\n    k: float = 1.0\n    v: list = field(default_factory=lambda: [2])\n"
            "    @property\n    def twice(self): return self.v[0] * self.k\n",
            "class B(A):\n    def __call__(self, x): return super().twice * x",
            "class C(B):\n    pass\nf = C(k=3.0)",
        ],
    ],
)
def test_the_text_gives_the_same_values(notebook, cells, tmp_path):
    text = text_of(live := notebook(*cells))
    assert not text.gaps
    ((file, content),) = text.files.items()
    (tmp_path / file).write_text(content)
    again = function_source("grid.law", tmp_path, f"{file}:{text.name}").load()
    assert again(0.7) == live(0.7) and "a global that" not in content


@pytest.mark.parametrize(
    ("cells", "gap"),
    [
        (
            ["law = stats.norm(0, 2)\ndef f(x): return law.pdf(x)"],
            "law (of type rv_continuous_frozen) is not",
        ),
        (["K = 1\ndef f(x, k=K): return k * x", "K = 2"], "f differs from its source text"),
        (["class A:\n    k = 1\nA.k = 2\ndef f(x): return A.k"], "f differs from its source text"),
        (["v = []\nv.append(v)\ndef f(x): return v"], "v (of type list) is not defined"),
        (["exec('def f(x): return x')"], "Python has not kept its source"),
    ],
)
def test_what_the_text_lacks_is_named(notebook, cells, gap):
    assert gap in text_of(notebook(*cells)).gaps[0]

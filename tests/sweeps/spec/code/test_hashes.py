import sys
import types

import pytest

from sweeps.spec.code.format_1 import literal_fingerprint
from sweeps.spec.code.live import fingerprint
from sweeps.spec.code.syntax import syntax_digest

LAW = """
import numpy as np
SCALE = 1.0
def helper(w):
    return w * SCALE
def law(rng, weights):
    if len(weights) > 1:
        weights = helper(weights)
    return np.clip(rng.poisson(weights), a_min=0, a_max=99)
"""
HARMLESS = [
    LAW.replace("weights):\n    if", 'weights):\n    """Poisson."""\n\n    # why\n    if'),
    LAW.replace("(weights), a_min=0,", "(weights),\n        a_min = 0,\n"),
    LAW + "import math\ndef other(rng, weights):\n    return math.e\n",
]
CHANGES = [
    LAW.replace("1.0", "1.5"),
    LAW.replace("1.0", "1"),
    LAW.replace("w * SCALE", "w / SCALE"),
    LAW.replace("> 1", "> 2"),
    LAW.replace("a_min=0, a_max=99", "a_max=0, a_min=99"),
    LAW.replace("    return np.clip", "        return np.clip"),
    LAW.replace("import numpy as np", "import numpy.ma as np"),
]


def of_file(text):
    return syntax_digest("law", {"laws": text})


def of_object(text):
    names = {"__name__": "__main__"}
    exec(text, names)
    return fingerprint(names["law"])


@pytest.mark.parametrize("digest", [of_file, of_object])
def test_a_hash_follows_what_code_does(digest):
    assert {digest(text) for text in HARMLESS} == {digest(LAW)}
    assert len({digest(text) for text in [LAW, *CHANGES]}) == len(CHANGES) + 1


@pytest.mark.parametrize(
    "use",
    [
        "def law(rng, w):\n    return globals()['st' + 'ep'](w)\n",
        "def law(rng, w):\n    return TABLE[0](w)\nTABLE = [step]\n",
    ],
)
def test_a_definition_that_is_reached_indirectly_counts(use):
    assert len({of_file(f"def step(w):\n    return {k}\n{use}") for k in (1, 2)}) == 2


def test_a_definition_that_registers_itself_counts():
    assert len({of_file(f"{LAW}@register\ndef step(w):\n    return {k}\n") for k in (1, 2)}) == 2


WRAPPER = """
class Scaled:
    def __init__(self, function, k):
        functools.update_wrapper(self, function)
        self.k = k
it = Scaled(abs, ?)
"""
REGISTRY = """
it = {}
class Listed(type):
    def __init__(cls, name, *_):
        it[name] = cls
class Member(metaclass=Listed):
    k = ?
"""


@pytest.mark.parametrize("digest", [of_file, of_object])
@pytest.mark.parametrize(
    ("text", "versions"),
    [
        ("it = ?", ["[[0, 1], [2]]", "[[0], [1, 2]]", "[(0,), (1, 2)]"]),
        ("f, g = lambda: 1, lambda: 2\nit = [f, g, ?]", "fg"),
        ("@dataclass\nclass it:\n    start: list = field(default_factory=lambda: [?])", "12"),
        ("class Table:\n    def __getitem__(self, t): return ?\nit = Table()", "12"),
        ("class it:\n    k = property(abs, lambda self, k: ?)", "12"),
        ("def it(): return it.power\nit.power = ?", "12"),
        ("it = functools.singledispatch(lambda x: 0)\nit.register(int, lambda x: ?)", "12"),
        ("it = np.vectorize(abs, otypes=[?])", ["int", "float"]),
        ("it = collections.defaultdict(lambda: ?)", "12"),
        ("it = collections.namedtuple('Rates', '?')(1, 2)", ["birth death", "death birth"]),
        ("it = types.MappingProxyType({'k': ?})", "12"),
        ("import xarray\nit = xarray.DataArray([1, 2], {'day': [0, ?]})", "12"),
        (WRAPPER, "12"),
        (REGISTRY, "12"),
        ("it = []\nclass A:\n    def __init_subclass__(cls): it.append(cls)\nclass B(A): k = ?", "12"),
    ],
)
def test_all_that_a_law_refers_to_counts(digest, text, versions):
    imports = "import collections, functools, types, numpy as np\nfrom dataclasses import dataclass, field\n"
    texts = [f"{imports}{text.replace('?', version)}\ndef law(rng, w): return it" for version in versions]
    assert len({digest(text) for text in texts * 2}) == len(versions)


def test_a_module_that_a_function_imports_when_it_is_called_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for rate in ("1", "2.5"):
        (tmp_path / "my_rates.py").write_text(f"RATE = {rate}")
        digests.add(of_object("def law(rng, w):\n    from my_rates import RATE\n    return RATE"))
        del sys.modules["my_rates"]
    assert len(digests) == 2


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the hash is of one release's bytecode")
def test_a_class_keeps_the_hash_that_format_1_gave_it():
    module = types.ModuleType("__main__")
    exec(
        "import bips_core\nclass Still(bips_core.Model):\n    def initial(self, rng, n): return [0] * n",
        vars(module),
    )
    assert (
        literal_fingerprint(module.Still)
        == "e4345055faaf4b8e8dab615152518f3505c947ef894fdd8ee210e9e58153c96b"
    )

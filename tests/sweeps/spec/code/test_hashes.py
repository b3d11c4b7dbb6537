import sys
import types

import pytest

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


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the hash is of one release's bytecode")
def test_a_class_keeps_the_hash_that_format_1_gave_it():
    module = types.ModuleType("__main__")
    exec(
        "import bips_core\nclass Still(bips_core.Model):\n    def initial(self, rng, n): return [0] * n",
        vars(module),
    )
    assert (
        fingerprint(module.Still, literal=True)
        == "e4345055faaf4b8e8dab615152518f3505c947ef894fdd8ee210e9e58153c96b"
    )

"""A user's law, in a sweep."""

import json
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import sweeps
from sweeps import SweepError

LAWS = """
import numpy as np

def rounded(rng, weights):
    return np.floor(weights + rng.random(len(weights)))
"""
MORE = """
import numba

@numba.njit(cache=True)
def greedy(rng, weights):
    return np.ceil(weights)
"""


def bernoulli(rng, weights):
    whole = np.floor(weights)
    return whole + (rng.random(len(weights)) < weights - whole)


def test_copies_of_bernoulli_branching_show_its_exact_variance_on_two_workers(tmp_path, three_states):
    (tmp_path / "my_laws.py").write_text(LAWS)
    laws = ["bernoulli", f"{tmp_path}/my_laws.py:rounded", bernoulli]
    model = {"name": "finite_state"} | three_states.model.parameters
    spec = {"replicas": 3000, "model": model, "data": {"values": three_states.y}}
    spec |= {"grid": {"N": 500, "law": laws}, "output": {"times": "last"}}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=2, progress=False).squeeze()
    assert ds.law.values.tolist() == [*laws[:2], "own bernoulli"]
    assert ds.asymptotic_variance.sel(law="bernoulli", statistic="x") == pytest.approx(1.172836)
    for law in ds.law[1:]:
        three_states.assert_variance(ds.estimate.sel(law=law, statistic="x").values, 500, 1.172836)
        three_states.assert_variance(ds.log_likelihood.sel(law=law).values, 500, 5.176933)


def test_a_file_may_gain_a_law_and_a_law_may_not_change(tmp_path, monkeypatch, spec):
    monkeypatch.chdir(tmp_path)

    def run(text, *names):
        if not (file := tmp_path / "my_laws.py").exists() or file.read_text() != text:
            file.write_text(text)
        grid = {"N": 10, "law": [f"my_laws.py:{name}" for name in names]}
        return sweeps.run(spec | {"grid": grid}, "s.zarr", workers=0, progress=False)

    assert json.loads(run(LAWS, "rounded").attrs["warnings"]) == []
    run(LAWS + MORE, "rounded", "greedy")
    for module in [name for name in sys.modules if name.startswith("_bips_")]:
        monkeypatch.delitem(sys.modules, module)  # as in a new process, which loads what numba has cached
    run(LAWS + MORE, "greedy")
    (warning,) = json.loads(run(LAWS + MORE, "rounded").attrs["warnings"])
    assert warning.startswith("The law my_laws.py:greedy is biased")
    with pytest.raises(SweepError, match=r"the code of my_laws.py:rounded has changed"):
        run(LAWS.replace("np.floor(weights + rng.random(len(weights)))", "rng.poisson(weights)"), "rounded")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("my_laws.py", "name the function too"),
        ("my_laws.py:roundde", 'has no function "roundde"; did you mean "rounded"'),
        ("absent.py:law", "absent.py cannot be read"),
        ("my_laws.py:broken", "my_laws.py:broken raised ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named_before_any_work(resolved, spec, tmp_path, name, message):
    (tmp_path / "my_laws.py").write_text(LAWS + "def broken(rng, weights):\n    return 1 / 0\n")
    with pytest.raises(SweepError, match=f"grid.law: .*{message}"):
        resolved(spec | {"grid": {"N": 10, "law": f"{tmp_path}/{name}"}})


def in_families(k, rng, weights, tilt=abs):
    return k * rng.poisson(tilt(weights) / k)


def family_law(k):
    def law(rng, weights):
        return in_families(k, rng, weights)

    return law


@dataclass(slots=True)
class Families:
    k: int

    def __call__(self, rng, weights):
        return in_families(self.k, rng, weights)


def test_the_laws_of_a_family_are_labelled_by_their_numbers(resolved, spec):
    laws = [family_law(1), family_law(2), partial(in_families, 2, tilt=np.abs), Families(np.int64(3))]
    labels = resolved(spec | {"grid": {"N": 10, "law": laws}}).axes[1].labels
    assert labels == ("law(k=1)", "law(k=2)", "in_families(2, tilt=absolute)", "Families(k=3)")

"""A user's model, as a file or as a live class."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import sweeps
from sweeps import SweepError

MODEL = """
from dataclasses import dataclass
import bips_core
from noise import SCALE

@dataclass(frozen=True)
class Walk(bips_core.Model):
    sigma: float = 1.0

    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + self.sigma * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * ((x - y) / SCALE) ** 2
"""


@pytest.fixture
def own(spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walk.py").write_text(MODEL)
    (tmp_path / "noise.py").write_text("SCALE = 2.0")
    return spec | {"model": {"name": "walk.py:Walk"}}


def test_a_model_travels_with_the_files_that_it_imports(resolved, own, tmp_path):
    sent = pickle.dumps(resolved(own).model)
    (tmp_path / "noise.py").write_text("SCALE = 1.0")
    edited = resolved(own).model
    assert edited.source.digest != pickle.loads(sent).source.digest
    assert edited.build({}).log_likelihood(0, 2.0, 0.0) == -2.0
    assert pickle.loads(sent).build({}).log_likelihood(0, 2.0, 0.0) == -0.5


def test_a_model_file_is_run_afresh_for_each_sweep(resolved, own, tmp_path):
    (tmp_path / "noise.py").write_text("import numpy\nSCALE = numpy.loadtxt('scale.txt')")
    for scale in (1, 2):
        (tmp_path / "scale.txt").write_text(str(scale))
        assert resolved(own).model.build({}).log_likelihood(0, scale, 0.0) == -0.5


@pytest.mark.parametrize(
    ("old", "new", "model", "message"),
    [
        ("", "", {"name": "walk.py"}, "name the class too"),
        ("", "", {"name": "wlak.py:Walk"}, "wlak.py cannot be read"),
        ("", "", {"name": "walk.py:Wlak"}, 'did you mean "Walk"'),
        ("", "", {"name": "walk.py:SCALE"}, "no bips_core.Model"),
        ("", "", {"name": "walk.py:Walk", "sigam": 1}, 'did you mean "sigma"'),
        ("@dataclass(frozen=True)", "", {"name": "walk.py:Walk", "sigma": 1}, "make the class a @dataclass"),
        ("float = 1.0", "float", {}, "Walk cannot be made.*sigma"),
        ("def transition", "def move", {}, "must define transition"),
        ("rng, n):", "rng, n)", {}, "not valid Python.*line 10"),
        ("from noise", "from nois", {}, "walk.py, line 4: ModuleNotFoundError"),
        ("import bips_core", "raise SystemExit", {}, "walk.py, line 3: SystemExit"),
        ("normal(n)", "normal(m)", {}, r"initial at step 0 raised NameError.*\(walk.py, line 11\)"),
    ],
)
def test_a_mistake_in_a_model_file_is_named(resolved, own, tmp_path, old, new, model, message):
    (tmp_path / "walk.py").write_text(MODEL.replace(old, new))
    with pytest.raises(SweepError, match=message):
        resolved(own | {"model": model or own["model"]})


def test_simulating_needs_an_observe_method(resolved, own):
    with pytest.raises(SweepError, match="give it an observe method"):
        resolved(own | {"data": {"steps": 5}})


def test_a_class_of_a_script_runs_on_workers_and_an_edit_to_it_is_noticed(own, tmp_path):
    script = (
        f"{MODEL}\nimport sweeps\nsweeps.run({own} | dict(model=Walk(0.5)), 'live.zarr', workers=WORKERS)"
    )

    def run(text, workers):
        (tmp_path / "script.py").write_text(text.replace("WORKERS", str(workers)))
        return subprocess.run([sys.executable, "-B", "script.py"], capture_output=True, text=True)

    assert run(script, 1).returncode == 0
    from_file = sweeps.run(own | {"model": {"name": "walk.py:Walk", "sigma": 0.5}}, "file.zarr", workers=0)
    np.testing.assert_array_equal(sweeps.open("live.zarr").estimate, from_file.estimate)
    assert run("# A comment changes nothing.\n" + script, 0).returncode == 0
    (tmp_path / "noise.py").write_text("SCALE = 3.0")
    assert "the model's source has changed" in run(script, 0).stderr

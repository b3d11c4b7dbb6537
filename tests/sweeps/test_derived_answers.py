"""What a sweep says of the exact answers that it derives, before it runs and after."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import sweeps
from analysis.report.summary import Summary
from bips_core import Model
from sweeps.cli import app

MODEL = """
import numpy as np
import bips_core

class Own(bips_core.Model):
    def initial(self, rng, n):
        return {start}

    def transition(self, rng, t, x):
        return {move}

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x.reshape(len(x), -1)[:, 0]) ** 2
"""
SCALAR, VECTOR = "rng.standard_normal(n)", "rng.standard_normal((n, 2))"


def dry_run(folder, start, move, steps=5, more=""):
    (folder / "own.py").write_text(MODEL.format(start=start, move=move))
    spec = f'replicas = 2\nmodel.name = "own.py:Own"\ndata.values = {[0.5] * steps}\ngrid.N = 10\n{more}'
    (folder / "own.toml").write_text(spec)
    result = CliRunner().invoke(app, ["run", str(folder / "own.toml"), "-o", str(folder / "s"), "--dry-run"])
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


@pytest.mark.parametrize(
    ("start", "move", "said"),
    [
        (VECTOR, "rng.normal(x)", "binomial; derived from initial, transition and log_likelihood"),
        (SCALAR, "rng.laplace(x)", "on a grid; derived from transition"),
        ("np.zeros(n, int)", "x ^ (rng.random(len(x)) < 0.1)", "on 2 states; derived from initial and"),
        (VECTOR, "rng.normal(np.sin(x))", "none: transition is not linear with Gaussian noise: it uses sin"),
    ],
)
def test_a_dry_run_says_what_was_found(tmp_path, start, move, said):
    output = dry_run(tmp_path, start, move)
    assert said in output and "theory = false" not in output


def test_a_dry_run_names_the_way_out_of_a_dear_answer(tmp_path):
    assert "set theory = false" in dry_run(tmp_path, SCALAR, "rng.laplace(x)", 1000)
    output = dry_run(tmp_path, SCALAR, "rng.laplace(x)", 1000, "output.theory = false")
    assert "none: the spec has theory = false" in output and "may take" not in output


@dataclass(frozen=True)
class Plane(Model):
    bend: float = 0.0
    unused: float = 0.0

    def initial(self, rng, n):
        return rng.standard_normal((n, 2))

    def transition(self, rng, t, x):
        return rng.normal(x + self.bend * np.sin(x) if self.bend else x)

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x[:, 0]) ** 2


SPEC = {"replicas": 2, "model": Plane(), "data": {"values": [0.6, 0.2]}}


def test_each_model_of_a_sweep_is_judged_alone_and_a_run_warns_of_the_cost(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sweeps.work.available_answers._FEW_STEPS", 0)
    monkeypatch.setattr("sweeps.work.available_answers._FEW_SECONDS", 0)
    grid = {"N": 10, "law": "multinomial", "model": {"bend": [0.0, 0.1]}}
    ds = sweeps.run(SPEC | {"grid": grid}, tmp_path / "s.zarr", workers=0, progress=False).load()
    assert "set theory = false" in capsys.readouterr().err
    first = ds.sel(statistic="x[0]", time=0)
    assert first.exact.sel(bend=0).item() == pytest.approx(0.3) and first.exact.sel(bend=0.1).isnull().all()
    assert first.asymptotic_variance.sel(bend=0).notnull().all() and "derived" in ds.exact.attrs["method"]


def test_the_report_says_what_stands_in_the_way(tmp_path):
    spec = SPEC | {"model": Plane(0.1), "grid": {"N": 10}}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False)
    assert "it uses sin" in Summary(ds).how_to_get_truth


def test_a_fit_says_beforehand_what_its_exact_fit_would_cost(tmp_path, capsys):
    spec = {"model": Plane(), "data": {"values": [0.5] * 200}, "priors": {"unused": norm(0, 1)}}
    with pytest.raises(sweeps.SweepError, match="budget"):
        sweeps.fit(spec, tmp_path / "f.zarr", workers=0, progress=False, budget=1e-3)
    assert "set theory = false" in capsys.readouterr().err


def test_the_cost_includes_the_derivation_itself(tmp_path, monkeypatch):
    assert "may take" not in dry_run(tmp_path, VECTOR, "rng.normal(x)", 300)
    clock = iter(range(0, 600, 60))
    monkeypatch.setattr(
        "sweeps.work.available_answers.time", SimpleNamespace(thread_time=lambda: next(clock))
    )
    assert "set theory = false" in dry_run(tmp_path, VECTOR, "rng.normal(x)", 300)

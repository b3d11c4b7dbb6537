"""The loop of editing a model and running it again."""

import shutil
import subprocess
import sys

import pytest

import sweeps
from sweeps import SweepError

MODEL = """
import bips_core

class Walk(bips_core.Model):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return x + 0.5 * rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2
"""
TYPO = MODEL.replace("len(x)", "len(z)")
SPEC = 'replicas = 3\nmodel = { name = "walk.py:Walk" }\ndata = { values = [0.1, 0.2] }\ngrid = { N = 10 }\n'


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(model=MODEL, spec=SPEC, store=None, **options):
        (tmp_path / "walk.py").write_text(model)
        (tmp_path / "walk.toml").write_text(spec)
        return sweeps.run("walk.toml", store, workers=0, progress=False, **options).load()

    return run


def test_a_store_in_which_nothing_succeeded_needs_no_flag(run, capsys):
    with pytest.raises(SweepError, match="starts afresh"):
        run(TYPO)
    assert (run().status == 1).all()
    assert "has been replaced" in capsys.readouterr().err


def test_a_refusal_names_commands_that_work(run, tmp_path):
    first, changed = run(), MODEL.replace("x + 0.5", "x + 0.6")
    with pytest.raises(SweepError) as refusal:
        run(changed)
    replace, keep = (line.partition(":")[2].split() for line in str(refusal.value).splitlines()[1:])
    assert keep == ["bips", "run", "walk.toml", "-o", "walk-2.zarr"]
    subprocess.run([sys.executable, "-m", "sweeps", *replace[1:], "--workers", "0"], check=True)
    replaced = sweeps.open("walk.zarr")
    assert not replaced.estimate.equals(first.estimate)
    assert replaced.estimate.equals(run(changed, store="walk-2.zarr").estimate)
    assert not list(tmp_path.glob(".walk*"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"model": TYPO}, "fails its trial.*name 'z' is not defined"),
        ({"spec": SPEC.replace("N = 10", "N = 0")}, "grid.N"),
        ({"spec": SPEC.replace("N = 10", "N = 2e9")}, "memory"),
    ],
)
def test_overwriting_waits_for_the_new_specs_checks(run, edit, message):
    first = run()
    with pytest.raises(SweepError, match=message):
        run(**edit, overwrite=True)
    assert sweeps.open("walk.zarr").equals(first)


def test_a_store_inside_another_is_not_overwritten_with_it(run, tmp_path):
    first = run()
    shutil.move(shutil.copytree("walk.zarr", "copy.zarr"), "walk.zarr/pilot.zarr")
    with pytest.raises(SweepError, match=r"also holds pilot\.zarr"):
        run(overwrite=True)
    assert sweeps.open("walk.zarr/pilot.zarr").equals(first)


def test_only_a_store_is_overwritten(run, tmp_path):
    run()
    for folder, message in [("walk.zarr", "also holds notes.txt"), ("thesis", "is not a bips store")]:
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "notes.txt").write_text("mine")
        with pytest.raises(SweepError, match=f"(?s){message}.*bips run walk.toml -o"):
            run(store=folder, overwrite=True)
        assert (tmp_path / folder / "notes.txt").read_text() == "mine"


def test_comments_docstrings_and_layout_make_no_other_model(run):
    first = run()
    edited = MODEL.replace("Model):\n", 'Model):\n    """A walk."""\n').replace(
        "(len(x))", "(\n len(x),  # all\n)"
    )
    assert run(f'"""Mine."""\n{edited}\nif __name__ == "__main__":\n    print(Walk())\n').equals(first)

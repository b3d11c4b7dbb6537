"""The loop of editing a model and running it again."""

import errno
import shutil
import subprocess
import sys

import pytest
import zarr
from typer.testing import CliRunner

import sweeps
from sweeps import SweepError
from sweeps.cli import app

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
    lines = str(refusal.value).splitlines()
    assert "    -        return x + 0.5 * rng.standard_normal(len(x))" in lines
    assert "    +        return x + 0.6 * rng.standard_normal(len(x))" in lines
    export, replace, keep = (line.partition(":")[2].split() for line in lines[-3:])
    assert export == ["bips", "export", "walk.zarr", "FOLDER"]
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


def failing(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError(errno.EFBIG, "File too large")])
@pytest.mark.parametrize(
    ("where", "is_replaced"),
    [("destination.trial_error", False), ("store.store.commit", False), ("store.writer.Writer.flush", True)],
)
def test_advice_after_a_stopped_overwrite_fits_the_store(
    run, tmp_path, monkeypatch, error, where, is_replaced
):
    first = run()
    (tmp_path / "walk.py").write_text(MODEL.replace("x + 0.5", "x + 0.6"))
    monkeypatch.setattr(f"sweeps.{where}", failing(error))
    done = CliRunner().invoke(app, ["run", "walk.toml", "--workers", "0", "--overwrite"])
    said = done.output + str(done.exception)
    assert done.exit_code and sweeps.open("walk.zarr").equals(first) != is_replaced
    assert ("without --overwrite" in said, "with --overwrite" in said) == (is_replaced, not is_replaced)


def test_a_users_array_is_not_overwritten_with_the_store(run, tmp_path):
    first = run()
    zarr.create_array("walk.zarr/mine", shape=(1,), dtype=float, dimension_names=["mine"])
    shutil.copytree("walk.zarr/estimate", "walk.zarr/saved")
    (tmp_path / "walk.zarr/ess/notes.txt").write_text("mine")
    for name in ("ess/notes.txt", "mine", "saved"):
        with pytest.raises(SweepError, match=f"also holds {name}, which"):
            run(overwrite=True)
        shutil.move(f"walk.zarr/{name}", tmp_path)
    assert sweeps.open("walk.zarr").equals(first)
    shutil.copytree("walk.zarr/estimate", "walk.zarr/reference")  # as an interrupted extension leaves it
    assert "reference" not in run(overwrite=True)


@pytest.mark.parametrize("name", ["", "estimate", "estimate/zarr.json"])
def test_a_write_protected_store_is_not_overwritten(run, tmp_path, name):
    first, file = run(), tmp_path / "walk.zarr" / name
    file.chmod(0o555)
    with pytest.raises(SweepError, match=r"write-protected.*chmod -R u.w walk.zarr"):
        run(overwrite=True)
    assert sweeps.open("walk.zarr").equals(first) and not list(tmp_path.glob(".walk*"))
    file.chmod(0o755)
    (tmp_path / ".walk.zarr.replaced").write_text("what cannot be removed as a folder is no obstacle")
    assert not run(spec="seed = 1\n" + SPEC, overwrite=True).equals(first)


@pytest.mark.parametrize("keys", ["", ", record_column = 'site'"])
def test_rows_added_at_the_end_of_the_data_are_told_from_other_changes(run, tmp_path, keys):
    spec = SPEC.replace("values = [0.1, 0.2]", f"file = 'y.csv', time_column = 'day', columns = 'y'{keys}")
    rows = "site,day,y\na,2024-01-01,0.1\nb,2024-01-02,NA\nb,2024-01-03,0.2\n"
    (tmp_path / "y.csv").write_text(rows)
    run(spec=spec)
    more = "b,2024-01-04,0.3\na,2024-01-05,0.4\n"
    (tmp_path / "y.csv").write_text(rows + more)
    with pytest.raises(
        SweepError, match=r"(?s)sweep: the data have 2 more rows, added at their end\..*--overwrite"
    ):
        run(spec=spec)
    (tmp_path / "y.csv").write_text(rows.replace("0.1", "0.15") + more)
    with pytest.raises(SweepError, match=r"ha(s|ve) changed"):
        run(spec=spec)

"""The commands as a newcomer meets them, each in a process of its own."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

from bips_core.laws import LAWS
from bips_core.models import MODELS
from sweeps.catalogue import studies
from sweeps.cli import app


@pytest.fixture
def bips(tmp_path):
    def bips(*arguments, python=()):
        command = [sys.executable, *python, "-m", "sweeps", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert "Traceback" not in done.stderr
        return done

    return bips


def test_help_imports_nothing_heavy(bips):
    done = bips("--help", python=["-X", "importtime"])
    assert all(command in done.stdout for command in ("run", "status", "report", "advise", "list", "new"))
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "numba", "dask", "xarray", "pydantic"}


def test_list_names_every_study_model_and_law(bips):
    words = bips("list").stdout.replace(",", " ").split()
    assert {*studies(), *MODELS, *LAWS} <= set(words)


def test_copy_a_study_edit_it_and_run_it(bips, tmp_path):
    assert "bips run nile.toml" in bips("new", "nile").stdout
    spec = tmp_path / "nile.toml"
    text = spec.read_text()
    spec.write_text(
        f"replicas = 30\n{text[text.index('[model]') : text.index('[grid]')]}[grid]\nN = [50, 200, 800]"
    )

    again = bips("new", "nile")
    assert again.returncode == 2 and "already exists" in again.stderr and "replicas = 30" in spec.read_text()
    done = bips("run", "nile.toml", "--workers", "0")
    assert done.returncode == 0 and "nile.zarr: ran 90 replicas" in done.stdout and "-0.5" in done.stdout
    assert "100.0%" in next(
        line for line in bips("status", "nile.zarr").stdout.splitlines() if "done" in line
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nyle"], 'did you mean "nile"'),
        (["new", "nyle"], 'did you mean "nile"'),
        (["run", "nile", "--workers", "-1"], "workers"),
        (["run", "nile", "-o", "absent/folder/s.zarr", "--workers", "x"], "--workers"),
        (["status", "absent.zarr"], "no such store"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(bips, tmp_path, arguments, message):
    done = bips(*arguments)
    assert done.returncode and message in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [["run"], ["status"], ["report"], ["merge", "part.zarr"]])
def test_a_missing_argument_is_named(arguments):
    """Some releases of typer pass None for it under a newer click."""
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert "Missing" in result.output

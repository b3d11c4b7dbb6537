"""Each notebook runs from top to bottom in an empty folder."""

import sys
from importlib.resources import files
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(str(files("analysis"))) / "notebooks"


@pytest.mark.parametrize("name", ["1-first-sweep", "2-continuous-time-rates", "3-variances-and-laws"])
def test_notebook_runs_cleanly(name, tmp_path, monkeypatch):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    # This Python, whichever kernels the user has installed.
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    client.execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    text = "".join(
        output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs
    )
    assert "verdict" in text and "disagrees" not in text and "Warning" not in text
    assert any(
        '<progress value="1.000">' in output.get("data", {}).get("text/html", "") for output in outputs
    )

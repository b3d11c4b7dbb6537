"""Each notebook runs from top to bottom in an empty folder, and gives the outputs that it was saved with."""

import nbformat
import pytest

from scripts.manual.outputs import is_progress_bar, run_notebook, says_the_same
from scripts.manual.pages import NOTEBOOKS


def shown(cell):
    """A picture counts by its caption, which gives its size and its number of axes."""
    outputs = (output for output in cell.get("outputs", []) if not is_progress_bar(output))
    return "\n".join(output.get("text") or output["data"]["text/plain"] for output in outputs)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_runs_cleanly(name, tmp_path):
    saved, notebook = nbformat.read(NOTEBOOKS[name], as_version=4), run_notebook(NOTEBOOKS[name], tmp_path)
    for old, new in zip(saved.cells, notebook.cells, strict=True):
        is_timed = "advise(" in old.source
        assert says_the_same(shown(old), shown(new), is_timed), (
            f"run python -m scripts.manual {NOTEBOOKS[name]}"
        )

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    text = "".join(
        output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs
    )
    assert "verdict" in text and "disagrees" not in text and "Warning" not in text
    assert any(
        '<progress value="1.000">' in output.get("data", {}).get("text/html", "") for output in outputs
    )

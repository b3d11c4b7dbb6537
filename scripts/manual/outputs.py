"""Run the manual's examples and notebooks, and write their outputs into them.

A page's blocks run in order, in one process and an empty folder:

- A block whose first line is a comment that holds only a file's name is saved under that name. A spec that
  is saved and that no command names is given a dry run at the end.
- A `python` block is run. If a `text` block comes next, with nothing between them, it shows what was printed.
- In a `console` block, each line that starts with `$ bips` is run, and the other lines show what it printed.
  If the last of them is `...`, only that many lines are shown.
- A picture `figures/NAME` is the file NAME that the page's code saves.

Other blocks, such as `sh`, are not run. tests/test_docs.py checks that the outputs are still true.
"""

import contextlib
import importlib
import io
import math
import multiprocessing
import os
import re
import runpy
import shlex
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from scripts.manual.pages import DOCS, NOTEBOOKS, PAGES, ROOT

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FIGURE = re.compile(r"\]\((?:\.\./)*figures/([^)]+)\)")
TIMED = "<!-- depends on timings -->"  # before a block whose numbers and order differ from run to run

_FILE_NAME = re.compile(r"# (\S+\.\w+)\n")
_NEXT_BLOCK = "\f"
_PROGRESS = re.compile(r"^\d+% in .*\n", re.MULTILINE)  # a terminal shows a bar in place of these lines
_NUMBER = re.compile(r"[-−]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")
_MACHINE = re.compile(  # sizes and durations, and the report's lines that rank by CPU time
    r"(under |about )?\d[\d,.]*\s+(CPU )?([mun]?s|min|h|[kMG]B)\b|--decide\s+\d+"
    r"|^(Cheapest|Methods) .*(\n +\S.*)*",
    re.MULTILINE,
)
_IMPORTS = [
    "analysis.plots",
    "analysis.report.terminal",
    "matplotlib.pyplot",
    "scipy.stats",
    "sweeps.running",
]


def run_page(text: str, folder: Path) -> str:
    """The page with fresh outputs. Each page is forked from one process, which has made the slow imports."""
    blocks = list(BLOCK.finditer(text))
    (folder / "page.py").write_text(_script([block.groups() for block in blocks]), "utf-8")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, *_IMPORTS])
    with ProcessPoolExecutor(1, context) as process:
        printed = process.submit(_run_script, folder).result().split(_NEXT_BLOCK)
    for k, block in reversed(list(enumerate(blocks))):
        before = blocks[k - 1]
        follows_code = (
            k and before[1] == "python" and text[before.end() : block.start()].strip() in ("", TIMED)
        )
        if block[1] == "console" or (block[1] == "text" and follows_code):
            lines = _PROGRESS.sub("", printed[k if block[1] == "console" else k - 1]).splitlines()
            text = (
                text[: block.start(2)]
                + "".join(f"{line.rstrip()}\n" for line in lines)
                + text[block.end(2) :]
            )
    return text


def stale_outputs(shown: str, fresh: str) -> list[tuple[str, str]]:
    """The blocks of a page that differ from those of a fresh run by more than a machine explains."""
    stale = []
    for old, new in zip(BLOCK.finditer(shown), BLOCK.finditer(fresh), strict=True):
        if not says_the_same(old[2], new[2], shown[: old.start()].rstrip().endswith(TIMED)):
            stale.append((old[2], new[2]))
    return stale


def says_the_same(shown: str, fresh: str, timed: bool = False) -> bool:
    """The same words, and numbers within 2%. If the output is `timed`, the same words in any order."""
    texts = [_MACHINE.sub("", text) for text in (shown, fresh)]
    words, fresh_words = (re.findall(r"[^\W\d]+", _NUMBER.sub(" ", text)) for text in texts)
    if timed:
        return set(words) == set(fresh_words)
    numbers, fresh_numbers = (
        [float(number.replace("−", "-").replace(",", "")) for number in _NUMBER.findall(text)]
        for text in texts
    )
    return (words, len(numbers)) == (fresh_words, len(fresh_numbers)) and all(
        math.isclose(old, new, rel_tol=0.02, abs_tol=1e-9)
        for old, new in zip(numbers, fresh_numbers, strict=True)
    )


def _script(blocks: list[tuple[Any, ...]]) -> str:
    lines, specs, commands = [f"import {__name__} as _manual"], [], []
    for language, code in blocks:
        if saved := _FILE_NAME.match(code):
            lines.append(f"_manual.save({saved[1]!r}, {code!r})")
            specs += [saved[1]] * (language == "toml" and "replicas" in tomllib.loads(code))
        elif language == "python":
            lines.append(code)
        elif language == "console":
            for command, output in re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", code, re.MULTILINE):
                shown = output.count("\n") - 1 if output.splitlines()[-1:] == ["..."] else None
                lines.append(f"_manual.bips({command!r}, {shown})")
                commands.append(command)
        elif language == "toml":
            tomllib.loads(code)
        lines.append(f"print(end={_NEXT_BLOCK!r})")
    unused = [spec for spec in specs if not any(spec in command for command in commands)]
    return "\n".join([*lines, *(f"_manual.bips('bips run {spec} --dry-run')" for spec in unused)])


def _run_script(folder: Path) -> str:
    import matplotlib

    os.chdir(folder)
    sys.path.insert(0, str(folder))
    os.environ.update(COLUMNS="92", SOURCE_DATE_EPOCH="0")  # and with a fixed salt, an SVG repeats itself
    matplotlib.use("agg")
    matplotlib.rcParams["svg.hashsalt"] = "bips"
    with _captured() as printed:
        runpy.run_path("page.py", run_name="__main__")
    return printed.getvalue()


def save(name: str, text: str) -> None:
    Path(name).write_text(text, "utf-8")
    importlib.invalidate_caches()


def bips(command: str, shown: int | None = None) -> None:
    """Run a command in this process, and print it with the first `shown` lines of its output."""
    from sweeps.cli import app

    program, *arguments = shlex.split(command, comments=True)
    with _captured() as printed:
        if program != "bips" or app(arguments, prog_name="bips", standalone_mode=False):
            raise RuntimeError(f"{command} is not a command of bips, or has failed:\n{printed.getvalue()}")
    lines = _PROGRESS.sub("", printed.getvalue()).splitlines()
    print(f"$ {command}", *(lines if shown is None else [*lines[:shown], "..."]), sep="\n")


@contextlib.contextmanager
def _captured() -> Iterator[io.StringIO]:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        yield printed


def run_notebook(path: Path, folder: Path) -> Any:
    """The notebook with fresh outputs, from this Python, whichever kernels the user has installed."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": folder}}
    client = NotebookClient(notebook, timeout=600, resources=resources, record_timing=False)
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    client.execute(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})
    return notebook


def is_progress_bar(output: dict[str, Any]) -> bool:
    return "<progress" in output.get("data", {}).get("text/html", "")


def _update_page(page: Path, folder: Path) -> None:
    text = run_page(page.read_text("utf-8"), folder)
    page.write_text(text, "utf-8")
    for name in FIGURE.findall(text):
        if (folder / name).exists():  # or else another page draws it
            shutil.copy(folder / name, DOCS / "figures")


def _update_notebook(path: Path, folder: Path) -> None:
    import nbformat

    notebook = run_notebook(path, folder)
    notebook.metadata.language_info = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
    nbformat.write(notebook, path)


def update(names: list[str]) -> None:
    """Rewrite the outputs of these pages and notebooks; with no names, of all that have any."""
    shows_outputs = re.compile(r"^```(console|text)$", re.MULTILINE)
    everything = [page for page in PAGES.values() if shows_outputs.search(page.read_text("utf-8"))]
    for path in [Path(name).resolve() for name in names] or [*everything, *NOTEBOOKS.values()]:
        print(path.relative_to(ROOT), flush=True)
        with tempfile.TemporaryDirectory() as folder:
            (_update_notebook if path.suffix == ".ipynb" else _update_page)(path, Path(folder))

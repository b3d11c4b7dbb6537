"""`bips report --latex`: what is set as mathematics, what is escaped, and that it all compiles."""

import re
import shutil
import subprocess

import pytest
import xarray as xr

from analysis.report import latex, latex_text
from analysis.report.sheets import Line, Sheet
from analysis.report.summary import Summary

HOSTILE = [r"a_b%c&d#e\input{f}^~$", "[1]*", "σ²é<ß>|Ж中😀", '--"`x', "\\\\ }{ \x07"]


@pytest.mark.parametrize(
    ("rule", "due"),
    [
        ("N^1/2", "N^{1/2}"),
        ("2 * N ** (1/3)", r"2\,N^{1/3}"),
        ("0.25*M", r"0.25\,M"),
        ("N^(-0.2)/4", "N^{-0.2}/4"),
        ("log(N)^2", r"(\log N)^{2}"),
        ("1e-3*sqrt(N)", r"1 \times 10^{-3}\,\sqrt{N}"),
        ("-1.5e-05", r"-1.5 \times 10^{-5}"),
    ],
)
def test_a_rule_or_a_number_is_mathematics(rule, due):
    assert latex_text.label("M", rule) == f"${due}$"


def test_sentences_and_names():
    said = latex_text.prose("x_1^2, M = N^1/3, NO_N = -2, day = 2020-01-05")
    assert said == r"x\_1$^{2}$, $M$ = $N^{1/3}$, NO\_N = $-2$, day = 2020-01-05"
    assert latex_text.label("series", "N^1/2") == r"N\textasciicircum{}1/2"
    assert latex_text.number("-1,200.5 to inf") == r"$-1{,}200.5$ to $\infty$"
    assert latex_text.escaped("é_σ中") == r"\'{e}\_$\sigma$\bipscharacter{4E2D}"


def test_a_long_table_keeps_every_row_and_a_wide_one_every_label():
    dims = ["first_" * 8, "second" * 8, "N"]
    lines = [
        Line([f"a{k // 20}", f"b{k // 5}", str(k)], [f"{k}.5"], "agrees", f"why {k % 3}") for k in range(100)
    ]
    text = latex.document([("s.zarr", {"long": Sheet("Long", "", dims, ["value"], lines)}, [])])
    rows = re.findall(r"b(\d+) & \$(\d+)\$ & \$(\d+)\.5\$ & agrees", text)
    assert rows == [(str(k // 5), str(k), str(k)) for k in range(100)]
    assert all(f"= a{k}}}" in text for k in range(5))
    assert text.count(r"\label{tab:s-long}") == 1 and text.count("continued") >= 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("in_a_paper", [False, True])
def test_hostile_names_compile_and_fit_the_page(synthetic, tmp_path, in_a_paper):
    ds = synthetic(replicas=20).assign_coords(statistic=HOSTILE[:2])
    ds = xr.concat([ds] * len(HOSTILE), xr.DataArray(HOSTILE, dims="w_%"))
    text = latex.of_sweeps([Summary(ds, name) for name in HOSTILE[:2]])
    assert text.isascii() and r"a\_b\%c\&d\#e\textbackslash{}input\{f\}" in text
    (tmp_path / "tables.tex").write_text(text)
    paper = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{tables}"
    (tmp_path / "paper.tex").write_text(paper + r"\typeout{goes on}\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper" if in_a_paper else "tables"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout[-2000:]
    assert (
        not re.search("Overfull|too large|multiply", run.stdout) and ("goes on" in run.stdout) == in_a_paper
    )

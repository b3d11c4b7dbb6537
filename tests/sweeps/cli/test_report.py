"""`bips report` and `bips advise` on a real store."""

import csv
import io
import json
import re
import shutil

import pytest
import typer
import zarr
from typer.testing import CliRunner

import analysis
import sweeps
from sweeps.cli import report
from sweeps.errors import InputError


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    model = {
        "initial": [0.5, 0.5],
        "transition": [[0.9, 0.1], [0.2, 0.8]],
        "emission": [[0.7, 0.3], [0.2, 0.8]],
    }
    spec = {
        "replicas": 200,
        "model": {"name": "finite_state", **model},
        "data": {"values": [0, 1, 1, 0]},
        "grid": {"N": [50, 200], "law": ["multinomial", "systematic"]},
    }
    path = tmp_path_factory.mktemp("report") / "two.zarr"
    sweeps.run(spec, path, workers=0)
    return path


def bips(*arguments):
    app = typer.Typer()
    app.command()(report.report)
    app.command()(report.advise)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_json_of_two_stores_one_half_finished(store, tmp_path):
    half = shutil.copytree(store, tmp_path / "half.zarr")
    zarr.open_array(half / "status")[..., 100:] = 0
    result = bips("report", store, half, "--json")
    found = json.loads(result.stdout, parse_constant=pytest.fail)["checks"]
    whole = [check["measured"] for check in found if check["store"] == str(store)]
    assert whole == [check.measured for check in analysis.checks(sweeps.open(store))]
    assert len(found) > len(whole) > 0
    assert "half.zarr: 400 of 800 replicas (50%) are still missing" in result.stderr


def test_page_replaces_a_page_and_leaves_stdout_to_the_numbers(store, tmp_path):
    page = tmp_path / "page.html"
    page.write_text("<!doctype html>old")
    result = bips("report", store, "-o", page, "--csv")
    assert {row["store"] for row in csv.DictReader(io.StringIO(result.stdout))} == {str(store)}
    assert page.read_text("utf-8").count("<img") >= 8
    assert list(tmp_path.iterdir()) == [page]


def test_page_never_replaces_a_store_or_an_input(store, tmp_path):
    data = tmp_path / "data.csv"
    data.write_text("y\n1\n")
    (tmp_path / "link.html").symlink_to(data)
    inside = (store, store / "zarr.json", store / "status" / "a.html")
    for output in (
        *inside,
        data,
        tmp_path,
        *(tmp_path / name for name in ("link.html", "a.pdf", "no/a.html")),
    ):
        with pytest.raises(InputError, match="another name"):
            bips("report", store, "-o", output)
    assert data.read_text() == "y\n1\n"


def test_damaged_chunk_is_an_error_that_names_the_cure(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    next(path for path in (copy / "estimate").rglob("c*") if path.is_file()).write_bytes(b"torn")
    with pytest.raises(InputError, match=r"copy\.zarr: .*--verify"):
        bips("report", copy)


def test_advice_in_each_form(store):
    best = analysis.advise(sweeps.open(store), rmse=0.01, time=2).iloc[0]
    arguments = ("advise", store, "--rmse", 0.01, "--time", 2)
    assert f"{best.N:,}*" in (text := bips(*arguments).stdout) and "Extrapolated" in text
    assert json.loads(bips(*arguments, "--json").stdout)["advice"][0]["N"] == best.N
    assert next(csv.DictReader(io.StringIO(bips(*arguments, "--csv").stdout)))["N"] == str(best.N)


def test_unreachable_advice_is_null_in_json(store):
    advice = json.loads(bips("advise", store, "--rmse", 1e-9, "--json").stdout)["advice"]
    assert advice[0]["N"] is None and "out of reach" in advice[0]["note"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["advise"], "one target"),
        (["advise", "--loglik-variance", "-1"], "--loglik-variance must be a positive"),
        (["advise", "--rmse", "1", "--time", "99"], "output times"),
        (["report", "--json", "--csv"], "not both"),
    ],
)
def test_bad_options(store, arguments, message):
    with pytest.raises(InputError, match=message):
        bips(*arguments, store)


def test_a_store_that_has_grown_reports_what_a_fresh_one_would(tmp_path):
    spec = {"model": {"name": "local_level"}, "data": {"steps": 6}, "output": {"clouds": [0]}}

    def run(name, replicas, N, law):
        grid = {"N": N, "law": law}
        return sweeps.run(spec | {"replicas": replicas, "grid": grid}, tmp_path / name, workers=0)

    run("grown.zarr", 60, [400, 100], "multinomial")
    grown = run("grown.zarr", 80, [200, 50, 400], "bernoulli")
    assert grown.N.values.tolist() == [400, 100, 200, 50]
    for fresh in (
        run("a.zarr", 60, [100, 400], "multinomial"),
        run("b.zarr", 80, [50, 200, 400], "bernoulli"),
    ):
        same = grown.sel(law=fresh.law)
        for table in (analysis.rates, analysis.clt):
            found, expected = (table(ds)[["measured", "low", "high"]].dropna() for ds in (same, fresh))
            assert len(expected) and found.to_numpy() == pytest.approx(expected.to_numpy())
        assert analysis.advise(same, rmse=0.1).N[0] == analysis.advise(fresh, rmse=0.1).N[0]

    text = bips("report", tmp_path / "grown.zarr", "--all", "-o", tmp_path / "grown.html").stdout
    assert "280 of 640 replicas (44%) are still missing" in text
    sizes = re.findall(r"bernoulli +(\d+) ", text[text.index("N times the variance, against") :])
    assert sizes[:4] == ["50", "100", "200", "400"]
    assert (tmp_path / "grown.html").read_text("utf-8").count("<img") == 12


def test_latex_is_printed_or_replaces_only_its_own_file(store, tmp_path):
    text, tables = bips("report", store, "--latex").stdout, tmp_path / "tables.tex"
    rate = next(check for check in analysis.checks(sweeps.open(store)) if check.name == "rate")
    assert r"\label{tab:two-rate}" in text and f"${rate.measured:.3f}$" in text
    for _ in range(2):
        assert not bips("report", store, "--latex", "-o", tables).stdout and tables.read_text() == text
    tables.write_text("my paper")
    with pytest.raises(InputError, match="left alone"):
        bips("report", store, "--latex", "-o", tables)
    with pytest.raises(InputError, match="not both"):
        bips("report", store, "--latex", "--csv")
    assert tables.read_text() == "my paper"

"""The report on a terminal, as a page, as JSON and as CSV."""

import base64
import csv
import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from rich.console import Console

from analysis import advise, checks
from analysis.report import export, terminal
from analysis.report.page import render_page
from analysis.report.summary import Summary
from analysis.text import measurement

MARKUP = "[/b]<script>$^$\x1b[2J"


def print_all(summary, console):
    terminal.print_report(summary, console, everything=True)


def printed(show, ds, name="a.zarr"):
    console = Console(file=io.StringIO(), width=80)
    show(Summary(ds, name), console)
    return console.file.getvalue()


@pytest.fixture
def damaged(synthetic):
    ds = synthetic(replicas=100)
    ds["status"][0, 0, 0, 0, :10] = [2] * 5 + [3] * 3 + [4] * 2
    ds["status"][2] = 0
    return ds


@pytest.mark.parametrize(
    ("options", "headline"),
    [
        ({"replicas": 5000}, r"Theory holds in all \d+ checks\."),
        ({"replicas": 5000, "inflation": 1.5}, r"The results disagree with theory in \d+ of"),
        ({"replicas": 4}, r"The sweep cannot yet decide any"),
    ],
)
def test_headline(synthetic, options, headline):
    assert re.match(headline, Summary(synthetic(**options)).headline)


@pytest.mark.parametrize("show", [terminal.print_report, terminal.print_closing])
def test_every_replica_is_accounted_for(damaged, show):
    text = " ".join(printed(show, damaged).split())
    for told in (
        "100 of 300 replicas (33%) are still missing",
        "(1.7%) died",
        "(1%) passed",
        "(0.67%) failed",
    ):
        assert told in text


def test_all_prints_every_verdict(synthetic):
    ds = synthetic(laws=("a", "b"))
    verdicts = re.findall(r"\d +(agrees|faster|disagrees|inconclusive)", printed(print_all, ds))
    assert sorted(verdicts) == sorted(check.verdict for check in checks(ds))


def test_closing_table_is_short_and_keeps_what_disagrees(synthetic):
    ds = synthetic(laws=[f"law{i}" for i in range(40)], replicas=300)
    ds["asymptotic_variance"][-1] *= 3
    text = printed(terminal.print_closing, ds)
    assert len(text.splitlines()) < 50 and "64 more rows; `bips report --all`" in text
    assert re.search(r"law39 .* 6 +disagrees", text)


def test_advice_keeps_its_order_when_the_labels_do_not_fit(synthetic):
    ds = synthetic(laws=("a" * 55, "b" * 55)).isel(period=[0, 0]).assign_coords(period=[1, 2])
    price = xr.DataArray([[1, 100], [10, 1000]], dims=("law", "period"))
    advice = advise(ds.assign(seconds=1e-6 * price * ds.N * ds.status), rmse=0.1)
    text = printed(lambda summary, console: terminal.print_advice(summary, advice, "it", console), ds)
    assert re.findall(r"law = (\w)\w+[:,]", text) == ["a", "b", "a", "b"]


def test_long_labels_never_cost_a_number(synthetic):
    ds = synthetic(laws=("a" * 55, "b" * 55))
    text = printed(print_all, ds)
    assert "…" not in text and max(map(len, text.splitlines())) <= 80
    assert all(measurement(c.measured, c.low, c.high)[1] in text for c in checks(ds))


@pytest.mark.parametrize("show", [terminal.print_report, terminal.print_closing])
def test_with_no_exact_answer_the_spread_is_shown(synthetic, show):
    ds = synthetic()[["estimate", "log_likelihood", "status"]]
    text = printed(show, ds)
    assert "[reference]" in text and f"{ds.estimate[0, ..., 0].std(ddof=1).item():.3f}" in text


def test_json_is_strict_and_csv_has_the_same_numbers(damaged):
    summaries = [Summary(damaged, "a.zarr")]
    found = json.loads(export.checks_json(summaries), parse_constant=pytest.fail)["checks"]
    measured = [None if np.isnan(check.measured) else check.measured for check in checks(damaged)]
    assert None in measured and [check["measured"] for check in found] == measured
    assert {"name", "where", "low", "high", "expected", "verdict"} < set(found[0])
    rows = csv.DictReader(io.StringIO(export.checks_csv(summaries)))
    assert [float(row["measured"]) if row["measured"] else None for row in rows] == measured


def test_text_is_no_formula_in_csv_and_no_markup_on_a_terminal(synthetic):
    ds = synthetic(laws=("=1+1", MARKUP))
    row = next(csv.DictReader(io.StringIO(export.checks_csv([Summary(ds, "@a")]))))
    assert (row["store"], row["law"], row["expected"]) == ("'@a", "'=1+1", "-0.5")
    text = printed(print_all, ds, MARKUP)
    assert r"[/b]<script>$^$\x1b[2J" in text and "\x1b" not in text


def test_page_is_self_contained_and_text_stays_text(damaged):
    ds = damaged.assign_coords(law=[MARKUP], statistic=["水位<b>", "y"])
    ds = ds.assign(seconds=1e-3 * ds.N * ds.status)
    ds.attrs = {
        "model": MARKUP,
        "spec": json.dumps({"model": MARKUP}),
        "failures": json.dumps([{"where": {"law": MARKUP}, "error": "oops " + MARKUP}]),
    }
    page = render_page([Summary(ds, MARKUP)])
    assert "<script" not in page and "\x1b" not in page and "oops [/b]&lt;script&gt;" in page
    assert page.index("<h1>") < page.index("are still missing") < page.index("<img")
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [base64.b64decode(link.split(",")[1]) for link in links if link.startswith("data:image/svg")]
    assert len(images) >= 4 and len(images) == sum(not link.startswith("#") for link in links)
    assert "水位<b>" in "".join(ElementTree.fromstring(images[0]).itertext())


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((-0.50123, -0.52, -0.48), ("-0.501", "-0.520 to -0.480")),
        ((17839.2, 15000.4, 21000), ("17,839", "15,000 to 21,000")),
        ((1.00002, 1.00001, 1.00003), ("1.00002", "1.00001 to 1.00003")),
        ((2e-7, 0, np.inf), ("2.00e-07", "0 to inf")),
        ((np.nan, np.nan, np.nan), ("-", "")),
    ],
)
def test_numbers_keep_the_digits_that_matter(numbers, shown):
    assert measurement(*numbers) == shown

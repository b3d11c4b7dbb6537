"""One HTML page that needs no other file, no network and no script."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from analysis.claims.verdicts import Check
from analysis.data.declarations import attribute
from analysis.report.answers import answers, supporting_sheets
from analysis.report.gallery import gallery
from analysis.report.sheets import check_sheet, finding_sheet
from analysis.report.summary import VERDICTS, Summary
from analysis.text import describe, label, printable

_MOST_LINES, _MOST_IN_ALL = 1000, 5000  # of one table, and of all the tables of checks: about 1.5 MB


def render_page(summaries: Sequence[Summary]) -> str:
    long = sum(len(group) > 100 for summary in summaries for group in summary.groups.values())
    most = max(min(_MOST_LINES, _MOST_IN_ALL // max(long, 1)), 100)
    return template("page.html").render(stores=[_store(summary) for summary in summaries], most=most)


def template(name: str) -> jinja2.Template:
    loader = jinja2.FunctionLoader(lambda file: files("analysis.report").joinpath(file).read_text("utf-8"))
    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True}
    return jinja2.Environment(loader=loader, autoescape=True, **options).get_template(name)


def _store(summary: Summary) -> dict[str, Any]:
    pictures, undrawn = gallery(summary)
    attrs, sweep = summary.ds.attrs, summary.sweep
    facts = {key: printable(attrs[key]) for key in ("model", "method", "measure") if key in attrs}
    facts["judged at time"] = label("time", summary.sweep.times[0])
    for dim, labels in (sweep.labels | sweep.parameters).items():
        facts[printable(dim)] = printable(", ".join(label(dim, value) for value in labels), 400)
    replicas = " to ".join(f"{count:,}" for count in dict.fromkeys(sweep.replica_range))
    facts |= {"records": f"{sweep.records:,}", "replicas of each": replicas}
    if summary.has_truth and "exact" in summary.ds:
        facts["exact answer"] = printable(summary.ds["exact"].attrs.get("method", "in the dataset"))
    return {
        "name": printable(summary.name),
        "summary": summary,
        "tally": _tally(summary.checks),
        "groups": [(name, check_sheet(group), _tally(group)) for name, group in summary.groups.items()],
        "answers": answers(summary),
        "findings": finding_sheet(summary.findings),
        "sheets": supporting_sheets(summary),
        "pictures": pictures,
        "undrawn": undrawn,
        "failures": [
            (describe(failure.get("where", {})), printable(failure.get("error", "")))
            for failure in attribute(summary.ds, "failures", [])
        ],
        "facts": facts,
        "records": {key: _pretty(attribute(summary.ds, key, {})) for key in ("spec", "runs") if key in attrs},
    }


def _tally(checks: Iterable[Check]) -> dict[str, int]:
    counts = Counter(check.verdict for check in checks)
    return {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]}


def _pretty(content: Any) -> str:
    """A line for each key of a spec, or for each run."""
    entries = content.items() if isinstance(content, dict) else enumerate(content, 1)
    return "\n".join(printable(f"{key}: {json.dumps(value, ensure_ascii=False)}") for key, value in entries)

"""One HTML page that needs no other file, no network and no script."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from analysis.report.gallery import gallery
from analysis.report.sheets import check_sheet, estimate_sheet
from analysis.report.summary import VERDICTS, Summary
from analysis.report.text import describe, label, printable
from analysis.verdicts import Check

_MOST_LINES = 1000


def render_page(summaries: Sequence[Summary]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files("analysis.report").joinpath("page.html").read_text("utf-8"))
    return template.render(stores=[_store(summary) for summary in summaries], most=_MOST_LINES)


def _store(summary: Summary) -> dict[str, Any]:
    pictures, undrawn = gallery(summary)
    estimates = [] if summary.has_truth and summary.checks else summary.estimates()
    attrs, grid = summary.ds.attrs, summary.grid
    facts = {key: printable(attrs[key]) for key in ("model", "method", "measure") if key in attrs}
    facts["judged at time"] = label("time", summary.view.times[0])
    for dim, labels in grid.labels.items():
        facts[printable(dim)] = printable(", ".join(label(dim, value) for value in labels), 400)
    facts |= {"records": f"{grid.records:,}", "replicas of each": f"{grid.replicas:,}"}
    if summary.has_truth and "exact" in summary.ds:
        facts["exact answer"] = printable(summary.ds["exact"].attrs.get("method", "in the dataset"))
    return {
        "name": printable(summary.name),
        "summary": summary,
        "tally": _tally(summary.checks),
        "groups": [(name, check_sheet(group), _tally(group)) for name, group in summary.groups.items()],
        "estimates": estimate_sheet(estimates, grid.records) if estimates else None,
        "pictures": pictures,
        "undrawn": undrawn,
        "failures": [
            (describe(failure.get("where", {})), printable(failure.get("error", "")))
            for failure in _parsed(attrs.get("failures", []))
        ],
        "facts": facts,
        "records": {key: _pretty(attrs[key]) for key in ("spec", "runs") if key in attrs},
    }


def _tally(checks: Iterable[Check]) -> dict[str, int]:
    counts = Counter(check.verdict for check in checks)
    return {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]}


def _parsed(attribute: Any) -> Any:
    return json.loads(attribute) if isinstance(attribute, str) else attribute


def _pretty(attribute: Any) -> str:
    """A line for each key of a spec, or for each run."""
    content = _parsed(attribute)
    entries = content.items() if isinstance(content, dict) else enumerate(content, 1)
    return "\n".join(printable(f"{key}: {json.dumps(value, ensure_ascii=False)}") for key, value in entries)

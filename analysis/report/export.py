"""The numbers for other programs."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from analysis.report.summary import Summary
from analysis.text import printable

_RESULTS = ("measured", "low", "high", "expected", "verdict", "note", "warning")


def checks_json(summaries: Sequence[Summary]) -> str:
    checks = [asdict(check) | {"store": summary.name} for summary in summaries for check in summary.checks]
    findings = [
        asdict(found) | {"store": summary.name} for summary in summaries for found in summary.findings
    ]
    return to_json({"checks": checks, "findings": findings})


def checks_csv(summaries: Sequence[Summary]) -> str:
    """A column for each label. One that has the name of another column becomes `model_<name>`."""
    found = [(summary.name, check) for summary in summaries for check in summary.checks]
    dims = dict.fromkeys(dim for _, check in found for dim in check.where)
    names = [f"model_{dim}" if dim in ("store", "name", *_RESULTS) else dim for dim in dims]
    rows = (
        [store, check.name, *map(check.where.get, dims), *(getattr(check, result) for result in _RESULTS)]
        for store, check in found
    )
    return to_csv(["store", "name", *names, *_RESULTS], rows)


def to_json(content: Any) -> str:
    """Strict JSON, which has no NaN or infinity: both become null."""
    return json.dumps(_finite(content), allow_nan=False, indent=1) + "\n"


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()


def _finite(content: Any) -> Any:
    if isinstance(content, Mapping):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    text = printable(value, len(value))
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

"""Checks as tidy tables."""

from collections.abc import Iterable, Sequence
from html import escape
from textwrap import fill

import pandas as pd

from analysis.claims.verdicts import Row
from analysis.data.status_counts import LOSSES

_RESULTS = ("measured", "low", "high", "expected", "verdict")
_MOST_NOTES = 10


class Table(pd.DataFrame):
    """A DataFrame like any other, but for how it prints: the verdict first, and notes underneath."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        shown, footer = self._shown()
        if not footer:
            return repr(shown)
        rows = {key: pd.get_option(f"display.{key}") for key in ("max_rows", "min_rows")}
        body = shown.to_string(float_format=_digits, line_width=pd.get_option("display.width") + 20, **rows)
        return "\n".join([body, *(fill(line, 100) for line in footer)])

    def _repr_html_(self) -> str:
        shown, footer = self._shown()
        notes = "".join(f"<div><small>{escape(line)}</small></div>" for line in footer)
        with pd.option_context("display.float_format", _digits, "display.notebook_repr_html", True):
            return shown._repr_html_() + notes

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        shown = pd.DataFrame(self).copy()
        if self.empty or not self.columns.is_unique or not {*_RESULTS, "note"} <= set(self.columns):
            return shown, []
        texts = [name for name in ("warning", "note") if name in shown]
        notes = list(dict.fromkeys(filter(None, shown["note"].fillna(""))))
        others = [name for name in shown if name not in (*_RESULTS, *texts)]
        same = [name for name in others if shown[name].astype(str).nunique() == 1]
        common = {name: shown[name].iloc[0] for name in same if name not in LOSSES or shown[name].iloc[0]}
        marks = shown["note"].map({note: f"[{k}]" for k, note in enumerate(notes, 1)}).fillna("")
        shown = shown.drop(columns=[*same, *texts])  # a warning is in the note too
        shown.insert(0, "verdict", shown.pop("verdict"))
        footer = ["low to high is the 95% interval of measured; expected is theory's value."]
        if common:
            footer.append(
                f"In every row: {', '.join(f'{name} = {value}' for name, value in common.items())}."
            )
        footer += [f"[{k}] {note}" for k, note in enumerate(notes[:_MOST_NOTES], 1)]
        footer += ["The column `note` has the others."] * (len(notes) > _MOST_NOTES)
        return shown.assign(note=marks) if notes else shown, footer


def _digits(value: float) -> str:
    return f"{value:.5g}"


def table(rows: Iterable[Row], dims: Sequence[str], more: Sequence[str]) -> pd.DataFrame:
    """A model parameter that has the name of another column becomes `model_<name>`."""
    columns = ["statistic", "time", *_RESULTS, *more, *LOSSES, "note", "warning"]
    records = [
        (
            *(row.check.where.get(dim) for dim in (*dims, "statistic")),
            row.time,
            *(getattr(row.check, name) for name in _RESULTS),
            *row.columns,
            *row.status_counts.lost.values(),
            row.check.note,
            row.check.warning,
        )
        for row in rows
    ]
    return Table(records, columns=[f"model_{d}" if d in columns else d for d in dims] + columns)

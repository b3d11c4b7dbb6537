"""Describe in words which parameters have the highest likelihood, and how sure that is."""

import numpy as np
import pandas as pd

from analysis.data.likelihood_test import MISSTATED
from analysis.estimates.likelihood import unmeasured_mesh
from analysis.estimates.surface import Surface
from analysis.text import counted, describe, figure, listed, printable, some_of


def ranking_headline(points: Surface) -> str:
    results = points.results
    best = results.value.idxmax()
    rivals, is_sure = results.near & ~results.best, _is_reliable(results)
    if np.isinf(results.mesh_error[best]):
        return "The points are not ranked, since the bias that the mesh leaves in the likelihood is unknown."
    if not results.near[best]:
        return f"The mesh's bias misplaces the best point; {_without_mesh(points)}."
    if not results.best.any():
        return f"The mesh's bias leaves {results.near.sum():,} points that may have the highest likelihood."
    sure, unsure = int((rivals & is_sure).sum()), int((rivals & ~is_sure).sum())
    parts = [
        f"The likelihood is highest at {describe(points.place(best))}",
        f"{counted(sure, 'other point')} cannot be told from it" * (sure > 0),
        f"{counted(unsure, 'unreliable point')} cannot be ruled out" * (unsure > 0),
    ]
    return "; ".join(filter(None, parts)) + "."


def best_point(points: Surface | None) -> str:
    if points is None or not points.names or points.results.empty:
        return ""
    if points.is_misstated:
        return f"None is named: {MISSTATED}."
    results = points.results.sort_values("value", ascending=False, kind="stable")
    if np.isinf(results.mesh_error.iloc[0]):
        sentences = [f"None is named: {unmeasured_mesh(points.mesh)}."]
    elif not results.best.any():
        known = results.mesh_error[np.isfinite(results.mesh_error) & (results.near | results.close)]
        bias = f"the mesh may bias the log-likelihood by {figure(known.max(), 2)}"
        here = "at this M" if points.mesh == "M" else "with these substeps"
        remedy = f"Raise {points.mesh}" + ", here or in the reference" * bool(
            points.truth != "exact" and results.exact.any()
        )
        sentences = [f"None is named, since {here} {bias}; {_without_mesh(points)}. {remedy}."]
    else:
        sentences = _ranked(points, results)
    if impossible := int((points.others.value == -np.inf).sum()):
        sentences.append(f"At {counted(impossible, 'point')}, left out of the table, the estimate is zero.")
    if unknown := int(points.others.value.isna().sum()):
        sentences.append(f"{unknown:,} of the points have no value yet.")
    return " ".join(sentences)


def _ranked(points: Surface, results: pd.DataFrame) -> list[str]:
    (best, *others), near = results.index, results[results.near].iloc[1:]
    sure = near[_is_reliable(near)]
    place = describe(points.place(best))
    sentences = [f"Of {len(points.cells):,} points, the likelihood is highest at {place}."]
    if len(sure):
        sentences.append(f"Monte Carlo error cannot tell it from {_places(points, sure)}.")
    if unsure := len(near) - len(sure):
        sentences.append(f"At {counted(unsure, 'other point')} the estimate is too unsure to rule it out.")
    if others and near.empty:
        gap = figure(results.value[best] - results.value[others[0]], 2)
        errors = "Monte Carlo error" + " and the mesh's bias" * bool(results.mesh_error.any())
        sentences.append(f"The next is lower by {gap} in the log, which is beyond {errors}.")
    if edges := [printable(name, 60) for name in points.names if _is_at_an_end(points.tried[name], best)]:
        sentences.append(f"It lies at the edge of the values tried for {listed(edges)}.")
    if results.exact.notna().all() and (truly := results.exact.idxmax()) != best:
        sentences.append(f"The {points.truth} value is highest at {describe(points.place(truly))}.")
    return sentences


def _is_reliable(results: pd.DataFrame) -> pd.Series:
    return np.isfinite(results.mesh_error) & (results.warning == "")


def _without_mesh(points: Surface) -> str:
    near = points.results[points.results.near].sort_values(["exact", "value"], ascending=False)
    verb = "may be" if len(near) > 1 else "is"
    return f"with no mesh the likelihood {verb} highest at {_places(points, near)}"


def _places(points: Surface, rows: pd.DataFrame) -> str:
    return some_of([describe(points.place(row)) for row in rows.index])


def _is_at_an_end(values: pd.Series, row: int) -> bool:
    return values.dtype.kind in "iuf" and values.nunique() > 2 and values[row] in (values.min(), values.max())

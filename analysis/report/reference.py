"""Describe in words where the reference is too unreliable to measure against, and what to do."""

import re

import numpy as np

from analysis.data.arrays import Array, broadcast
from analysis.data.reference import fitness, has_reference, is_from_earlier_release, reference_size
from analysis.data.sweep import Sweep
from analysis.text import figure, printable


@np.errstate(all="ignore")
def reference_faults(sweep: Sweep) -> str:
    """At the sweep's time, and only where there is no exact answer; empty if it has none."""
    if not has_reference(sweep):
        return ""
    exact, value, mesh = (
        sweep.joined(f"{name}{part}", f"{name}_log_likelihood{part}", lambda same: same)
        for name, part in (("exact", ""), ("reference", ""), ("reference", "_mesh_error"))
    )
    needed, found = np.isnan(exact) & np.isfinite(value), fitness(sweep)
    methods = sweep.ds["reference"].attrs.get("method", "") if sweep.has("reference") else ""
    rejections = re.findall(r"; (mutation = .*?)(?=; mutation = |$)", methods, re.MULTILINE)
    sentences = [f"In the reference, {printable(words)}." for words in dict.fromkeys(rejections)]
    N = reference_size(sweep, "N")
    if (unfit := needed & found.collapsed).any():
        least = figure(float(found.ess.where(unfit).min()), 2)
        can_guide = sweep.rows_are_steps and not sweep.mesh and "mutation" not in methods
        remedy = "Raise its N" + ", or give the model a `propose` method" * can_guide
        why = f"its effective sample size has fallen to {least} of {N:,}"
        sentences.append(_unfit(sweep, unfit, needed, why, remedy))
    if (unfit := needed & found.uneven & ~found.collapsed).any():
        variance = float(found.variance.where(unfit).max())
        why = f"a few of its runs carry the likelihood, whose log has a variance of {figure(variance, 2)}"
        enough = float(f"{max(10 * variance, 2) * N:.1g}")  # for a variance of 0.1
        sentences.append(_unfit(sweep, unfit, needed, why, f"Raise its N to {enough:,.0f} or more"))
    if (unfit := needed & np.isinf(mesh)).any():
        why = "the runs on a coarser mesh, which measure the error of its own, have failed"
        sentences.append(_unfit(sweep, unfit, needed, why, "Raise its M"))
    if (needed & is_from_earlier_release(sweep)).any() and N:
        sentences.append(
            "The reference was made by an earlier release, which did not test it for collapse and could"
            " understate its mesh's error. Raise its replicas by one to make it again."
        )
    return " ".join(sentences)


def _unfit(sweep: Sweep, unfit: Array, needed: Array, why: str, remedy: str) -> str:
    parts = {"the estimates": ~sweep.is_likelihood, "the likelihood": sweep.is_likelihood}
    what = " and ".join(name for name, part in parts.items() if (unfit & part).any())
    count, total = (
        int(broadcast(each, needed.sizes).any(["time", "statistic"]).sum()) for each in (unfit, needed)
    )
    where = f" in {count:,} of {total:,} cases (a case is one model on one record)" * (total > 1)
    return (
        f"The reference is unfit for {what}{where}, so nothing is judged against it there: {why}. {remedy}."
    )

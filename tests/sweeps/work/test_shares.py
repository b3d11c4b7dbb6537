"""Shares cover a sweep once, at about equal cost, however wrong the guesses."""

from dataclasses import replace

import numpy as np
import pytest

from sweeps.running import load
from sweeps.store.layout import lay_out
from sweeps.work.plan import Plan, PlannedProduct
from sweeps.work.shares import Share

LAWS = ["systematic", "multinomial"]
SPECS = {
    "many replicas": {"replicas": 3000, "grid": {"N": [100, 1000, 30_000], "law": LAWS}},
    "many records": {
        "replicas": 3,
        "data": {"steps": 50, "records": 300},
        "grid": {"N": [50, 900], "law": LAWS},
    },
    "many cells": {
        "replicas": 1,
        "grid": {"N": 100, "law": LAWS, "model": {"rho": np.linspace(0, 0.9, 700)}},
    },
    "a dear reference": {"replicas": 4000, "grid": {"N": 1000}, "reference": {"N": 50_000, "replicas": 10}},
}


def shares(spec, count):
    base = {"model": {"name": "stochastic_volatility"}, "data": {"steps": 50}, "output": {"times": "last"}}
    sweep, _ = load(base | spec, "unused")
    layout = lay_out(sweep, None)
    parts = {
        p.name: PlannedProduct(sweep, p, layout.axes, np.zeros(layout.arrays[p.status].shape, np.int8))
        for p in sweep.products
    }
    found = [Share(replace(sweep, part=(k, count)), parts) for k in range(1, count + 1)]
    return [{name: share.of(name) for name in parts} for share in found]


@pytest.mark.parametrize("name", SPECS)
def test_each_result_falls_to_one_part_and_the_parts_cost_alike(name):
    found = shares(SPECS[name], 4)
    for product in found[0].keys() - {"records"}:
        assert (sum(share[product].status == 0 for share in found) == 1).all()
    costs = []
    for share in found:
        jobs = [stretch.job for stretch in Plan([p for n, p in share.items() if n != "records"]).stretches()]
        assert {job.record for job in jobs} == set(np.flatnonzero(share["records"].status == 0))
        dear = [job for job in jobs if job.product == "replicas" and job.cell.settings.law == "multinomial"]
        costs.append(sum(job.work for job in jobs) + 4 * sum(job.work for job in dear))
    assert max(costs) < 1.1 * np.mean(costs)


def test_a_long_series_counts_for_more_than_a_short_one(tmp_path):
    steps = {"a": 300, "b": 10, "c": 10, "d": 40}
    rows = [f"{site},{day},0.5" for site, count in steps.items() for day in range(count)]
    (tmp_path / "sites.csv").write_text("\n".join(["site,day,y", *rows]))
    data = {"file": str(tmp_path / "sites.csv"), "time_column": "day", "record_column": "site"}
    found = shares({"replicas": 800, "data": data, "grid": {"N": 1000}, "output": {"theory": False}}, 4)
    costs = [(share["replicas"].status == 0).sum(axis=-1).ravel() @ list(steps.values()) for share in found]
    assert max(costs) < 1.1 * np.mean(costs)


def test_no_block_is_cut_and_parts_may_outnumber_them():
    found = [share["replicas"] for share in shares({"replicas": 70, "grid": {"N": 1000}}, 9)]
    block = found[0].block(found[0].cell((0,) * len(found[0].axes)))
    owner = sum(k * (part.status == 0) for k, part in enumerate(found)).ravel()
    assert np.flatnonzero(np.diff(owner, prepend=-1)).tolist() == list(range(0, 70, block))

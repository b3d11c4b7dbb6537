import json

import numpy as np
import pytest

import analysis
import sweeps


def test_a_law_is_what_the_dataset_declares(synthetic, named):
    ds = synthetic(N=[400], laws=["mine", "poisson"]).assign_coords(step=("time", [8]))
    assert [(c.where["law"], c.expected) for c in named(ds, "population_bound")] == [("poisson", 8)]
    mine = {"population": "random", "can_die_out": False, "offspring_variance": 0.5, "attains_bound": False}
    ds.attrs["declarations"] = json.dumps({"laws": {"mine": mine}})
    assert [(c.where["law"], c.expected) for c in named(ds, "population_bound")] == [("mine", 4)]


def test_an_option_that_is_no_axis_has_the_declared_default(synthetic):
    ds = synthetic().assign_attrs(declarations=json.dumps({"defaults": {"bandwidth": 0.1}}))
    assert analysis.rates(ds).note.str.contains("does not shrink").all()


def test_statuses_are_read_from_their_flags(synthetic):
    ds = synthetic(replicas=50)
    ds["status"][..., :10] = 7
    ds.status.attrs = {
        "flag_values": np.array([7, 1, 2, 3, 4]),
        "flag_meanings": "pending done died_out passed_cap failed",
    }
    assert analysis.clt(ds).loc[0, ["replicas", "pending"]].tolist() == [40, 10]


@pytest.mark.parametrize(
    ("attrs", "verdict"),
    [
        ({"model": "mine.py:Herd", "declarations": json.dumps({"mean_field": True})}, "inconclusive"),
        ({"model": "mean_field.py:Lone", "declarations": json.dumps({"mean_field": False})}, "disagrees"),
        ({"model": "linear_mean_field"}, "inconclusive"),
    ],
)
def test_only_a_declared_mean_field_may_bias_the_likelihood(synthetic, named, attrs, verdict):
    ds = synthetic(N=[10], replicas=20_000).assign_attrs(attrs)
    ds["log_likelihood"] += 0.08
    assert [c.verdict for c in named(ds, "unbiased_likelihood")] == [verdict]


def test_a_store_declares_a_users_mean_field(tmp_path):
    class_of = {True: "Herd", False: "Lone"}
    (tmp_path / "m.py").write_text(
        "from bips_core import MODELS\n"
        "class Herd(MODELS['linear_mean_field']): pass\n"
        "class Lone(MODELS['local_level']): pass\n"
    )
    for has_field, name in class_of.items():
        spec = {"replicas": 1, "model": {"name": f"{tmp_path}/m.py:{name}"}, "data": {"values": [0]}}
        ds = sweeps.run(spec | {"grid": {"N": 2}}, tmp_path / name, workers=0, progress=False)
        assert json.loads(ds.attrs["declarations"])["mean_field"] is has_field

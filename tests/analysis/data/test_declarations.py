import json

import numpy as np

import analysis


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

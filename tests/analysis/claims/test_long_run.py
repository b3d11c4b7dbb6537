import pytest


def started_wrong(synthetic, particles, filters):
    """The exact filters forget by a factor `filters` a step, and the particles by `particles`."""
    ds = synthetic(times=10).assign_coords(start="wrong")
    ds["estimate"] += particles**ds.time
    ds["exact_from_start"] = ds.exact + filters**ds.time
    return ds.assign(start_distance=0.9 * filters**ds.time, stability_bound=0.7**ds.time)


@pytest.mark.parametrize(("filters", "verdict"), [(0.5, "faster"), (0.8, "disagrees")])
def test_stability(synthetic, named, filters, verdict):
    assert [c.verdict for c in named(started_wrong(synthetic, filters, filters), "stability")] == [verdict]


@pytest.mark.parametrize(("particles", "verdict"), [(0.6, "agrees"), (0.9, "disagrees")])
def test_particles_forget_as_the_filter_does(synthetic, named, particles, verdict):
    found = named(started_wrong(synthetic, particles, 0.6), "forgetting")
    assert [(c.where["time"], c.verdict) for c in found] == [(2, verdict), (9, verdict)]


def test_errors_that_add_up_disagree_only_if_the_filter_forgets(synthetic, named):
    ds = synthetic([400], times=80, replicas=200)
    assert named(ds, "uniform_in_time")[0].verdict == "agrees"
    ds["estimate"] = ds.exact + (ds.estimate - ds.exact).cumsum("time").assign_coords(time=ds.time)
    (check,) = named(ds, "uniform_in_time")
    assert check.verdict == "disagrees" and check.low < 1 < check.high
    assert "not known to" in named(ds.drop_vars("asymptotic_variance"), "uniform_in_time")[0].note
    ds["asymptotic_variance"] *= 1 + ds.time
    assert "exact variance grows too" in named(ds, "uniform_in_time")[0].note

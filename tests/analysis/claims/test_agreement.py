"""Settings check each other, and nothing recommends the one that is wrong."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import analysis
import sweeps
from analysis.claims import rows_of
from analysis.claims.accusations import accusations
from analysis.claims.agreement import agreement, disagreements
from analysis.data.sweep import Sweep
from analysis.report.answers import answers
from analysis.report.summary import Summary
from bips_core import Model

THEORY = ["exact", "exact_log_likelihood", "asymptotic_variance", "asymptotic_variance_log_likelihood"]
Y = [0.4, 1.1, 0.2, -0.9, -1.3, 0.1, 0.8, 1.5]


def log_normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Swing(Model):
    """Two dimensions and nonlinear, so it has no exact answer. `weight` is 1 for a correct proposal."""

    weight: float = 1.0

    def initial(self, rng, n):
        return rng.standard_normal((n, 2))

    def mean(self, x):
        return np.stack([0.7 * x[:, 0] + np.sin(x[:, 1]), 0.6 * x[:, 1] - 0.4 * np.tanh(x[:, 0])], axis=1)

    def transition(self, rng, t, x):
        return self.mean(x) + 0.6 * rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return log_normal(y, x[:, 0], 0.6)

    def propose(self, rng, t, x, y):
        mean, z = self.mean(x), self.transition(rng, t, x)
        centre, sd = (mean[:, 0] + y) / 2, 0.6 / np.sqrt(2)
        z[:, 0] = rng.normal(centre, sd)
        return z, self.weight * (log_normal(z[:, 0], mean[:, 0], 0.6) - log_normal(z[:, 0], centre, sd))


def spec(model, y=Y, /, **grid):
    grid = {"N": [100, 400], "mutation": ["guided", "plain"]} | grid
    return {"replicas": 100, "model": model, "data": {"values": y}, "grid": grid}


def run(spec, folder):
    return sweeps.run(spec, folder / "s.zarr", workers=0, progress=False).load()


def verdicts(ds, **where):
    found = [c for c in analysis.checks(ds) if c.name == "agreement" and where.items() <= c.where.items()]
    return [check.verdict for check in found]


def accused(ds):
    sweep = Sweep(ds)
    return [sweep.where(cell) for cell in sweep.indices(accusations(sweep).accused, without="N")]


def test_a_forgotten_weight_is_told_first_and_recommended_nowhere(tmp_path):
    ds = run(spec(Swing(weight=0.0)), tmp_path)
    assert verdicts(ds, mutation="guided", statistic="log_likelihood") == ["disagrees"] * 2
    assert "disagrees" not in verdicts(ds, mutation="plain")
    summary = Summary(ds)
    first, *others = answers(summary)
    said = {answer.topic: answer.text for answer in others}
    assert "contradict each other" in summary.headline and "Problems" not in said
    assert "The odd one is mutation = guided" in first.text and "`propose`" in first.text
    assert "mutation = plain is best" in said["Cheapest"] and "mutation = plain" in said["Likelihood"]
    for target in ({"rmse": 0.05}, {"loglik_variance": 0.05}):
        best, other = analysis.advise(ds, **target).itertuples()
        assert best.mutation == "plain" and best.N > 0
        assert np.isnan(other.seconds) and "not recommended" in other.note


def test_tune_confirms_the_bootstrap_filter_in_place_of_a_faulty_proposal():
    best, other = sweeps.tune(spec(Swing(weight=0.0)), rmse=0.05, workers=0, progress=False).itertuples()
    assert best.confirmed and best.mutation == "plain"
    assert not other.confirmed and "contradicts mutation = plain" in other.note


def test_tune_raises_the_bootstrap_filters_N_until_it_can_check_the_proposal():
    """At N = 8 the bootstrap filter is too noisy to contradict anything, and far too dear to be a rival."""
    faulty = spec(Swing(weight=0.0), Y * 3, N=8)
    table = sweeps.tune(faulty, loglik_variance=0.5, workers=0, progress=False)
    assert table[table.confirmed].mutation.tolist() == ["plain"]


def test_code_that_is_wrong_at_one_point_is_recommended_at_none(tmp_path):
    swept = spec(Swing(), model={"weight": [1.0, 0.0]})
    assert [place["mutation"] for place in accused(run(swept, tmp_path))] == ["guided"] * 2
    table = sweeps.tune(swept, loglik_variance=0.05, workers=0, progress=False)
    assert table[table.confirmed].mutation.tolist() == ["plain"] * 2


def test_correct_settings_agree_whatever_their_options(tmp_path):
    grid = {"law": ["systematic", "bernoulli"], "period": [1, 3, "never"], "N": [30, 300]}
    ds = run(spec(Swing(), **grid) | {"replicas": 300}, tmp_path)
    found = verdicts(ds)
    assert len(found) == 23 * 5 and "disagrees" not in found and found.count("agrees") > len(found) / 3
    assert not accused(ds)


def test_a_bootstrap_filter_that_collapses_does_not_accuse_a_correct_proposal(tmp_path):
    ds = run(spec(Swing(), [*Y[:4], 6.5, 4.0, 2.5]), tmp_path)
    gap = ds.log_likelihood.isel(time=-1).sel(N=400).mean("replica").diff("mutation").item()
    assert gap < -1 and "disagrees" not in verdicts(ds) and not accused(ds)
    assert "nothing checks your code for mutation = guided" in accusations(Sweep(ds)).caution({})


@dataclass(frozen=True)
class Heavy(Swing):
    """Its proposal's log-weights are too high by `excess`. After step 0 the sensor has this `sd`."""

    excess: float = 0.0
    sd: float = 0.6

    def log_likelihood(self, t, x, y):
        return log_normal(y, x[:, 0], self.sd if t else 0.6)

    def propose(self, rng, t, x, y):
        mean, z = self.mean(x), self.transition(rng, t, x)
        z[:, 0] = rng.normal(y, self.sd, len(x))
        return z, log_normal(z[:, 0], mean[:, 0], 0.6) - log_normal(z[:, 0], y, self.sd) + self.excess


def test_a_bootstrap_filter_that_could_not_see_a_fault_is_no_check_of_a_proposal(tmp_path):
    ds = run(spec(Heavy(excess=0.5, sd=0.002)), tmp_path)
    best = analysis.advise(ds, loglik_variance=0.05).iloc[0]
    assert best.mutation == "guided" and "run mutation = plain at a larger N" in best.note
    assert any("Nothing checks your code" in answer.text for answer in answers(Summary(ds)))


def test_a_proposal_that_the_reference_has_refuted_is_not_recommended(tmp_path):
    ds = run(spec(Heavy(excess=0.015), N=[10, 20]) | {"reference": {"N": 20_000}}, tmp_path)
    assert "disagrees" not in [check.verdict for check in analysis.checks(ds)]
    for part in (ds, ds.sel(mutation="guided")):
        advice = analysis.advise(part, loglik_variance=0.5).iloc[-1]
        assert "not recommended, since in the reference's runs it contradicts" in advice.note
    assert [place["mutation"] for place in accused(ds)] == ["guided"]


def test_a_fault_shows_before_an_outlier_hides_it(tmp_path):
    ds = run(spec(Swing(weight=0.0), [*Y, 9.0]), tmp_path)
    found = [c for c in analysis.checks(ds) if c.name == "agreement" and c.verdict == "disagrees"]
    assert found and all(check.where["time"] < len(Y) for check in found)
    assert [place["mutation"] for place in accused(ds)] == ["guided"]


@pytest.mark.parametrize(
    ("model", "data", "grid"),
    [
        ("local_level", {"values": Y[:2]}, {"start": [{"initial_mean": 2}, {"initial_mean": -2}]}),
        ("local_level", {"values": Y}, {"bandwidth": [0, 1, "N^-1/8"]}),
        ("local_level", {"values": Y}, {"model": {"state_variance": [0.1, 3]}}),
        (
            "kalman_bucy",
            {"horizon": 2.0, "resolution": 256},
            {"M": [2, 8, "N^1/2"], "scheme": ["euler", "heun"]},
        ),
    ],
)
def test_cells_with_different_limits_are_not_compared(model, data, grid, tmp_path):
    base = {"replicas": 200, "model": {"name": model}, "data": data, "output": {"theory": False}}
    ds = run(base | {"grid": {"N": [64, 256], **grid}}, tmp_path)
    found = verdicts(ds)
    assert found and "disagrees" not in found
    # They do differ: taken for laws, the same cells contradict each other.
    dim = next(iter(grid.get("model", grid)))
    posed = ds.isel({"law": 0, "scheme": 0}, drop=True, missing_dims="ignore").drop_attrs()
    posed = posed.drop_vars(f"{dim}_value", errors="ignore").rename({dim: "law"})
    assert "disagrees" in verdicts(posed.assign_coords(law=list("abc")[: ds.sizes[dim]]))


def shifted(ds, law, by=1.0):
    return ds.assign(log_likelihood=ds.log_likelihood + by * (ds.law == law))


@pytest.mark.parametrize("odd", "abc")
def test_among_equals_the_majority_decides_and_of_two_neither_is_trusted(synthetic, odd):
    ds = shifted(synthetic(laws=("a", "b", "c")).drop_vars(THEORY), odd)
    assert [place["law"] for place in accused(ds)] == [odd]
    two = ds.sel(law=[odd, "a" if odd != "a" else "b"])
    assert len(accused(two)) == 2 and "Nothing tells which" in answers(Summary(two))[0].text


@pytest.mark.parametrize("by", [0.0, 0.03, 0.1, 1.0])
def test_the_disagreements_alone_are_those_among_all_the_checks(synthetic, by):
    sweep = Sweep(shifted(synthetic(laws=("a", "b", "c")).drop_vars(THEORY), "b", by))
    due = [row.check for row in rows_of(sweep, (agreement,)) if row.check.verdict == "disagrees"]
    assert [row.check for row in rows_of(sweep, (disagreements,))] == due
    assert by == 0.03 or bool(due) == bool(by)


def test_an_exact_answer_outweighs_the_majority(synthetic):
    ds = shifted(shifted(synthetic(laws=("a", "b", "c")), "a"), "b")
    assert [place["law"] for place in accused(ds)] == ["a", "b"]


def test_a_users_method_is_the_odd_one_even_in_the_majority(synthetic):
    ds = shifted(synthetic(laws=("discrete", "mine", "yours")).drop_vars(THEORY), "discrete", -1.0)
    assert [place["method"] for place in accused(ds.rename(law="method"))] == ["mine", "yours"]


def test_a_likelihood_that_grows_with_N_is_caught_in_a_single_setting(synthetic):
    ds = synthetic().drop_vars(THEORY)
    assert len(accused(ds.assign(log_likelihood=ds.log_likelihood + np.log(ds.N)))) == 1


@pytest.mark.parametrize(("slope", "is_accused"), [(-0.8, False), (-0.2, True)])
def test_only_an_error_that_falls_too_slowly_points_to_a_bias(synthetic, slope, is_accused):
    ds = synthetic().drop_vars("asymptotic_variance")
    ds["estimate"] = ds.exact + (ds.estimate - ds.exact) * (ds.N / ds.N.max()) ** (slope + 0.5)
    assert analysis.rates(ds, statistic="x").verdict.tolist() == ["disagrees"]
    assert bool(accused(ds)) == is_accused


def test_many_comparisons_of_few_replicas_accuse_nothing(synthetic):
    points = [synthetic(laws="abcd", replicas=20, seed=seed).drop_vars(THEORY) for seed in range(150)]
    found = verdicts(xr.concat(points, "point").assign_coords(point=range(150)))
    assert len(found) == 150 * 11 * 3 and "disagrees" not in found


def timid(rng, weights):
    """Biased, and less noisy than any fair law."""
    return np.diff(np.floor(np.cumsum(np.append(0, (weights + (weights > 0)) / 2)) + rng.random())).astype(
        int
    )


def test_a_law_that_is_known_to_be_biased_is_never_recommended(tmp_path):
    base = {"replicas": 30, "model": {"name": "local_level"}, "data": {"values": Y[:3]}}
    alone = base | {"grid": {"N": [50, 200], "law": timid}, "output": {"theory": False}}
    ds = run(alone, tmp_path)
    assert "biased" in json.loads(ds.attrs["warnings"])[0]
    assert analysis.advise(ds, loglik_variance=0.01)["rank"].isna().all()
    said = {answer.topic: answer.text for answer in answers(Summary(ds))}
    assert "No setting can be advised" in said["Cheapest"] and "Do not rely on it" in said["Likelihood"]
    assert not sweeps.tune(alone, loglik_variance=0.01, workers=0, progress=False).confirmed.any()


def test_no_best_point_is_named_from_a_biased_law(series):
    declared = json.dumps({"laws": {"multinomial": {"warning": "It is biased."}}})
    summary = Summary(series.sel(N=[400]).assign_attrs(declarations=declared))
    said = {answer.topic: answer.text for answer in answers(summary)}
    assert summary.headline.startswith("No best point") and said["Best point"].startswith("None is named")

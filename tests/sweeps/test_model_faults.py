"""Faults of a model that no estimate shows, from the spec to the report."""

from dataclasses import dataclass

import numpy as np
import pytest

import analysis
import sweeps
from analysis.report.answers import answers
from analysis.report.summary import Summary
from bips_core import Model
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.settings import OPTIONS, GridOption
from bips_core.settings.values import not_negative
from bips_core.stats import nbinom, norm


@dataclass(frozen=True)
class Noisy(Model):
    sd: float = 1.0
    power: float = 1.0  # of sd in the density's constant, which should be 1
    offset: float = 0.0

    def initial(self, rng, n):
        return {"level": rng.standard_normal(n), "day": np.zeros(n, int)}

    def transition(self, rng, t, x):
        return {"level": rng.normal(0.8 * x["level"], 0.6), "day": x["day"] + 1}

    def observe(self, rng, t, x):
        return rng.normal(x["level"], self.sd)

    def log_likelihood(self, t, x, y):
        return norm.logpdf(y, x["level"], self.sd) + (1 - self.power) * np.log(self.sd) + self.offset


def swept(path, **parameters):
    grid = {"N": 200, "model": {"sd": [0.25, 1, 4]}}
    spec = {"replicas": 20, "model": Noisy(**parameters), "data": {"steps": 30}, "grid": grid}
    return sweeps.run(spec | {"output": {"clouds": [0]}}, path / "s.zarr", workers=0)


def report(ds):
    return {answer.topic: answer.text for answer in answers(Summary(ds))}


def test_a_right_likelihood_names_the_best_point_and_the_parts_reach_the_store(tmp_path):
    ds = swept(tmp_path)
    assert (ds.likelihood_excess == 0).all() and "highest at sd=1" in Summary(ds).headline.replace(" = ", "=")
    assert ds.coordinate.values.tolist() == ["level", "day"] == ds.statistic.values[:2].tolist()
    np.testing.assert_array_equal(ds.signal.sel(coordinate="day").squeeze(), np.arange(30))
    assert (ds.cloud.sel(coordinate="day", time=7) == 7).all()


@pytest.mark.filterwarnings("ignore:.*standard error cannot be trusted")
def test_a_constant_that_depends_on_a_parameter_withholds_the_best_point(tmp_path, capsys):
    ds = swept(tmp_path, power=0.5)
    assert capsys.readouterr().err.count("is not the log density of what observe draws") == 1
    np.testing.assert_allclose(ds.likelihood_excess.squeeze(), 0.5 * np.log([0.25, 1, 4]), atol=0.01)
    assert "is not the density" in Summary(ds).headline and report(ds)["Best point"].startswith(
        "None is named"
    )
    with pytest.warns(RuntimeWarning, match="move the maximum"):
        assert not analysis.likelihood(ds).best.any()


@pytest.mark.filterwarnings("ignore:.*standard error cannot be trusted")
def test_a_constant_that_all_points_share_only_gets_a_warning(tmp_path):
    with pytest.warns(RuntimeWarning, match=r"adds \+0\.9"):
        best = analysis.likelihood(swept(tmp_path, offset=0.92)).best
    assert best.values.ravel().tolist() == [False, True, False]


def test_a_term_in_y_alone_is_not_said_to_change_over_the_sweep(tmp_path):
    class Unfinished(Noisy):
        observe = Noisy.observe

        def log_likelihood(self, t, x, y):
            return norm.logpdf(y, x["level"], self.sd) + y

    spec = {"replicas": 2, "model": Unfinished(), "data": {"values": [0.1, 0.4]}}
    ds = sweeps.run(spec | {"grid": {"N": 20, "model": {"sd": [1, 2]}}}, tmp_path / "s.zarr", workers=0)
    assert "an amount that may change over the sweep" in report(ds)["Warning"]


class Counts(Model):
    def initial(self, rng, n):
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return rng.normal(x, 0.1)

    def log_likelihood(self, t, x, y):
        return nbinom.logpmf(y, 5, 5 / (5 + np.exp(x + 1)))


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        ([7, 4, -1, 5], "all", "died at step 2, where y = -1 is impossible for every particle"),
        ({"a": {"y": [1, 2]}, "b": {"y": [7, -3, 1]}}, "all", "died at step 1, where y = -3 is impossible"),
        ([7, 4, -1, 5], "last", "or look for a row that is impossible"),
    ],
)
def test_an_impossible_row_is_named(tmp_path, values, times, message):
    spec = {"replicas": 8, "model": Counts, "data": {"values": values}, "grid": {"N": [50, 100]}}
    ds = sweeps.run(spec | {"output": {"times": times}}, tmp_path / "s.zarr", workers=0)
    assert message in report(ds)["Likelihood"]


def test_an_option_that_theory_does_not_know_has_no_exact_answer(tmp_path, monkeypatch):
    def weigh(self, swarm, step):
        swarm.weigh(self.settings.power * self.model.log_likelihood(step.t, swarm.x, step.y))

    monkeypatch.setitem(OPTIONS, "power", None)  # so that it is taken out again
    GridOption("power", 1.0, not_negative, "the likelihood's power", methods=("discrete",))
    monkeypatch.setattr(Bootstrap, "weigh", weigh)
    grid = {"N": [100, 400], "law": "multinomial", "power": [1, 3]}
    spec = {"replicas": 200, "model": {"name": "local_level"}, "data": {"values": [0.5, 3.0]}, "grid": grid}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0)
    assert ds.asymptotic_variance.sel(power=1).notnull().all()
    assert ds.asymptotic_variance.sel(power=3).isnull().all()
    assert analysis.errors(ds, statistic="x").error.isnull().all("N").values.ravel().tolist() == [False, True]
    assert "disagrees" not in {check.verdict for check in analysis.checks(ds)}

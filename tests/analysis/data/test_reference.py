"""The reference in discrete time: the best filter that is right, with an honest error or none."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm

import analysis
import sweeps
from analysis.data.sweep import Sweep
from analysis.data.truth import true_filter
from analysis.report.answers import answers
from analysis.report.summary import Summary
from bips_core import Model

Q, R = 0.5, 0.3


def log_normal(z, mean, variance):
    return -0.5 * ((z - mean) ** 2 / variance + np.log(2 * np.pi * variance))


@dataclass(frozen=True)
class Unguided(Model):
    """The first coordinate is Markov and is the one observed, so a grid over it gives the exact answer."""

    bend: float = 0.6

    def pull(self, x):
        return 0.5 * x + self.bend * np.sin(x)

    def means(self, x):
        return np.column_stack([self.pull(x[:, 0]), 0.7 * x[:, 1] + 0.3 * x[:, 0]])

    def initial(self, rng, n):
        return rng.standard_normal((n, 2))

    def transition(self, rng, t, x):
        return self.means(x) + Q**0.5 * rng.standard_normal(x.shape)

    def log_likelihood(self, t, x, y):
        return log_normal(y, x[:, 0], R)


@dataclass(frozen=True)
class Guided(Unguided):
    power: float = 1.0  # of the proposal's weight, which is wrong unless this is 1

    def propose(self, rng, t, x, y):
        z, variance = self.means(x), 1 / (1 / Q + 1 / R)
        prior, centre = z[:, 0].copy(), variance * (z[:, 0] / Q + y / R)
        z[:, 0] = centre
        z += rng.standard_normal(x.shape) * np.sqrt([variance, Q])
        return z, self.power * (log_normal(z[:, 0], prior, Q) - log_normal(z[:, 0], centre, variance))


@dataclass(frozen=True)
class Misled(Guided):
    def look_ahead(self, t, x, y):
        return log_normal(y, self.pull(x[:, 0]) + 2, R)  # valid, but a poor guess


class Raising(Unguided):
    def propose(self, rng, t, x, y):
        raise KeyError("unfinished")


def exact(model, ys):
    """The first coordinate's mean and the log-likelihood at each step."""
    x, dx = np.linspace(-8, 16, 1201, retstep=True)
    kernel, p, found, total = norm.pdf(x, model.pull(x)[:, None], Q**0.5) * dx, norm.pdf(x) * dx, [], 0
    for t, y in enumerate(ys):
        p = (p @ kernel if t else p) * norm.pdf(y, x, R**0.5)
        total += np.log(p.sum())
        found.append(((p := p / p.sum()) @ x, total))
    return np.array(found)


def series(jump=0.0, steps=12):
    y = np.random.default_rng(2).normal(0, 0.8, steps)
    y[6:] += jump * 0.5 ** np.arange(steps - 6)
    return y


@pytest.fixture
def run(tmp_path):
    def run(model, y, N=10_000, runs=16, **more):
        spec = {"replicas": 2, "model": model, "data": {"values": y}, "grid": {"N": 50}}
        spec |= {"reference": {"N": N, "replicas": runs}} | more
        return sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False, overwrite=True).load()

    return run


def stated(ds):
    truth = true_filter(Sweep(ds, ["x[0]", "log_likelihood"], "all"))
    return [array.squeeze().transpose("time", "statistic").values for array in (truth.value, truth.error)]


def said(ds):
    return " ".join(answer.text for answer in answers(Summary(ds)))


@pytest.mark.parametrize("bend", [0.0, 0.6])
def test_a_proposal_carries_the_reference_over_a_jump_that_the_bootstrap_filter_misses(run, bend):
    y, cells = series(6.0), {"replicas": 200, "grid": {"N": [250, 1000], "mutation": "guided"}}
    ds = run(Guided(bend), y, 20_000, **cells)
    (value, error), truth = stated(ds), exact(Guided(bend), y)
    assert 'mutation = "guided", which agrees' in ds.reference.attrs["method"]
    assert (abs(value - truth) < 4 * error).all() and error.max() < 0.05
    checks = analysis.checks(ds)
    assert any(check.name == "unbiased_likelihood" for check in checks)
    assert not [check for check in checks if check.verdict == "disagrees"]
    assert np.isnan(stated(run(Unguided(bend), y, 20_000))[0][-1]).all()


@pytest.mark.parametrize("times", ["all", "last"])
def test_nothing_is_judged_against_a_collapsed_reference_and_the_report_says_why(run, times):
    y = series(9.0)
    ds = run(Unguided(), y, replicas=30, output={"times": times})
    assert exact(Unguided(), y)[-1, 1] - ds.reference_log_likelihood[0, -1] > 3
    assert not {"bias", "unbiased_likelihood"} & {check.name for check in analysis.checks(ds)}
    assert analysis.errors(ds).error.isnull().all()
    words = said(ds)
    assert "unfit for the estimates and the likelihood" in words and "effective sample size" in words
    assert "Raise its N, or give the model a `propose`" in words and "Add [reference]" not in words


def test_the_estimates_serve_before_a_collapse_and_once_it_is_forgotten(run):
    y = series(9.0, 24)
    (value, error), truth = stated(run(Unguided(), y)), exact(Unguided(), y)
    fit = np.isfinite(value)
    assert fit[:6].all() and not fit[6:17].any() and fit[-1].tolist() == [True, False]
    assert (abs(value - truth) < 4 * error)[fit].all()


def test_a_likelihood_that_a_few_runs_carry_is_unfit_though_no_step_collapses(run):
    ds = run(Unguided(), np.tile([1.0, -0.5], 300), 500, output={"times": "last"})
    assert ds.reference_least_ess > 50
    assert "unfit for the likelihood, so" in said(ds) and "few of its runs carry" in said(ds)
    assert analysis.errors(ds, statistic="x[0]").error.notnull().all()


@pytest.mark.parametrize(("power", "runs"), [(0.0, 16), (-1.0, 16), (0.9, 16), (0.0, 2)])
def test_a_proposal_with_a_wrong_weight_does_not_become_the_reference(run, power, runs):
    ds = run(Guided(power=power), series(), runs=runs)
    error = stated(run(Unguided(), series()))[1] * np.sqrt(16 / runs)  # two runs tell little of their own
    assert (abs(stated(ds)[0] - exact(Guided(), series())) < 4 * error).all()
    assert 'mutation = "guided" was rejected, since it contradicts the bootstrap filter' in said(ds)


def test_a_fault_too_small_to_reject_a_proposal_for_is_in_the_error_and_accuses_no_cell(run):
    class Heavy(Guided):
        def propose(self, rng, t, x, y):
            z, log_weights = super().propose(rng, t, x, y)
            return z, log_weights + 0.004

    ds = run(Heavy(), series(), replicas=400, grid={"N": [400, 1600]})
    assert 'with mutation = "guided"' in ds.reference.attrs["method"]
    value, error = stated(ds)
    assert (abs(value - exact(Guided(), series())) < 4 * error).all()
    assert not [check for check in analysis.checks(ds) if check.verdict == "disagrees"]


def test_a_proposal_that_cannot_be_checked_or_run_does_not_either(run):
    assert "no step at which the bootstrap filter can check it" in said(run(Guided(power=0.0), [0, 7, 3]))
    ds = run(Raising(), series())
    assert "KeyError" in said(ds) and np.isfinite(stated(ds)[0]).all()


def test_the_mutation_is_chosen_by_its_measured_variance(run):
    method = run(Misled(), series(), output={"quantiles": [0.5]}).reference.attrs["method"]
    assert 'with mutation = "guided"' in method and "rejected" not in method


def test_a_collapse_in_the_weights_that_are_selected_on_is_seen(run):
    """Conditional mutation leaves nothing to weigh, so its own effective sample size is always N."""
    model = {"name": "local_level", "state_variance": 0.01, "observation_variance": 0.49}
    ds = run(model | {"initial_mean": 0, "initial_variance": 1}, [0, 0, 0, 0, 6], 2000)
    assert ds.reference_least_ess[0, -2] > 500 and ds.reference_least_ess[0, -1] < 50


def test_the_reference_of_an_earlier_release_serves_until_it_grows(run, tmp_path):
    ds = run(Unguided(), series())
    old = ds.drop_vars(["reference_least_ess", "reference_recent_ess", "reference_log_likelihood_variance"])
    np.testing.assert_array_equal(stated(old)[0], stated(ds)[0])
    assert "earlier release" in said(old) and "earlier release" not in said(ds)

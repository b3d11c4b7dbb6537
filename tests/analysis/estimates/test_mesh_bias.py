"""An oscillator in continuous time, where Euler's scheme adds energy and so misleads."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import expm

import analysis
import sweeps
from analysis.data.sweep import Sweep
from analysis.data.truth import true_filter
from analysis.report.answers import answers
from analysis.report.summary import Summary
from bips_core import Diffusion

ROWS = 4096


@dataclass(frozen=True)
class Spring(Diffusion):
    """Linear in (position, velocity). With `bend`, the state holds sinh(bend × position)/bend instead."""

    frequency: float = 3.0
    gain: float = 4.0
    damping: float = 0.5
    bend: float = 0.0

    def position(self, x):
        return np.arcsinh(self.bend * x[:, 0]) / self.bend if self.bend else x[:, 0]

    def initial(self, rng, n):
        x = rng.standard_normal((n, 2))
        x[:, 0] = np.sinh(self.bend * x[:, 0]) / self.bend if self.bend else x[:, 0]
        return x

    def drift(self, x):
        force = -(self.frequency**2) * self.position(x) - self.damping * x[:, 1]
        return np.column_stack([x[:, 1] * np.sqrt(1 + (self.bend * x[:, 0]) ** 2), force])

    def diffusion(self, x):
        return np.array([0, 2.0])

    def h(self, x):
        return self.gain * self.position(x)

    def statistics(self, x):
        return {"position": self.position(x), "velocity": x[:, 1]}


def one_row(model, horizon):
    """The exact mean and covariance of (position, velocity, increment of Y) over one row."""
    drift = np.array([[0, 1, 0], [-(model.frequency**2), -model.damping, 0], [model.gain, 0, 0]])
    block = expm(np.block([[-drift, np.diag([0, 4.0, 1])], [0 * drift, drift.T]]) * horizon / ROWS)
    return block[3:, 3:].T[:, :2], block[3:, 3:].T @ block[:3, 3:]


def simulated(model, horizon):
    (move, noise), rng = one_row(model, horizon), np.random.default_rng(1)
    x, increments = rng.normal(size=2), [0]
    for shock in rng.normal(size=(ROWS, 3)) @ np.linalg.cholesky(noise).T:
        *x, dy = move @ x + shock
        increments.append(dy)
    return np.cumsum(increments)


def kalman(model, y, horizon):
    """The last position and velocity, and the log-likelihood against Brownian motion."""
    (move, noise), dt, mean, covariance, total = one_row(model, horizon), horizon / ROWS, [0, 0], np.eye(2), 0
    for dy in np.diff(y):
        m, c = move @ mean, move @ covariance @ move.T + noise
        total += 0.5 * (dy**2 / dt - (dy - m[2]) ** 2 / c[2, 2] - np.log(c[2, 2] / dt))
        gain = c[:2, 2] / c[2, 2]
        mean, covariance = m[:2] + gain * (dy - m[2]), c[:2, :2] - np.outer(gain, c[2, :2])
    return np.array([*mean, total])


def run(path, model, y, horizon, **spec):
    spec = {"model": model, "data": {"values": y, "horizon": horizon}} | spec
    return sweeps.run(spec, path / "s.zarr", workers=0, progress=False).load()


def said(ds):
    return {answer.topic: answer.text for answer in answers(Summary(ds))}


@pytest.mark.filterwarnings("ignore:in .* totals", "ignore:some settings have no best")
@pytest.mark.parametrize("bend", [0.0, 0.5])
def test_no_point_is_named_that_only_the_mesh_has_made_best(tmp_path, bend):
    model, dampings = Spring(bend=bend), [0.25, 0.5, 1.0, 2.0]
    y = simulated(model, 20)
    truth = np.array([kalman(Spring(damping=damping), y, 20)[2] for damping in dampings])
    grid = {"N": 1000, "M": 256, "model": {"damping": dampings}}

    alone = run(tmp_path, model, y, 20, replicas=12, grid=grid)
    with pytest.warns(RuntimeWarning, match="add a second M"):
        found = analysis.likelihood(alone).squeeze()
    assert found.total.argmax("damping") != truth.argmax()
    assert not found.best.any() and found.near_best.all() and np.isinf(found.total_mesh_error).all()
    assert "not ranked" in Summary(alone).headline and "add a second M" in said(alone)["Best point"]

    two = run(tmp_path, model, y, 20, replicas=12, grid=grid | {"M": [128, 256]})
    found = analysis.likelihood(two).sel(M=256).squeeze()
    assert found.near_best[truth.argmax()] and not found.best.any()
    assert (abs(found.total - truth) < found.total_mesh_error).all()
    assert "mesh's bias" in Summary(two).headline and "aise M" in said(two)["Best point"]


@pytest.mark.filterwarnings("ignore:in .* totals", "ignore:some settings have no best")
def test_a_reference_tells_which_point_the_mesh_has_hidden(tmp_path):
    model, dampings = Spring(bend=0.5), [0.25, 1.0]
    y = simulated(model, 20)
    assert np.argmax([kalman(Spring(damping=damping), y, 20)[2] for damping in dampings]) == 0
    grid, reference = (
        {"N": 1000, "M": 256, "model": {"damping": dampings}},
        {"N": 8000, "M": 256, "replicas": 8},
    )
    ds = run(tmp_path, model, y, 20, replicas=12, grid=grid, reference=reference)
    with pytest.warns(RuntimeWarning, match="changed the order"):
        found = analysis.likelihood(ds).squeeze()
    assert found.total.argmax("damping") == 1 and found.near_best.values.tolist() == [True, False]
    assert Summary(ds).headline.endswith("with no mesh the likelihood is highest at damping = 0.25.")


def test_a_fine_mesh_leaves_the_ranking_as_it_is(tmp_path):
    model, gains = Spring(1.0, 2.0), [0.25, 2.0, 12.0]
    y = simulated(model, 4)
    truth = [kalman(Spring(1.0, gain), y, 4)[2] for gain in gains]
    ds = run(tmp_path, model, y, 4, replicas=16, grid={"N": 2000, "M": [128, 256], "model": {"gain": gains}})
    found = analysis.likelihood(ds).sel(M=256).squeeze()
    assert found.best.values.tolist() == found.near_best.values.tolist() == (truth == np.max(truth)).tolist()
    assert "beyond Monte Carlo error and the mesh's bias" in said(ds)["Best point"]


@pytest.mark.parametrize("bend", [0.0, 0.5])
def test_schemes_are_compared_against_a_reference_that_is_better_than_both(tmp_path, bend):
    model = Spring(6.0, 2.0, bend=bend)
    y = simulated(model, 4)
    grid = {"N": 500, "M": 512, "scheme": ["euler", "heun"], "period": 16}
    # The floors are 0.06 apart, so the errors of the reference and of the replicas' mean must be about 0.01.
    ds = run(tmp_path, model, y, 4, replicas=150, grid=grid, reference={"N": 12000, "M": 512, "replicas": 16})
    truth, reference = kalman(model, y, 4), true_filter(Sweep(ds))
    assert (abs(reference.value.values.ravel() - truth) < 3 * reference.error.values.ravel()).all()

    found = analysis.errors(ds, statistic="velocity").squeeze()
    true = np.sqrt(((ds.estimate.sel(statistic="velocity") - truth[1]) ** 2).mean("replica")).squeeze()
    assert (abs(found.error - true) < 3 * found.truth_error).all() and (found.truth_error < true / 4).all()
    advice = analysis.advise(ds, rmse=float(true.sel(scheme="heun")) / 1.1, statistic="velocity")
    assert advice.set_index("scheme").floor.idxmin() == "heun"


@pytest.mark.parametrize("M", [24, 64, 101])
def test_the_references_mesh_error_covers_its_bias_at_every_time(tmp_path, M):
    """The change between two meshes oscillates, and passes through zero where the bias does not."""
    model = Spring(4.0, 2.0, bend=0.5)
    y, ends = simulated(model, 4), np.arange(200, ROWS + 1, 433)
    reference, output = {"N": 3000, "M": M, "replicas": 8}, {"times": (4 * ends / ROWS).tolist()}
    ds = run(tmp_path, model, y, 4, replicas=2, grid={"N": 10, "M": 8}, reference=reference, output=output)
    truth = np.array([kalman(model, y[: end + 1], 4) for end in ends])
    found = true_filter(Sweep(ds, time="all"))
    value, error = (
        array.squeeze().transpose("time", "statistic").values for array in (found.value, found.error)
    )
    assert (abs(value - truth) < 2 * error).all()


@pytest.mark.parametrize("given", [False, True])
def test_theorys_slope_goes_by_the_dimension_of_the_state_and_not_by_its_names(tmp_path, given):
    data = {"values": simulated(Spring(), 1)} if given else {"resolution": 256}
    spec = {"replicas": 4, "grid": {"N": [27, 216, 1728], "M": "N^1/3"}, "data": data | {"horizon": 1}}
    spec["reference"] = {"N": 100, "M": 8}
    for model, slope in ((Spring(), -1 / 6), ({"name": "ou_arctan"}, -1 / 3)):
        ds = sweeps.run(spec | {"model": model}, tmp_path / "s", workers=0, progress=False, overwrite=True)
        for each in (ds, ds.assign_attrs(declarations="{}")):  # the second is as an older store
            assert analysis.rates(each).expected[0] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("name", "method"), [("benes", "zakai"), ("wonham", "kushner"), ("ou_arctan", "moran")]
)
def test_the_reference_of_every_method_is_within_its_error_of_the_exact_filter(tmp_path, name, method):
    spec = {"replicas": 2, "method": method, "model": {"name": name}, "grid": {"N": 10, "M": 16}}
    spec |= {"data": {"horizon": 1.0, "resolution": 512, "records": 3}, "reference": {"N": 2000, "M": 32}}
    ds = sweeps.run(
        spec | {"output": {"times": [0.3, 1.0]}}, tmp_path / "s", workers=0, progress=False
    ).load()
    exact = true_filter(Sweep(ds, time="all"))
    found = true_filter(Sweep(ds.drop_vars(["exact", "exact_log_likelihood"]), time="all"))
    assert (abs(found.value - exact.value) < 4 * found.error).all()
    assert found.error.isel(time=-1, statistic=0).max() < 0.05

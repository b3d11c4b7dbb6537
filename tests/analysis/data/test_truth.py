"""A reference is no exact answer: its mesh and its N leave errors that its standard error does not show."""

from dataclasses import dataclass

import numpy as np
import pytest

import analysis
import sweeps
from analysis.data.sweep import Sweep
from analysis.data.truth import true_filter
from bips_core import Diffusion


@dataclass(frozen=True)
class Decay(Diffusion):
    """Weighed by its second coordinate alone, so the first has the mean 2 exp(−2t)."""

    def initial(self, rng, n):
        return rng.normal([2, 0], 0.5, (n, 2))

    def drift(self, x):
        return -2 * x

    def diffusion(self, x):
        return 0.5

    def potential(self, x):
        return -8 * x[:, 1] ** 2


DECAY = {"replicas": 200, "model": Decay(), "data": {"horizon": 1.0}}
REFERENCE = {"reference": {"N": 20_000, "M": 16}}
MEAN, EULER_MEAN = 2 * np.exp(-2), 2 * (1 - 2 / 16) ** 16


@pytest.fixture(scope="module")
def decay(tmp_path_factory):
    spec = DECAY | REFERENCE | {"grid": {"N": [25, 100, 400], "M": 16}}
    return sweeps.run(spec, tmp_path_factory.mktemp("decay") / "s.zarr", workers=0, progress=False).load()


def test_a_reference_is_nearer_the_limit_than_the_cells_of_its_mesh_and_shows_what_they_tend_to(decay):
    first = decay.sel(statistic="x[0]").squeeze()
    noise = 4.5 * first.reference_discretised_error.item()
    assert first.reference_discretised == pytest.approx(EULER_MEAN, abs=noise)
    assert abs(first.reference - MEAN) < first.reference_mesh_error < (MEAN - EULER_MEAN) / 2
    particle = analysis.rates(decay, statistic="x[0]", part="particle").iloc[0]
    assert particle.measured == pytest.approx(-0.5, abs=0.1)


def test_tune_takes_a_references_mesh_for_a_floor():
    spec = DECAY | REFERENCE | {"grid": {"N": 100, "M": 16}}
    best = sweeps.tune(spec, rmse=0.015, statistic="x[0]", workers=0, progress=False).iloc[0]
    assert not best.confirmed and best.floor == pytest.approx(MEAN - EULER_MEAN, rel=0.25)


def test_with_no_exact_mass_its_spread_is_still_relative(tmp_path):
    spec = DECAY | {"method": "zakai", "grid": {"N": [25, 100], "M": 16}}
    alone = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False).load()
    mass = np.exp(alone.log_likelihood.squeeze())
    relative = alone.N * mass.var("replica", ddof=1) / mass.mean("replica") ** 2
    assert mass.mean() < 0.7
    np.testing.assert_allclose(analysis.clt(alone, statistic="mass").measured, relative)


def test_the_bias_of_a_reference_that_the_data_outrun_is_counted(tmp_path):
    model = {"name": "local_level", "state_variance": 0.01, "observation_variance": 0.49}
    spec = {"replicas": 2, "model": model, "data": {"values": [0] * 3 + [3] * 6}, "grid": {"N": 10}}
    ds = sweeps.run(
        spec | {"reference": {"N": 3000, "replicas": 64}}, tmp_path / "s", workers=0, progress=False
    )
    last = ds.sel(statistic=["x"]).isel(time=[-1])
    gap = abs(last.reference - last.exact).item()
    assert gap > 6 * last.reference_error
    assert gap < true_filter(Sweep(last.drop_vars("exact"))).error.values.ravel()[0]


def test_an_earlier_releases_reference_is_its_own_discretised_filter_and_its_mesh_error_cannot_vanish(decay):
    new = [name for name in decay if name.startswith(("reference_disc", "reference_le", "reference_re"))]
    old = decay.drop_vars(new).assign(reference=decay.reference_discretised)
    old["reference_mesh_error"] = (40 * old.reference_error).where(old.statistic != "x[0]", 0)
    errors = [analysis.errors(ds, statistic="x[0]", part="particle").error for ds in (old, decay)]
    np.testing.assert_allclose(*errors)
    assert (analysis.errors(old, statistic="x[0]").truth_error >= 40 * old.reference_error[0, 0, 0]).all()

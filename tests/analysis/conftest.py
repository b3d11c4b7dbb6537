"""Synthetic sweeps whose exponents and variances are known."""

import numpy as np
import pytest
import xarray as xr

from analysis import checks

CELL = ("N", "law", "period")


def _synthetic(
    N=(100, 400, 1600),
    *,
    records=1,
    replicas=400,
    times=1,
    exponent=-0.5,
    inflation=1.0,
    bias=0.0,
    spread=0.0,
    laws=("multinomial",),
    noise=None,
    seed=0,
):
    """Only the variables of a plain store. N·Var is 2 and 8 for `x` and `x^2`, and 3 for the log-likelihood.

    `spread` gives each record a scale and an exponent of its own. `bias` is a number or one for each N.
    """
    rng = np.random.default_rng(seed)
    size = np.array(N, float).reshape(-1, 1, 1, 1, 1, 1, 1)
    shape = (len(N), len(laws), 1, records, replicas, times, 3)
    scale = np.exp(spread * rng.normal(size=(records, 1, 1, 1)))
    tilt = 0.1 * spread * rng.normal(size=(records, 1, 1, 1))
    variance = np.broadcast_to(scale * [2.0, 8.0, 3.0], (*shape[:4], 1, times, 3))
    sd = np.sqrt(inflation * variance / size) * (size / 100) ** (exponent + 0.5) * (size / 400) ** tilt
    exact = rng.normal(size=(records, times, 3))
    values = exact[:, None] + sd * (noise or np.random.Generator.standard_normal)(rng, shape)
    values += np.reshape(bias, (-1, 1, 1, 1, 1, 1, 1))
    values[..., 2] -= sd[..., 2] ** 2 / 2
    run, theory = (*CELL, "record", "replica"), ("law", "period", "record", "time")
    return xr.Dataset(
        {
            "estimate": ((*run, "time", "statistic"), values[..., :2]),
            "log_likelihood": ((*run, "time"), values[..., 2]),
            "population": ((*run, "time"), np.broadcast_to(size[..., 0], shape[:-1]).astype(int)),
            "status": (run, np.ones(shape[:5], np.int8)),
            "exact": (("record", "time", "statistic"), exact[..., :2]),
            "exact_log_likelihood": (("record", "time"), exact[..., 2]),
            "asymptotic_variance": ((*theory, "statistic"), variance[0, :, :, :, 0, :, :2].copy()),
            "asymptotic_variance_log_likelihood": (theory, variance[0, :, :, :, 0, :, 2].copy()),
        },
        {"N": list(N), "law": list(laws), "period": [1], "time": np.arange(times), "statistic": ["x", "x^2"]},
    )


@pytest.fixture(scope="session")
def synthetic():
    return _synthetic


@pytest.fixture(scope="session")
def named():
    """The checks of one name, among those whose labels match."""

    def select(ds, name, **where):
        return [c for c in checks(ds) if c.name == name and where.items() <= c.where.items()]

    return select


@pytest.fixture
def series():
    """Three series over different times, at six points. The exact total is highest at beta = 2, rho = 0.5."""
    beta, rho = np.repeat([1.0, 2.0, 3.0], 2), np.tile([0.5, 0.7], 3)
    points = [_synthetic(N=(100, 400), records=3, replicas=200, times=6, seed=k) for k in range(6)]
    for ds, b, r in zip(points, beta, rho, strict=True):
        shift = -((b - 2) ** 2) - 10 * (r - 0.5) ** 2 - ds.time - ds.exact_log_likelihood
        for name in ("log_likelihood", "exact_log_likelihood"):
            ds[name] = ds[name] + shift
    ds = xr.concat(points, "point").transpose(*CELL, "point", ...)
    step = xr.DataArray(
        [[0, 1, 2, 3, 4, 5], [0, 1, 2, 3, -1, -1], [-1, -1, 0, 1, 2, -1]], dims=("record", "time")
    )
    ds = ds.map(
        lambda x: x.where(step >= 0, -1 if x.name == "population" else np.nan) if "time" in x.dims else x
    )
    ds["seconds"] = 1e-6 * ds.N * ds.status
    labels = {"point": range(6), "beta": ("point", beta), "rho": ("point", rho), "step": step}
    return ds.assign_coords(
        labels | {"record": range(3), "record_name": ("record", ["long", "short", "late"])}
    )

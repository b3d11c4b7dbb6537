import pytest
from matplotlib.figure import Figure

import sweeps


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture(scope="session")
def discrete(tmp_path_factory):
    model = {"initial_mean": 0, "initial_variance": 1, "state_variance": 0.3, "observation_variance": 1}
    spec = {
        "replicas": 60,
        "model": {"name": "local_level", **model},
        "data": {"steps": 12, "records": 2},
        "grid": {"N": [160, 40], "law": ["multinomial", "bernoulli"]},
        "output": {"clouds": [3], "forecast": 2},
    }
    return sweeps.run(spec, tmp_path_factory.mktemp("plots") / "discrete.zarr", workers=0).load()


@pytest.fixture(scope="session")
def continuous(tmp_path_factory):
    spec = {
        "replicas": 20,
        "model": {"name": "ou_arctan"},
        "data": {"horizon": 1.0, "resolution": 256, "records": 2},
        "grid": {"N": [16, 64, 256], "M": [8, 4, "N^1/2"], "law": "multinomial"},
        "output": {"times": [0.5, 1.0]},
    }
    return sweeps.run(spec, tmp_path_factory.mktemp("plots") / "continuous.zarr", workers=0).load()

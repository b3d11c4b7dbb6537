import pytest

from sweeps.spec.reading import read_spec
from sweeps.spec.resolve import resolve


@pytest.fixture
def resolved():
    return lambda spec: resolve(read_spec(spec))


@pytest.fixture
def spec():
    return {
        "replicas": 4,
        "model": {"name": "local_level"},
        "data": {"values": [0.3, -0.6, 1.1]},
        "grid": {"N": [10, 20]},
    }

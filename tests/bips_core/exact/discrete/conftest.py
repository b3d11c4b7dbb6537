import numpy as np
import pytest

from bips_core.interface.record import Record
from bips_core.settings import Output
from bips_core.theory import DiscreteAnswers


@pytest.fixture(scope="session")
def exact():
    """The exact filter's arrays at every step."""

    def arrays(model, y, **output):
        values = np.empty((y, 0)) if isinstance(y, int) else np.array(y, float).reshape(len(y), -1)
        return (
            DiscreteAnswers(model, Record(values), Output(tuple(range(len(values))), **output)).exact().arrays
        )

    return arrays

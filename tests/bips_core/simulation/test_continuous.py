import numpy as np
import pytest

from bips_core import ModelError
from bips_core.interface.record import ContinuousRecord
from bips_core.models.continuous import KalmanBucy, OuArctan, PotentialChain, Wonham
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation.continuous import simulate


def test_a_coarse_record_still_has_the_models_law():
    n = 2000
    y, x = simulate(
        KalmanBucy(initial_mean=2, initial_variance=0), keyed_rng(1), n, ContinuousRecord.until(1.0, 2)
    )
    assert y.shape == x.shape == (n, 3, 1) and not y[:, 0].any()
    of_x = (1 - np.exp(-2)) / 2
    for values, mean, variance in [
        (x[:, -1], 2 / np.e, of_x),
        (y[:, -1], 2 - 2 / np.e, 2 - 2 * (1 - 1 / np.e) + of_x),
    ]:
        assert abs(values.mean() - mean) < 4 * (variance / n) ** 0.5
        assert values.var() == pytest.approx(variance, rel=4 * (2 / n) ** 0.5)


def test_y_is_h_of_the_signal_plus_white_noise():
    h = np.array([[-40, 0], [40, 25]])
    y, x = simulate(Wonham(h=h), keyed_rng(1), 4, ContinuousRecord.until(2.0, 5000))
    noise = (np.diff(y, axis=1) - h[x[:, :-1, 0].astype(int)] * 2 / 5000).reshape(-1, 2) / (2 / 5000) ** 0.5
    assert np.abs(noise.mean(axis=0)).max() < 4 / len(noise) ** 0.5
    assert np.cov(noise.T) == pytest.approx(np.eye(2), abs=4 * (2 / len(noise)) ** 0.5)


def test_a_model_without_data_has_no_columns():
    y, x = simulate(PotentialChain([1], [[0]], [1]), keyed_rng(1), 2, ContinuousRecord.until(1.0, 8))
    assert y.shape == (2, 9, 0) and x.shape == (2, 9, 1)


def test_a_signal_that_blows_up_is_an_error():
    with pytest.raises(ModelError, match="raise the resolution"):
        simulate(OuArctan(alpha=1e6), keyed_rng(1), 2, ContinuousRecord.until(1.0, 8))

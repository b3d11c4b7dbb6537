import numpy as np
import pytest

from bips_core import ModelError, run_filter
from bips_core.interface.record import ContinuousRecord
from bips_core.models.continuous import MODELS, TennisBall
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation.continuous import simulate


def test_the_delay_is_the_flight_before_the_record():
    n = 1000
    flown = simulate(TennisBall(delay=0), keyed_rng(1), n, ContinuousRecord.until(0.5, 1))[1][:, -1]
    drawn = TennisBall().initial(keyed_rng(2), 100 * n)
    assert (np.abs(flown.mean(axis=0) - drawn.mean(axis=0)) < 4 * drawn.std(axis=0) / n**0.5).all()
    assert flown.std(axis=0) == pytest.approx(drawn.std(axis=0), rel=4 / (2 * n) ** 0.5)
    assert drawn[:, 2].mean() == pytest.approx(25 * 0.5 - 9.81 * 0.125, abs=0.05)  # drag takes 0.03


def test_the_bearings():
    model = TennisBall(p=(0, 0, 1), q=(4, 6, 0), gain=2)
    expected = 2 * np.arctan([3 / 1, 3 / 2, 4 / -3, 4 / -4])
    assert model.h(np.array([[1.0, 2, 4, 0, 0, 0]]))[0] == pytest.approx(expected)


def test_the_filter_tracks_the_ball_better_than_the_prior():
    model, records = TennisBall(), 96
    y, signal = simulate(model, keyed_rng(1), records, ContinuousRecord.until(2.5, 256))
    prior = run_filter(TennisBall(gain=0), y[0], horizon=2.5, N=16_000, M=32).estimate[0, 0, :3]
    filtered = np.array(
        [
            run_filter(model, path, horizon=2.5, N=2000, M=32, replicas=8, seed=r).estimate[:, 0, :3].mean(0)
            for r, path in enumerate(y)
        ]
    )
    ball = signal[:, -1, :3]
    gains = ((prior - ball) ** 2).sum(axis=1) - ((filtered - ball) ** 2).sum(axis=1)
    assert gains.mean() > 3 * gains.std() / records**0.5


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("ou_arctan", {"initial_variance": -1}, "initial_variance must be zero or more"),
        ("benes", {"gain": "high"}, "gain must be a finite number"),
        ("kalman_bucy", {"initial_mean": [0, 0], "drift_matrix": [[1, 2, 3]]}, "drift_matrix must be 2 × 2"),
        ("tennis_ball", {"p": [0, 0]}, "p must be 3 numbers"),
        ("wonham", {"h": [1, 2, 3]}, "h must be 2 numbers"),
        ("wonham", {"generator": [[-1, 2], [1, -1]]}, "rows that sum to 0"),
        ("potential_chain", {"initial": [1], "generator": [[0]], "potential": [1, 2]}, "potential must be 1"),
    ],
)
def test_impossible_parameters_are_refused(name, parameters, message):
    with pytest.raises(ModelError, match=message):
        MODELS[name](**parameters)

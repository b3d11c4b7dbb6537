import numpy as np
import pytest

from sweeps.work.progress import seconds_left


@pytest.mark.parametrize(("start_up", "head_start"), [(0, 0), (20, 0), (3, 30)])
def test_the_time_left_is_sound_or_not_shown(start_up, head_start):
    """After start-up, and exact answers that cost less than was guessed, come 100 seconds of even work."""
    seconds = np.linspace(0, 100, 201)
    history = list(zip(start_up + seconds, head_start * np.minimum(seconds, 1) + seconds, strict=True))
    found = [(seconds_left(history[: k + 1], 100 + head_start), 100 - seconds[k]) for k in range(200)]
    shown = [(estimate, truth) for estimate, truth in found if estimate is not None]
    assert len(shown) > 170
    assert all(estimate == pytest.approx(truth, rel=0.1) for estimate, truth in shown)

import numpy as np
import pytest

import sweeps
from analysis.report.summary import Summary
from bips_core.interface.record import ContinuousRecord
from sweeps.spec.data.variation import variation_notices

NOISE = np.random.default_rng(0).normal(size=4096)
PATH = np.append(0, NOISE.cumsum() / 64)


def notice(y, times=None):
    times = np.linspace(0, 1, len(y)) if times is None else times
    record = ContinuousRecord.checked(np.reshape(y, (len(y), -1)), times)
    return "".join(variation_notices(record, ("a", "b")))


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (0.1 * PATH, ["Y is 0.01,", "implies 1,", "to σ, here 0.1"]),
        (10 * PATH, ["Y is 100,", "to σ, here 10"]),
        (1 + 0.3 * NOISE, ["sensor's samples"]),
        (NOISE / 64, ['form = "increments"']),
        (np.interp(np.arange(4097), np.arange(0, 4097, 16), PATH[::16]), ["interpolated"]),
        (0 * PATH, ["Y is 0,"]),
        (np.column_stack([PATH, 2 * PATH]), ["column b of Y is 4"]),
    ],
)
def test_a_path_of_the_wrong_roughness_is_told_what_to_do(y, words):
    assert [part for part in words if part not in notice(y)] == []


@pytest.mark.parametrize("rows", [4, 9, 65, 1000])
def test_a_true_path_has_no_warning_however_coarse_uneven_or_steep(rows):
    rng = np.random.default_rng(rows)
    for _ in range(200):
        dt = rng.uniform(0.01, 0.1, rows - 1)
        assert not notice(
            np.append(0, np.cumsum(50 * dt + rng.normal(0, dt**0.5))), np.append(0, dt.cumsum())
        )


def test_the_run_and_the_report_both_warn(tmp_path, capsys):
    spec = {
        "replicas": 2,
        "model": {"name": "ou_arctan"},
        "grid": {"N": 10, "M": 8},
        "output": {"theory": False},
    }
    ds = sweeps.run(spec | {"data": {"values": 10 * PATH, "horizon": 1}}, tmp_path / "s", workers=0)
    assert "warning: The quadratic variation of Y is 100" in capsys.readouterr().err
    assert "quadratic variation of Y is 100" in Summary(ds).warnings[0]
